"""Benchmarks that run a whole stack of their own, in a new folder."""

import json
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict

import click

from credid.cli.options import home_option, json_option
from credid.cli.terminal import print_table, warn
from credid.pipeline.runtime.home import Home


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
@click.option("--vendors", default=3, show_default=True, type=click.IntRange(1))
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
def pipeline(vendors: int, backlogs: tuple[int, ...], trips: int, as_json: bool, home: Home) -> None:
    """Throughput, latency and memory of a whole stack."""
    from credid.toolkit.stack_runs.speed_run import run_speed

    with _scratch_home() as scratch:
        report = run_speed(scratch, vendors, backlogs, trips, warn)
    if as_json:
        click.echo(json.dumps(asdict(report)))
        return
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
@json_option
@home_option
def faults(texts: int, postgres: bool | None, as_json: bool, home: Home) -> None:
    """Kill, freeze and scale a stack while texts flow. Exit status 1 if a text is lost or misjudged."""
    from credid.toolkit.stack_runs.fault_run import run_faults
    from credid.toolkit.stack_runs.postgres import find_binaries

    with _scratch_home() as scratch:
        report = run_faults(scratch, texts, postgres=bool(find_binaries()) if postgres is None else postgres, say=warn)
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
