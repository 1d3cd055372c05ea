"""The forms that a batch ends in."""

import os
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import click

from credid.cli.terminal import VERDICT_COLUMNS, print_table, verdict_line, verdict_row, warn
from credid.documents import Unreadable
from credid.pipeline.errors import InputError
from credid.pipeline.runtime.home import write_private
from credid.pipeline.runtime.settings import TTPSettings
from credid.reports import Entry, csv_header, csv_row, current_coverage, is_report, write_report


def as_json(entries: Iterable[Entry]) -> None:
    for entry in entries:
        click.echo(verdict_line(entry.verdict))


def as_csv(entries: Iterable[Entry]) -> None:
    """In bytes, so that the locale chooses neither the encoding nor the line ends."""
    click.echo(csv_header(), nl=False)
    for number, entry in enumerate(entries, 1):
        click.echo(csv_row(number, entry), nl=False)


def as_table(entries: Iterable[Entry]) -> None:
    rows = []
    try:
        for entry in entries:
            rows.append(verdict_row(entry.verdict))
    finally:
        if rows:
            print_table(VERDICT_COLUMNS, rows)


class ReportFile:
    def __init__(self, path: Path, inputs: Sequence[Path]) -> None:
        """Refuses a place that will not do now, and not after the batch."""
        self._path = Path(os.path.realpath(path))
        self._entries: list[Entry] = []
        if not self._path.parent.is_dir():
            raise InputError(f"the report cannot be written: there is no folder {path.parent}")
        if not os.access(self._path.parent, os.W_OK):
            raise InputError(f"the report cannot be written: the folder {path.parent} is read-only")
        if str(self._path) in map(os.path.realpath, inputs):
            raise InputError(f"{path} is to be audited, so the report needs another name")
        if path.exists() and not self._may_replace():
            raise InputError(f"{path} exists and is not a report, so it is left alone: choose another name")

    def _may_replace(self) -> bool:
        if not self._path.is_file():
            return False
        with self._path.open("rb") as file:
            opening = file.read(1024)
        return not opening or is_report(opening)

    def collecting(self, entries: Iterable[Entry]) -> Iterator[Entry]:
        for entry in entries:
            self._entries.append(entry)
            yield entry

    def write(self, unreadable: Sequence[Unreadable], ttp: TTPSettings) -> None:
        if not self._entries:
            warn("no text was audited, so no report was written")
            return
        write_private(self._path, [write_report(self._entries, unreadable, current_coverage(ttp))])
        warn(f"the report is in {self._path}. It holds the texts in full")
