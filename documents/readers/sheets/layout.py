"""Finding a table's delimiter, its header and the columns that hold the text and the id."""

import io
import re
from collections import Counter
from dataclasses import dataclass, replace
from itertools import islice

from credid.documents.prose import is_prose
from credid.documents.readers.sheets.rows import ONE_COLUMN, split_rows
from credid.pipeline.errors import InputError

_Rows = list[tuple[int, list[str]]]

_DELIMITERS = ("\t", ",", ";", "|")
_SAMPLE_ROWS = 50
_LONGEST_NAME = 40
_SEP_LINE = re.compile(r'"?sep=(.)"?[,;\t]*(?:\r\n?|\n)', re.IGNORECASE)
_TEXT_NAME = re.compile(r".*(text|content|body|essay|response|completion|output|answer|reply|generation).*")
_ID_NAME = re.compile(r".*[ _-]id")


@dataclass(frozen=True)
class Layout:
    delimiter: str
    padded: bool  # a space follows each delimiter
    has_sep_line: bool
    first_row: int
    header: list[str]  # empty if there is none
    width: int
    text_at: int | None  # the main column, if one stands out
    id_at: int | None
    prose_at: tuple[int, ...] = ()  # the other columns of prose


def _names(row: list[str]) -> list[str]:
    return [cell.strip().casefold() for cell in row]


def _filled(row: list[str]) -> int:
    return sum(bool(cell.strip()) for cell in row)


def _is_wordy(cell: str) -> bool:
    return len(cell) > _LONGEST_NAME or len(cell.split()) > 4


def _sample(opening: str, delimiter: str, *, padded: bool = False) -> _Rows:
    rows = islice(split_rows(io.StringIO(opening, newline=""), delimiter, padded=padded), _SAMPLE_ROWS)
    return [(number, row) for number, row in rows if isinstance(row, list)]


def _usual_width(rows: _Rows) -> tuple[int, int]:
    """And how many rows have it. A tie goes to the wider, since titles are narrow."""
    widths = Counter(len(row) for _, row in rows)
    return max(widths.items(), key=lambda item: (item[1], item[0]), default=(1, 0))


def _named_header(rows: _Rows, name: str) -> int | None:
    """Titles may stand above it. Under a row of names just as full, it is only data that happens to hold the name."""
    for at, (_, row) in enumerate(rows):
        if name in _names(row):
            above = (other for _, other in rows[:at])
            return None if any(_filled(other) >= max(_filled(row), 2) for other in above) else at
    return None


def _delimiter(opening: str, name: str) -> str:
    def fit(delimiter: str) -> tuple[bool, float]:
        rows = _sample(opening, delimiter)
        at = _named_header(rows, name)
        if at is not None and len(rows[at][1]) > 1:
            return True, 1
        width, count = _usual_width(rows)
        # Commas in prose split it too, but a table has a short cell in its first full row, and no space after them.
        first = next((row for _, row in rows if len(row) == width), [])
        is_prose = all(cell.startswith(" ") for cell in first[1:]) and len("".join(first)) > _LONGEST_NAME * width
        return False, count / len(rows) if width > 1 and at is None and not is_prose else 0

    fits = {delimiter: fit(delimiter) for delimiter in _DELIMITERS}
    best = max(fits, key=fits.__getitem__)
    return best if fits[best][1] >= 0.5 else ONE_COLUMN


def _is_over_header(row: list[str], below: _Rows) -> bool:
    """Merged cells that group the columns leave gaps, above a full row of names."""
    names = [cell for _, cells in below for cell in cells]
    are_names = all(cell[:1].isalpha() and not _is_wordy(cell) for cell in names)
    return _filled(row) < len(names) and are_names and not any(map(_is_wordy, row))


def _first_full_row(rows: _Rows) -> int:
    width, _ = _usual_width(rows)
    for at, (_, row) in enumerate(rows):
        is_title = len(row) < width or (width > 1 and not _filled(row[1:]))
        if not (is_title or _is_over_header(row, rows[at + 1 : at + 2])) or len(row[0]) > 4 * _LONGEST_NAME:
            return at
    return 0


def _longest_columns(rows: _Rows) -> list[int]:
    first = rows[0][1]
    body = [row for _, row in rows[1:]] or [first]
    lengths = [sum(len(row[at]) for row in body if at < len(row)) for at in range(len(first))]
    long = [at for at, length in enumerate(lengths) if 3 * length >= max(lengths)]
    # Dates and codes may be the longest cells of a table that has lost its texts.
    long = [at for at in long if len(first) == 1 or any(_is_wordy(row[at]) for row in body if at < len(row))]
    named = [at for at in long if len(first[at]) <= _LONGEST_NAME and _TEXT_NAME.fullmatch(_names(first)[at])]
    return named if len(named) == 1 else long


def _prose_columns(rows: _Rows, width: int) -> set[int]:
    return {at for _, row in rows for at, cell in enumerate(row[:width]) if is_prose(cell)}


def _id_column(header: list[str], texts_at: set[int]) -> int | None:
    names = _names(header)
    found = [at for at, name in enumerate(names) if name == "id"]
    found += [at for at, name in enumerate(names) if _ID_NAME.fullmatch(name)]
    return next((at for at in found if at not in texts_at), None)


def _wanted_name(column: str | None) -> str:
    return (column or "text").strip().casefold()


def layout_of_rows(rows: _Rows, column: str | None) -> Layout:
    name, rows = _wanted_name(column), rows[:_SAMPLE_ROWS]
    if not rows:
        raise InputError("the table has no row that can be read")
    at = _named_header(rows, name)
    rows = rows[_first_full_row(rows) if at is None else at :]
    number, first = rows[0]
    if at is not None:
        main = [_names(first).index(name)]
    elif column is None:
        main = _longest_columns(rows)
    elif name.isdecimal() and 1 <= int(name) <= len(first):
        main = [int(name) - 1]
    else:
        raise InputError(f'the table has no column "{column}"')
    is_header = at is not None or not any(_is_wordy(first[one]) for one in main)
    prose = set() if column else _prose_columns(rows[is_header:], len(first))
    if not main and not prose:
        raise InputError("no one column stands out as the text; give its name or number with --column")
    header, text_at = first if is_header else [], main[0] if len(main) == 1 else None
    others = tuple(one for one in sorted({*main, *prose}) if one != text_at)
    id_at = _id_column(header, set(main))
    return Layout(ONE_COLUMN, False, False, number + is_header, header, len(first), text_at, id_at, others)


def find_layout(opening: str, column: str | None) -> Layout:
    sep_line = _SEP_LINE.match(opening)
    opening = opening[sep_line.end() :] if sep_line else opening
    delimiter = sep_line[1] if sep_line and sep_line[1] != '"' else _delimiter(opening, _wanted_name(column))
    layout = layout_of_rows(_sample(opening, delimiter), column)
    padded = len(layout.header) > 1 and all(cell.startswith(" ") for cell in layout.header[1:])
    return replace(layout, delimiter=delimiter, padded=padded, has_sep_line=bool(sep_line))


def looks_like_table(opening: str, column: str | None) -> bool:
    """For a file not named as one: its first line must be a header that names the text's column, among others."""
    name = _wanted_name(column)
    for delimiter in _DELIMITERS:
        match [row for _, row in _sample(opening[:200_000], delimiter)[:2]]:
            case [header, row] if len(header) == len(row) > 1 and name in _names(header):
                if all(cell == cell.strip() and len(cell) <= _LONGEST_NAME for cell in header):
                    return True
    return _SEP_LINE.match(opening) is not None
