"""How extraction grows with the text, the issued seeds and the epochs, and what a fresh process costs."""

import json
import os
import random
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from itertools import cycle, islice

from credid.toolkit.benchmarks.figures import Figure, at_most
from credid.toolkit.benchmarks.timing import interleaved
from credid.toolkit.benchmarks.workbench import Workbench
from credid.toolkit.errors import ToolkitError
from credid.toolkit.experiments.intervals import mean, paired_ratio
from credid.toolkit.writing.generations import TEXTS_PER_KEY, Recipe, Sample
from credid.watermark import Epoch, SeedSpace, extract

_LIMIT_BYTES = 512_000
_MEGABYTES_MAX = 400
_SLACK = 1.5  # how far "flat" and "linear" may be exceeded


def seeds_and_epochs(bench: Workbench) -> Iterator[Figure]:
    samples = _samples(bench)
    epoch, texts, draws = samples[0].marked_epoch, [sample.text for sample in samples], random.Random("growth")
    listed = (*(sample.seed for sample in samples), *draws.sample(range(2**32), 1000 - len(samples)))

    def job(*spaces: SeedSpace) -> Callable[[str], object]:
        return lambda text: extract([text], bench.generator.tokenizer, spaces)

    unlisted = {f"{issued:,}": job(SeedSpace(epoch, issued, None)) for issued in (10_000, 1_000_000)}
    seconds = interleaved({"1,000": job(SeedSpace(epoch, 1000, listed)), **unlisted}, texts)
    for name in unlisted:
        yield at_most(f"time, {name} / 1,000 issued seeds", paired_ratio(seconds[name], seconds["1,000"]), _SLACK)

    epochs = [epoch, *(replace(epoch, id=str(index), key=draws.randbytes(32)) for index in range(99))]
    spaces = [SeedSpace(each, 1_000_000, None) for each in epochs]
    for count, times in interleaved({str(count): job(*spaces[:count]) for count in (1, 10, 100)}, texts).items():
        yield Figure(f"ms with {count} epochs", str(mean([1000 * each for each in times])))


def long_texts(bench: Workbench) -> Iterator[Figure]:
    """Each kind at an eighth of the size limit and at the limit, in a process of its own that has no model."""
    samples, draws = _samples(bench), random.Random("long texts")
    kinds = {
        "prose": "\n\n".join(bench.generator.corpus.passages("news_multinews")),
        "marked replies, over and over": "\n\n".join(sample.text for sample in samples),
        "one word": "".join(draws.choices("abcdefghijklmnopqrstuvwxyz", k=_LIMIT_BYTES)),
        "one letter": "a",
        "emoji": "".join(map(chr, draws.choices(range(0x1F600, 0x1F650), k=_LIMIT_BYTES // 4))),
        "NUL": "\0",
        "end-of-text tokens": "so<|endoftext|>",
        "combining marks": "\u0301\u0323",
        "random ASCII": "".join(map(chr, draws.choices(range(128), k=_LIMIT_BYTES))),
        "disguises": "w\u043erd&amp;\u200b\r\n\uff41  ",
    }
    for kind, unit in kinds.items():
        text = "".join(islice(cycle(unit), _LIMIT_BYTES)).encode()
        small, large = (text[:size].decode(errors="ignore") for size in (_LIMIT_BYTES // 8, _LIMIT_BYTES))
        _, (short, _), (long, megabytes) = _probe(bench, samples[0].marked_epoch, [small, small, large])
        growth = long / short / 8
        yield Figure(f"{kind}: seconds at the limit", f"{long:.2f}")
        yield Figure(f"{kind}: time a byte, limit / eighth", f"{growth:.2f}", f"at most {_SLACK}", growth <= _SLACK)
        yield Figure(f"{kind}: peak MB", f"{megabytes:.0f}", f"at most {_MEGABYTES_MAX}", megabytes <= _MEGABYTES_MAX)


def cold_start(bench: Workbench) -> Iterator[Figure]:
    sample = _samples(bench)[0]
    with tempfile.TemporaryDirectory() as folder:
        for state in ("empty", "filled"):
            ((seconds, _),) = _probe(bench, sample.marked_epoch, [sample.text], {"NUMBA_CACHE_DIR": folder})
            yield Figure(f"first extraction of a process, compiler's cache {state}: seconds", f"{seconds:.1f}")


def _samples(bench: Workbench) -> list[Sample]:
    return bench.generator.samples(Recipe("everyday", split=bench.split), min(bench.texts, TEXTS_PER_KEY))


def _probe(
    bench: Workbench, epoch: Epoch, texts: list[str], environment: Mapping[str, str] | None = None
) -> list[list[float]]:
    request = json.dumps({"tokenizer": bench.generator.model_name, "key": epoch.key.hex(), "texts": texts})
    command = [sys.executable, "-m", "credid.toolkit.benchmarks.probe"]
    done = subprocess.run(
        command, input=request, capture_output=True, text=True, env={**os.environ, **(environment or {})}
    )
    if done.returncode:
        raise ToolkitError(f"extraction failed in a fresh process:\n{done.stderr}")
    return [json.loads(line) for line in done.stdout.splitlines()]
