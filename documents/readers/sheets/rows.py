"""Lines of a CSV file become rows. A broken row costs only itself."""

import csv
from collections import deque
from collections.abc import Iterable, Iterator
from typing import Self

from credid.pipeline.errors import InputError
from credid.pipeline.wire.limits import MAX_RECORD_BYTES

ONE_COLUMN = "\x1f"  # a delimiter that no table uses


class _Feed:
    """Remembers the lines of the current row, to give back those that an unclosed quote swallowed."""

    def __init__(self, lines: Iterable[str | InputError]) -> None:
        self._lines = iter(lines)
        self.returned: deque[str | InputError] = deque()
        self.taken: list[str | InputError] = []

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> str:
        line = self.returned.popleft() if self.returned else next(self._lines)
        self.taken.append(line)
        if isinstance(line, InputError):
            raise line
        return line


def _recovered(line: str | InputError, delimiter: str) -> list[str] | InputError:
    if isinstance(line, InputError):
        return line
    if delimiter in ("\t", ONE_COLUMN):
        # These are often written with no quoting at all, so the quote is the text's own.
        return line.rstrip("\r\n").split(delimiter)
    return InputError('a quote is not closed, or is not doubled inside a quoted cell (write "" for ")')


def split_rows(
    lines: Iterable[str | InputError], delimiter: str, *, padded: bool = False
) -> Iterator[tuple[int, list[str] | InputError]]:
    """The rows that are not blank, each with the number that a spreadsheet shows beside it."""
    csv.field_size_limit(max(csv.field_size_limit(), MAX_RECORD_BYTES))
    feed, number = _Feed(lines), 0
    reader = csv.reader(feed, delimiter=delimiter, skipinitialspace=padded, strict=True)
    while True:
        number += 1
        feed.taken.clear()
        row: list[str] | InputError
        try:
            row = next(reader)
        except StopIteration:
            return
        except (csv.Error, InputError):
            feed.returned.extendleft(reversed(feed.taken[1:]))
            row = _recovered(feed.taken[0], delimiter)
        if isinstance(row, InputError) or any(cell.strip(" \t\r\n\x1a") for cell in row):
            yield number, row
