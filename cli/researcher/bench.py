"""`credid bench`: the watermark engine's figures, measured here and now."""

from collections.abc import Callable
from functools import wraps
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import click

from credid.cli.groups import Group
from credid.cli.options import home_option, json_option
from credid.cli.researcher.bench_engines import engines
from credid.cli.researcher.bench_stack import cold_start, faults, long_texts, pipeline
from credid.cli.researcher.showing import shown
from credid.cli.terminal import warn

_FOLDER = click.Path(file_okay=False, path_type=Path)


@click.group(cls=Group, commands=[cold_start, engines, faults, long_texts, pipeline])
def bench() -> None:
    """Measure the watermark, and the pipeline under load and faults."""


def _benchmark(keys: Callable[..., dict[str, Any]]) -> click.Command:
    """Make a command of a function that turns its own options into keys of a `bench` cell."""

    @bench.command()
    @click.option(
        "--corpus",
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
    @wraps(keys)
    def command(
        corpus: Path | None,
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

        from credid.toolkit.experiments.cells import BenchCell
        from credid.toolkit.experiments.definition import Experiment
        from credid.toolkit.experiments.lab import Lab
        from credid.toolkit.experiments.runner import run

        torch.set_num_threads(threads)
        name = keys.__name__.replace("_", "-")
        cell = BenchCell.model_validate(
            {"benchmark": name, "model": model, "texts": texts, "tuning": tuning} | keys(**options)
        )
        # A new folder each time, since a saved cell would not be measured again.
        with TemporaryDirectory() as out, shown(as_json) as show:
            lab = Lab(Path(), Path(out), corpus=corpus, cache=cache, device=device, say=warn, on_figure=show)
            run(Experiment(name, name, [], [cell], Path()), lab)

    return command


def _scheme_option(command: Callable[..., Any]) -> Callable[..., Any]:
    return click.option("--scheme", type=click.Choice(["trellis", "credid"]), default="trellis", show_default=True)(
        command
    )


@_benchmark
@_scheme_option
def recovery(scheme: str) -> dict[str, Any]:
    """How often every bit comes back, clean and under attack."""
    return {"scheme": scheme}


@_benchmark
def quality() -> dict[str, Any]:
    """Perplexity of sampled text, marked against unmarked."""
    return {}


@_benchmark
@click.option("--setting", "settings", multiple=True, type=click.Choice(["greedy", "beam"]), help="[default: both]")
@click.option("--bias", "biases", multiple=True, type=float, help="Repeat for a curve.  [default: the scheme's]")
def decoding(settings: tuple[str, ...], biases: tuple[float, ...]) -> dict[str, Any]:
    """Recovery against perplexity under greedy decoding and beam search."""
    return {"settings": list(settings or ("greedy", "beam")), "biases": list(biases)}


@_benchmark
def documents() -> dict[str, Any]:
    """Marked passages and their spans, within 10,000 words of other text."""
    return {}


@_benchmark
def disguises() -> dict[str, Any]:
    """Attribution through look-alike letters, invisible characters and the like."""
    return {}


@_benchmark
@_scheme_option
def false_alarms(scheme: str) -> dict[str, Any]:
    """False attributions, and the p-value's bound, on text made without the key."""
    return {"scheme": scheme}


@_benchmark
@_scheme_option
def speed(scheme: str) -> dict[str, Any]:
    """Extraction and marking, against their yardsticks."""
    return {"scheme": scheme}


@_benchmark
def growth() -> dict[str, Any]:
    """Time and memory by issued seeds, epochs and text length, and the cold start."""
    return {}


@bench.command()
@click.option("--replies", default=10_000_000, show_default=True, type=click.IntRange(1000, 10**9))
@json_option
@home_option
def ledger(replies: int, as_json: bool, home: object) -> None:
    """The TTP's time for a text with so many replies in its ledger, against 1,000.

    It needs about 700 bytes of disk for each.
    """
    from credid.toolkit.benchmarks.ledger import ledger_growth

    with shown(as_json) as show:
        for figure in ledger_growth(replies):
            show(figure)


@bench.command()
@click.option("--rows", default=10_000_000, show_default=True, type=click.IntRange(1000, 10**9))
@json_option
@home_option
def disclosure(rows: int, as_json: bool, home: object) -> None:
    """The memory of a disclosure and of sweeps with so many seeds and verdicts, and with a hundredth.

    It needs about 900 bytes of disk for each.
    """
    from credid.toolkit.benchmarks.large_epoch import large_epoch

    with shown(as_json) as show:
        for figure in large_epoch(rows):
            show(figure)


@bench.command()
@click.option("--part", "parts", multiple=True, type=click.Choice(["step", "reply"]), help="[default: both]")
@click.option(
    "--vllm",
    type=click.Path(exists=True, file_okay=False, path_type=Path),
    help="Folder that vLLM 0.35's wheel was unzipped into.  [default: the installed vLLM]",
)
@click.option("--fused", is_flag=True, help="Put vLLM's watermark through torch.compile. Needs a C++ compiler.")
@click.option("--rows", default=64, show_default=True, type=click.IntRange(1), help="Requests in a step.")
@click.option("--vocabulary", default=152_000, show_default=True, type=click.IntRange(100, 2_000_000))
@click.option("--model", default="HuggingFaceTB/SmolLM2-360M-Instruct", show_default=True, help="For whole replies.")
@click.option("--batch", "batches", multiple=True, default=(1, 8), show_default=True, type=click.IntRange(1))
@click.option("--tokens", default=100, show_default=True, type=click.IntRange(1), help="In each whole reply.")
@click.option("--rounds", default=3, show_default=True, type=click.IntRange(2), help="Timings of each figure.")
@click.option("--device", default="auto", show_default=True, help="auto, cpu, cuda, cuda:N or mps.")
@json_option
@home_option
def marking(parts: tuple[str, ...], device: str, rounds: int, as_json: bool, home: object, **options: Any) -> None:
    """What `lanes` costs: a step beside vLLM's own watermark, and its share of a whole reply."""
    import torch

    from credid.toolkit.benchmarks.marking import beside_vllm, share_of_replies

    torch.set_num_threads(1)
    figures = {
        "step": beside_vllm(
            options["vllm"], device, options["rows"], options["vocabulary"], rounds, fused=options["fused"]
        ),
        "reply": share_of_replies(options["model"], device, options["batches"], options["tokens"], rounds),
    }
    with shown(as_json) as show:
        for part in dict.fromkeys(parts or figures):
            for figure in figures[part]:
                show(figure)
