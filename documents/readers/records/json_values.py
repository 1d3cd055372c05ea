"""Splitting JSON, however it is laid out, into the source text of its values."""

import json
import re
from collections.abc import Iterator
from typing import NamedTuple

_BETWEEN = re.compile(r"[\s,\ufeff\x1a\x1e]*")
_OPENING_LINE = re.compile(r"[\r\n]([ \t]*+)\ufeff?(?=[{\[])")
# Only the extent of a value matters here, so a number of any length will do.
_DECODER = json.JSONDecoder(parse_int=len)
_FIRST_WINDOW = 4096
_LONGEST_TOKEN = 16  # other than a string, that the end of a window can cut


class Value(NamedTuple):
    source: str
    start: int
    in_array: bool


def _end_of_value(text: str, start: int) -> int | None:
    """In a window, because the decoder counts lines from the start of its input for each error."""
    size = _FIRST_WINDOW
    while True:
        try:
            return start + _DECODER.raw_decode(text[start : start + size])[1]
        except json.JSONDecodeError as error:
            was_cut = error.pos > size - _LONGEST_TOKEN or error.msg.startswith("Unterminated")
            if not was_cut or start + size >= len(text):
                return None
        except RecursionError:
            return None
        size *= 4


def _end_of_damage(text: str, start: int, in_array: bool) -> int:
    """The next line that opens a value and is indented no further, since deeper ones are parts of this value."""
    before = text[max(0, start - 64) : start]
    indent = len(before) - len(before.rstrip(" \t"))
    for line in _OPENING_LINE.finditer(text, start):
        if len(line[1]) <= indent + in_array:
            return line.end()
    return len(text)


def split_values(text: str) -> Iterator[Value]:
    """The values in a row, with an array's elements in its place. Damage comes back as a value that will not parse."""
    at, in_array, is_damaged = 0, False, False
    while (gap := _BETWEEN.match(text, at)) and (at := gap.end()) < len(text):
        if text[at] == ("]" if in_array else "["):
            at, in_array, is_damaged = at + 1, not in_array, False
            continue
        end = _end_of_value(text, at) if text[at] in '{["' or in_array else None
        is_damaged = end is None
        end = end or _end_of_damage(text, at, in_array)
        yield Value(text[at:end].rstrip(), at, in_array)
        at = end
    if in_array and not is_damaged:
        # The file was cut between two elements.
        yield Value("[", at, in_array)
