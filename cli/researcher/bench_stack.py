"""Benchmarks that run a whole stack of their own, in a new folder."""

import json
import random
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING

import click

from credid.cli.options import home_option, json_option
from credid.cli.terminal import print_table, warn
from credid.pipeline.runtime.home import Home

if TYPE_CHECKING:
    from credid.toolkit.stack_runs.speed_run import SpeedReport


@contextmanager
def _scratch_home() -> Iterator[Home]:
    """Never the user's own home. It is kept after a failure or an interruption, for its logs."""
    from credid.ops.local.processes import unwind_on_sigterm

    unwind_on_sigterm()
    home = Home(tempfile.mkdtemp(prefix="credid-bench-"))
    try:
        yield home
    except BaseException:
        warn(f"the stack's logs are in {home.logs_folder}")
        raise
    shutil.rmtree(home.path)


@click.command()
@click.option(
    "--vendors",
    "sizes",
    multiple=True,
    default=[3],
    show_default=True,
    type=click.IntRange(1),
    help="Repeatable: a stack for each.",
)
@click.option(
    "--backlog",
    "backlogs",
    multiple=True,
    default=[5000],
    show_default=True,
    type=click.IntRange(1),
    help="Repeatable.",
)
@click.option("--trips", default=300, show_default=True, type=click.IntRange(0), help="Single texts, for latency.")
@json_option
@home_option
def pipeline(sizes: tuple[int, ...], backlogs: tuple[int, ...], trips: int, as_json: bool, home: Home) -> None:
    """Throughput, latency and memory of a whole stack."""
    from credid.toolkit.stack_runs.speed_run import run_speed

    rates = []
    for vendors in sizes:
        with _scratch_home() as scratch:
            report = run_speed(scratch, vendors, backlogs, trips, warn)
        rates.append(report.backlogs[-1].per_second)
        if as_json:
            click.echo(json.dumps(asdict(report)))
            continue
        _show_speed(report)
        if len(rates) > 1:
            click.echo(f"\n{vendors} vendors have {rates[-1] / rates[0]:.0%} of the rate of {sizes[0]}")


def _show_speed(report: "SpeedReport") -> None:
    for run in report.backlogs:
        before, after = run.plain_per_second
        click.echo(
            f"\nbacklog of {run.texts:,}: {run.per_second:.0f} texts/s, {run.share_of_plain:.0%} of the plain loop "
            f"({before:.0f} before, {after:.0f} after)"
        )
        rows = [
            (role, f"{ms:.2f}", f"{run.peak_mb[role]:.0f}" if role in run.peak_mb else "")
            for role, ms in run.cpu_ms_per_text.items()
        ]
        print_table(("role", "CPU ms a text", "peak MB"), rows)
    if report.latency_ms:
        bare = report.latency_ms["bare round trip"][0]
        click.echo()
        timings = [
            (name, f"{mid:.1f}", f"{tail:.1f}", f"{mid / bare:.1f}") for name, (mid, tail) in report.latency_ms.items()
        ]
        print_table(("latency", "median ms", "p99 ms", "median / bare"), timings)


@click.command()
@click.option("--texts", default=10_000, show_default=True, type=click.IntRange(1))
@click.option("--postgres/--sqlite", default=None, help="[default: PostgreSQL, if its server is installed]")
@click.option("--three-brokers", "replicated", is_flag=True, help="Run on three brokers, and kill partitions' leaders.")
@json_option
@home_option
def faults(texts: int, postgres: bool | None, replicated: bool, as_json: bool, home: Home) -> None:
    """Kill, freeze and scale a stack while texts flow. Exit status 1 if a text is lost or misjudged."""
    from credid.toolkit.stack_runs.fault_run import run_faults
    from credid.toolkit.stack_runs.postgres import find_binaries

    with _scratch_home() as scratch:
        report = run_faults(
            scratch,
            texts,
            postgres=bool(find_binaries()) if postgres is None else postgres,
            say=warn,
            replicated=replicated,
        )
        if as_json:
            click.echo(json.dumps(asdict(report)))
        else:
            print_table(("fault", "verdicts after, s"), [(name, f"{s:.1f}") for name, s in report.recovery_s.items()])
            click.echo(
                f"\n{report.accepted:,} texts on {report.database}, {report.repeats:,} repeats: {report.outcomes}\n"
            )
            print_table(("breach", "texts"), report.broken.items())
        if any(report.broken.values()):
            raise click.ClickException("the promise was broken")


@click.command("long-texts")
@click.option("--texts", default=16, show_default=True, type=click.IntRange(1))
@click.option("--bytes", "size", default=500_000, show_default=True, type=click.IntRange(1000, 512_000))
@json_option
@home_option
def long_texts(texts: int, size: int, as_json: bool, home: Home) -> None:
    """How long short texts wait behind long ones."""
    from credid.toolkit.stack_runs.queue_runs import run_long_texts

    with _scratch_home() as scratch:
        report = run_long_texts(scratch, texts, size, warn)
    summary = f"long texts: {report.long_s:.1f} s; the slowest short one: {report.short_s[1]:.1f} s, {report.share:.1%}"
    click.echo(json.dumps(asdict(report)) if as_json else summary)


@click.command("cold-start")
@click.option(
    "--corpus",
    required=True,
    type=click.Path(exists=True, file_okay=False, path_type=Path),
    help="A folder of .jsonl files of people's text.",
)
@click.option("--texts", default=2000, show_default=True, type=click.IntRange(1))
@click.option("--runs", default=10, show_default=True, type=click.IntRange(1))
@json_option
@home_option
def cold_start(corpus: Path, texts: int, runs: int, as_json: bool, home: Home) -> None:
    """A backlog of texts of 80 words or more, just after start-up. Exit status 1 if a vote or a verdict is missing."""
    from credid.toolkit.data.corpus import Corpus
    from credid.toolkit.stack_runs.queue_runs import run_cold_starts

    data = Corpus(corpus)
    passages = [one for source in data.sources for one in data.passages(source) if len(one.split()) >= 80]
    with _scratch_home() as scratch:
        results = run_cold_starts(scratch, random.Random(0).sample(passages, min(texts, len(passages))), runs, warn)
        if as_json:
            click.echo(json.dumps([asdict(one) for one in results]))
        else:
            print_table(
                ("seconds", "missing", "outcomes", "votes"),
                [(f"{one.seconds:.0f}", one.missing, one.outcomes, one.votes) for one in results],
            )
        if any(one.missing or one.votes.keys() - {"no_match"} for one in results):
            raise click.ClickException("a text got no verdict, or a vendor did not say no")
