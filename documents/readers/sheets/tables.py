"""Each cell of prose in a table becomes a text."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import islice, pairwise

from credid.documents.contents import Sheet
from credid.documents.extracts import Extract, Unreadable
from credid.documents.prose import PASSAGE_WORDS, PROSE_WORDS, is_prose
from credid.documents.readers.markup.fragments import without_markup
from credid.documents.readers.sheets.layout import Layout, find_layout, layout_of_rows
from credid.documents.readers.sheets.rows import ONE_COLUMN, split_rows
from credid.documents.sources import Source
from credid.pipeline.errors import InputError
from credid.pipeline.wire.records import checked_id, checked_text

_LONGEST_HEADING = 60  # as shown in an origin


def _letters(column: int) -> str:
    return (_letters(column // 26 - 1) if column >= 26 else "") + chr(ord("A") + column % 26)


def _fits(row: list[str], layout: Layout) -> bool:
    """An unquoted delimiter would otherwise cut the text short in silence."""
    return len(row) > (layout.text_at or 0) and not any(cell.strip() for cell in row[layout.width :])


class _Table:
    def __init__(self, source: Source, layout: Layout, column: str | None, sheet: Sheet | None = None) -> None:
        self._source, self._layout, self._sheet = source, layout, sheet
        self._is_chosen = column is not None
        self._prefix = f"#{sheet.name}:" if sheet else ":"

    def _columns(self, row: list[str], is_data: bool) -> list[int]:
        """A long cell may turn up in any column, even among the titles."""
        layout, words = self._layout, PROSE_WORDS if is_data else PASSAGE_WORDS
        usual = (layout.text_at, *layout.prose_at) if is_data else ()
        filled = (at for at, cell in enumerate(row) if cell.strip())
        found = [at for at in filled if at in usual or (not self._is_chosen and is_prose(row[at], words))]
        return found or ([layout.text_at] if is_data and layout.text_at is not None else [])

    def _extract(self, number: int, row: list[str], at: int, is_data: bool) -> Extract | Unreadable:
        layout, cell = self._layout, f"{_letters(at + (self._sheet.first_column if self._sheet else 0))}{number}"
        is_main = is_data and at == layout.text_at
        position = f"{self._prefix}{number if is_main else cell}"
        given = row[layout.id_at].strip() if is_data and layout.id_at is not None and layout.id_at < len(row) else ""
        heading = " ".join(layout.header[at].split())[:_LONGEST_HEADING] if is_data and at < len(layout.header) else ""
        origin = self._source.origin_at(sheet=self._sheet and self._sheet.name, cell=cell, part=heading or None)
        try:
            name = given and self._source.given_id(
                checked_id(given) if is_main else f"{given}:{cell}", is_ours=not is_main or self._sheet is not None
            )
            text, unread = without_markup(row[at])
            return Extract(id=name or self._source.id_at(position), text=checked_text(text), origin=origin).skipping(
                unread
            )
        except InputError as error:
            return self._source.fault_at(position, error)

    def read_row(self, number: int, row: list[str] | InputError) -> Iterator[Extract | Unreadable]:
        layout = self._layout
        # Tables that were joined repeat their header.
        is_data = number >= layout.first_row and row != layout.header
        if is_data and isinstance(row, list) and not _fits(row, layout):
            row = InputError(
                f"the row has {len(row)} cells, and the table has {layout.width} columns; check its quotes"
            )
        if isinstance(row, InputError):
            yield self._source.fault_at(f"{self._prefix}{number}", row)
        else:
            yield from (self._extract(number, row, at, is_data) for at in self._columns(row, is_data))


def read_table(source: Source, column: str | None) -> Iterator[Extract | Unreadable]:
    """CSV and TSV, as spreadsheets save them."""
    layout = find_layout(source.opening, column)
    table, lines = _Table(source, layout, column), islice(source.lines(), layout.has_sep_line, None)
    for number, row in split_rows(lines, layout.delimiter, padded=layout.padded):
        yield from table.read_row(number, row)


def _pasted(source: Source, sheet: Sheet) -> Iterator[Extract]:
    """A spreadsheet gives each line of a pasted reply a row, and each alone may be too short to show its mark."""
    cells = [(number, at, cell) for number, row in sheet.rows for at, cell in enumerate(row) if cell.strip()]
    if len(cells) < 2 or len({at for _, at, _ in cells}) > 1:
        return
    (first, at, text), last = cells[0], cells[-1][0]
    text += "".join("\n" * min(below[0] - above[0], 2) + below[2] for above, below in pairwise(cells))
    span = f"{(letters := _letters(at + sheet.first_column))}{first}-{letters}{last}"
    with suppress(InputError):  # too long for one reply, and each row has been read
        origin = source.origin_at(sheet=sheet.name, cell=span)
        yield Extract(id=source.id_at(f"#{sheet.name}:{span}"), text=checked_text(text), origin=origin)


def read_sheet(source: Source, sheet: Sheet, column: str | None) -> Iterator[Extract | Unreadable]:
    """A sheet of numbers and labels is no fault, since most workbooks have one."""
    has_prose = any(is_prose(cell) for _, row in sheet.rows for cell in row)
    if column and column.strip().isdecimal() and int(column) > sheet.first_column:
        column = str(int(column) - sheet.first_column)
    try:
        layout = layout_of_rows(sheet.rows, column)
    except InputError as error:
        if column is not None:
            if has_prose:
                yield source.fault_at(f"#{sheet.name}", error)
            return
        width = len(sheet.rows[0][1]) if sheet.rows else 0
        layout = Layout(ONE_COLUMN, False, False, 0, [], width, None, None)
    if not (has_prose or column or layout.id_at is not None or "text" in map(str.casefold, layout.header)):
        return
    table = _Table(source, layout, column, sheet)
    for number, row in sheet.rows:
        yield from table.read_row(number, row)
    if column is None and not layout.header:
        yield from _pasted(source, sheet)
