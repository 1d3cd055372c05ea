"""The auditor's commands: `audit` and `watch`."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

import click

from credid.cli.options import column_option, home_option, json_option
from credid.cli.terminal import VERDICT_COLUMNS, print_table, printable, verdict_line, verdict_row, warn, with_progress
from credid.pipeline.runtime.home import Home

if TYPE_CHECKING:
    from credid.documents import Extract, Unreadable
    from credid.pipeline.wire.records import Submission


class _Readable:
    """Passes on what could be read. The rest is reported, and remembered for the exit status."""

    def __init__(self, items: Iterable["Extract | Unreadable"]) -> None:
        self._items, self.failures, self.count = items, 0, 0

    def __iter__(self) -> Iterator["Submission"]:
        from credid.documents import Unreadable

        for item in self._items:
            if isinstance(item, Unreadable):
                self.failures += 1
                warn(str(item))
            else:
                self.count += 1
                for note in item.skipped:
                    warn(f"{item.origin}: not read: {note}")
                yield item


@click.command()
@click.argument("files", metavar="FILE...", nargs=-1, required=True, type=click.Path(allow_dash=True, path_type=Path))
@column_option
@click.option("--again", is_flag=True, help="Audit anew each text whose verdict is `inconclusive`.")
@click.option("--confidential", is_flag=True, help="Send the texts to no vendor. The TTP alone decides.")
@click.option(
    "--timeout", "timeout_s", default=300.0, show_default=True, help="Give up after this many silent seconds."
)
@json_option
@home_option
def audit(
    files: tuple[Path, ...],
    column: str | None,
    again: bool,
    confidential: bool,
    timeout_s: float,
    as_json: bool,
    home: Home,
) -> None:
    """Publish texts, and wait for their verdicts.

    A FILE may be text, a document, a table, mail, an archive or a folder; `-` is standard input.
    `credid read` shows what would be audited.
    The exit status is 1 if anything could not be read, and does not depend on the verdicts.
    """
    from credid.documents import read_inputs
    from credid.pipeline.client import Client

    texts = _Readable(read_inputs(files, column=column))
    with Client(home) as client:
        items = (item.model_copy(update={"confidential": True}) if confidential else item for item in texts)
        verdicts = client.audit_many(items, timeout_s=timeout_s, again=again)
        if as_json:
            for verdict in verdicts:
                click.echo(verdict_line(verdict))
        else:
            rows = []
            try:
                for verdict in with_progress(verdicts, None, "auditing"):
                    rows.append(verdict_row(verdict))
            finally:
                if rows:
                    print_table(VERDICT_COLUMNS, rows)
    if texts.failures:
        raise click.ClickException(f"{texts.failures} could not be read, and {texts.count} were audited")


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
