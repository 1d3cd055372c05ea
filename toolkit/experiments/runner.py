"""Running an experiment's cells in order. Each is saved once it is measured, so a second run goes on from there."""

import time
from collections.abc import Iterator
from typing import Any

from credid.toolkit.data.cache import ResultCache
from credid.toolkit.experiments.cells import (
    BenchCell,
    CapabilityCell,
    Cell,
    ChatCell,
    ForgeryCell,
    IdentificationCell,
    RecoveryCell,
    TextCell,
)
from credid.toolkit.experiments.definition import Experiment
from credid.toolkit.experiments.lab import Lab
from credid.toolkit.experiments.outputs import write_outputs
from credid.toolkit.experiments.results import Measured
from credid.toolkit.studies import benchmark, chat, forgery, identification, recovery


def run(experiment: Experiment, lab: Lab) -> list[tuple[Cell, Measured]]:
    """The outputs are written again after each new cell, so an interrupted run leaves a report too."""
    saved = ResultCache(lab.out / "cells")
    # Before any model runs, so that a missing data set shows at once.
    names = [_description(cell, lab) for cell in experiment.cells]
    cells, measured = experiment.cells, dict[int, Measured]()

    def fetch(index: int) -> None:
        cell = cells[index]
        kept: Any = saved.get(names[index], lambda: {"settings": cell.model_dump(), **_measure(cell, lab)})
        measured[index] = Measured(rows=kept["rows"], texts=kept["texts"])

    def report() -> list[tuple[Cell, Measured]]:
        done = [(cells[index], measured[index]) for index in sorted(measured)]
        write_outputs(experiment, done, lab.out)
        return done

    for index, name in enumerate(names):
        if saved.has(name):
            fetch(index)
    started, cost = time.monotonic(), 0.0
    for index, cell in enumerate(cells):
        if index not in measured:
            left = sum(each.cost for other, each in enumerate(cells) if other not in measured)
            estimate = f" (about {(time.monotonic() - started) / cost * left / 60:.1f} min left)" if cost else ""
            lab.say(f"[{index + 1}/{len(cells)}] {' '.join(map(str, _telling(cell)))}{estimate}")
            fetch(index)
            cost += cell.cost
            report()
    return report()


def _description(cell: Cell, lab: Lab) -> list[Any]:
    sources = cell.data_sets() if isinstance(cell, TextCell | ChatCell) else []
    return [cell.model_dump(), [lab.data.fingerprint(source) for source in sources]]


def _telling(cell: Cell) -> Iterator[str | float]:
    return (value for name, value in cell.labels().items() if value and name != "bits_per_token")


def _measure(cell: Cell, lab: Lab) -> Measured:
    if isinstance(cell, BenchCell):
        return benchmark.measure(cell, lab)
    if isinstance(cell, ChatCell):
        return chat.measure(cell, lab)
    if isinstance(cell, RecoveryCell):
        return recovery.measure(cell, lab)
    if isinstance(cell, IdentificationCell):
        return identification.measure(cell, lab)
    if isinstance(cell, ForgeryCell):
        return forgery.measure(cell, lab)
    assert isinstance(cell, CapabilityCell)
    from credid.toolkit.studies import capability  # needs the `harness` extra

    return capability.measure(cell, lab)
