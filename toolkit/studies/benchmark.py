"""One of the engine's benchmarks, as a cell."""

from collections.abc import Callable, Iterable

from credid.toolkit.benchmarks import disguised, documents, false_alarms, growth, quality, recovery, speed
from credid.toolkit.benchmarks.figures import Figure
from credid.toolkit.benchmarks.workbench import Workbench
from credid.toolkit.experiments.cells import BenchCell
from credid.toolkit.experiments.lab import Lab
from credid.toolkit.experiments.results import Labels, Measured, Row

_Part = Callable[[Workbench], Iterable[Figure]]


def _parts(cell: BenchCell) -> list[_Part]:
    is_trellis = cell.scheme == "trellis"
    parts: dict[str, list[_Part]] = {
        "recovery": [recovery.trellis if is_trellis else recovery.credid],
        "quality": [quality.sampling],
        "decoding": [lambda bench: quality.search(bench, cell.settings, cell.biases)],
        "documents": [documents.documents],
        "disguises": [disguised.disguises],
        "false-alarms": [false_alarms.corpus, false_alarms.hard_texts] if is_trellis else [false_alarms.credid],
        "speed": [speed.trellis_extraction, speed.marking] if is_trellis else [speed.credid_extraction],
        "growth": [growth.seeds_and_epochs, growth.long_texts, growth.cold_start],
    }
    return parts[cell.benchmark]


def measure(cell: BenchCell, lab: Lab) -> Measured:
    bench, rows = Workbench(lab.generator(cell.model), cell.texts, "tuning" if cell.tuning else "held-out"), []
    for figure in (figure for part in _parts(cell) for figure in part(bench)):
        lab.on_figure(figure)
        shown: Labels = {
            "figure": figure.name,
            "measured": figure.measured,
            "target": figure.target,
            "met": figure.verdict,
        }
        rows.append(Row(labels=cell.labels() | shown, figures={}))
    return Measured(rows=rows, texts=[])
