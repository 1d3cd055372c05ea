"""CSV and TSV, as spreadsheets save them."""

from collections.abc import Iterator
from itertools import islice

from credid.documents.extracts import Extract
from credid.documents.sources import Source, Unreadable
from credid.documents.table_layout import Layout, find_layout
from credid.documents.table_rows import split_rows
from credid.pipeline.errors import InputError
from credid.pipeline.wire.records import checked_id, checked_text


def _submission(row: list[str] | InputError, layout: Layout, source: Source, number: int) -> Extract:
    if isinstance(row, InputError):
        raise row
    # An unquoted delimiter would otherwise cut the text short in silence.
    if len(row) <= layout.text_at or any(cell.strip() for cell in row[layout.width :]):
        raise InputError(f"the row has {len(row)} cells, and the table has {layout.width} columns; check its quotes")
    given_id = row[layout.id_at].strip() if layout.id_at is not None and layout.id_at < len(row) else ""
    name, origin = given_id or source.id_at(f":{number}"), source.origin.model_copy(update={"line": number})
    return Extract(id=checked_id(name), text=checked_text(row[layout.text_at]), origin=origin)


def read_table(source: Source, column: str | None) -> Iterator[Extract | Unreadable]:
    layout = find_layout(source.opening, column)
    lines = islice(source.lines(), layout.has_sep_line, None)
    for number, row in split_rows(lines, layout.delimiter, padded=layout.padded):
        # Tables that were joined repeat their header.
        if number >= layout.first_row and row != layout.header:
            try:
                yield _submission(row, layout, source, number)
            except InputError as error:
                yield source.fault_at(f":{number}", error)
