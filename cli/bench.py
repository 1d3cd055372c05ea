"""`credid bench`: the watermark engine's figures, measured here and now."""

import json
from collections.abc import Callable, Iterable
from dataclasses import asdict
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from credid.cli.bench_stack import faults, pipeline
from credid.cli.options import home_option, json_option
from credid.cli.terminal import print_table, warn

if TYPE_CHECKING:
    from credid.toolkit.bench.figures import Figure
    from credid.toolkit.bench.workbench import Workbench

_FOLDER = click.Path(file_okay=False, path_type=Path)


@click.group(commands=[faults, pipeline])
def bench() -> None:
    """Measure the watermark, and the pipeline under load and faults."""


def _benchmark(measure: "Callable[..., Iterable[Figure]]") -> click.Command:
    """Make a command of a function that takes a workbench and yields figures."""

    @bench.command()
    @click.option(
        "--corpus",
        required=True,
        envvar="CREDID_CORPUS",
        type=click.Path(exists=True, file_okay=False, path_type=Path),
        help="Folder of .jsonl text sets; see docs/figures.md.  [default: $CREDID_CORPUS]",
    )
    @click.option("--texts", default=200, show_default=True, type=click.IntRange(2), help="Texts in each cell.")
    @click.option("--tuning", is_flag=True, help="Use the tuning prompts and keys, not the held-out ones.")
    @click.option(
        "--model", default="openai-community/gpt2", show_default=True, help="A causal model's name or folder."
    )
    @click.option("--device", default="auto", show_default=True, help="auto, cpu, cuda, cuda:N or mps.")
    @click.option("--threads", default=1, show_default=True, type=click.IntRange(1), help="Threads for torch.")
    @click.option("--cache", type=_FOLDER, help="Folder for generated texts.  [default: in the user's cache]")
    @json_option
    @home_option
    @wraps(measure)
    def command(
        corpus: Path,
        texts: int,
        tuning: bool,
        model: str,
        device: str,
        threads: int,
        cache: Path | None,
        as_json: bool,
        home: object,
        **options: Any,
    ) -> None:
        import torch

        from credid.toolkit.bench.workbench import Workbench
        from credid.toolkit.cache import ResultCache
        from credid.toolkit.corpus import Corpus
        from credid.toolkit.generations import Generator

        torch.set_num_threads(threads)
        generator = Generator(Corpus(corpus), model, device, cache=ResultCache(cache), progress=warn)
        _show(measure(Workbench(generator, texts, "tuning" if tuning else "held-out"), **options), as_json)

    return command


def _show(figures: "Iterable[Figure]", as_json: bool) -> None:
    rows = []
    for figure in figures:
        if as_json:
            click.echo(json.dumps(asdict(figure)))
        else:
            warn(f"measured {figure.name}")
            rows.append(
                (figure.name, figure.measured, figure.target, {True: "met", False: "MISSED", None: ""}[figure.met])
            )
    if rows:
        print_table(("figure", "measured [95% interval]", "target", ""), rows)


def _scheme_option(command: Callable[..., Any]) -> Callable[..., Any]:
    return click.option("--scheme", type=click.Choice(["trellis", "credid"]), default="trellis", show_default=True)(
        command
    )


@_benchmark
@_scheme_option
def recovery(workbench: "Workbench", scheme: str) -> "Iterable[Figure]":
    """How often every bit comes back, clean and under attack."""
    from credid.toolkit.bench.recovery import credid, trellis

    return trellis(workbench) if scheme == "trellis" else credid(workbench)


@_benchmark
def quality(workbench: "Workbench") -> "Iterable[Figure]":
    """Perplexity of sampled text, marked against unmarked."""
    from credid.toolkit.bench.quality import sampling

    return sampling(workbench)


@_benchmark
@click.option("--setting", "settings", multiple=True, type=click.Choice(["greedy", "beam"]), help="[default: both]")
@click.option("--bias", "biases", multiple=True, type=float, help="Repeat for a curve.  [default: the scheme's]")
def decoding(workbench: "Workbench", settings: tuple[str, ...], biases: tuple[float, ...]) -> "Iterable[Figure]":
    """Recovery against perplexity under greedy decoding and beam search."""
    from credid.toolkit.bench.quality import search

    return search(workbench, settings or ("greedy", "beam"), biases)


@_benchmark
def documents(workbench: "Workbench") -> "Iterable[Figure]":
    """Marked passages and their spans, within 10,000 words of other text."""
    from credid.toolkit.bench.documents import documents

    return documents(workbench)


@_benchmark
def disguises(workbench: "Workbench") -> "Iterable[Figure]":
    """Attribution through look-alike letters, invisible characters and the like."""
    from credid.toolkit.bench.disguised import disguises

    return disguises(workbench)


@_benchmark
@_scheme_option
def false_alarms(workbench: "Workbench", scheme: str) -> "Iterable[Figure]":
    """False attributions, and the p-value's bound, on text made without the key."""
    from credid.toolkit.bench.false_alarms import corpus, credid, hard_texts

    for part in (corpus, hard_texts) if scheme == "trellis" else (credid,):
        yield from part(workbench)


@_benchmark
@_scheme_option
def speed(workbench: "Workbench", scheme: str) -> "Iterable[Figure]":
    """Extraction and marking, against their yardsticks."""
    from credid.toolkit.bench.speed import credid_extraction, marking, trellis_extraction

    for part in (trellis_extraction, marking) if scheme == "trellis" else (credid_extraction,):
        yield from part(workbench)


@_benchmark
def growth(workbench: "Workbench") -> "Iterable[Figure]":
    """Time and memory by issued seeds, epochs and text length, and the cold start."""
    from credid.toolkit.bench.growth import cold_start, long_texts, seeds_and_epochs

    for part in (seeds_and_epochs, long_texts, cold_start):
        yield from part(workbench)


@bench.command()
@click.option("--replies", default=10_000_000, show_default=True, type=click.IntRange(1000, 10**9))
@json_option
@home_option
def ledger(replies: int, as_json: bool, home: object) -> None:
    """The TTP's time for a text with so many replies in its ledger, against 1,000. It needs 450 bytes of disk each."""
    from credid.toolkit.bench.ledger import ledger_growth

    _show(ledger_growth(replies), as_json)
