"""The auditor's commands: `audit` and `watch`."""

import sys
from contextlib import suppress
from pathlib import Path

import click

from credid.cli.options import column_option, home_option, json_option
from credid.cli.terminal import printable, verdict_line, verdict_row, warn
from credid.pipeline.runtime.home import Home


@click.command()
@click.argument("files", metavar="FILE...", nargs=-1, required=True, type=click.Path(allow_dash=True, path_type=Path))
@column_option
@click.option("--again", is_flag=True, help="Audit anew each text whose verdict is `inconclusive`.")
@click.option("--confidential", is_flag=True, help="Send the texts to no vendor. The TTP alone decides.")
@click.option(
    "--timeout", "timeout_s", default=300.0, show_default=True, help="Give up after this many silent seconds."
)
@click.option("--csv", "as_csv", is_flag=True, help="Print one row for each text, for a spreadsheet.")
@click.option(
    "--report",
    "report_file",
    metavar="FILE.html",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Also write a page with the texts and their signed verdicts, which `credid verify` checks.",
)
@json_option
@home_option
def audit(
    files: tuple[Path, ...],
    column: str | None,
    again: bool,
    confidential: bool,
    timeout_s: float,
    as_csv: bool,
    report_file: Path | None,
    as_json: bool,
    home: Home,
) -> None:
    """Publish texts, and wait for their verdicts.

    A FILE may be text, a document, a table, mail, an archive or a folder; `-` is standard input.
    `credid read` shows what would be audited. After an interruption, the same command goes on where it stopped.
    The exit status is 1 if anything could not be read, and does not depend on the verdicts.
    """
    from credid.cli.auditor.batch import outputs
    from credid.cli.auditor.batch.run import Batch
    from credid.pipeline.runtime.settings import load_settings

    if as_csv and as_json:
        raise click.UsageError("choose one of --csv and --json")
    settings = load_settings(home)
    report = outputs.ReportFile(report_file, files) if report_file else None
    batch = Batch(
        home,
        settings,
        files,
        column=column,
        again=again,
        confidential=confidential,
        needs_texts=as_csv or bool(report),
        leave_out=report_file,
    )
    show = outputs.as_json if as_json else outputs.as_csv if as_csv else outputs.as_table
    # Rows that go to the same terminal as they come would tear the bar.
    with batch.running(timeout_s, may_draw=not ((as_json or as_csv) and sys.stdout.isatty())) as entries:
        show(report.collecting(entries) if report else entries)
        if report:
            report.write(batch.unreadable, settings.ttp)
    if batch.has_unmarked and not as_json:
        address = f"{settings.ttp.url.rstrip('/')}/v1/coverage" if settings.ttp.url else "the console's Coverage page"
        warn(f"`unmarked` does not mean that a person wrote it. For the models that can be detected, see {address}")
    if batch.unreadable:
        raise click.ClickException(f"{len(batch.unreadable)} could not be read, and {batch.count} were audited")


@click.command()
@click.option("--from-start", is_flag=True, help="Begin with the oldest verdict that the topic still has.")
@json_option
@home_option
def watch(from_start: bool, as_json: bool, home: Home) -> None:
    """Follow the verdict stream."""
    from credid.pipeline.client import Client

    with Client(home) as client, suppress(KeyboardInterrupt):
        verdicts = client.follow(from_start=from_start)
        warn("watching for verdicts")
        for verdict in verdicts:
            name, outcome, *details = map(printable, verdict_row(verdict))
            readable = f"{verdict.decided_at}  {outcome:<12}  {name:<24}  {'  '.join(filter(None, details))}"
            click.echo(verdict_line(verdict) if as_json else readable.rstrip())
