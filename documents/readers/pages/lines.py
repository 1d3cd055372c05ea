"""Words on a page become lines, in the order in which a person reads them."""

import re
import statistics
from collections import Counter
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

_COLUMN_LINES = 3  # that must start at one place, to make a column
_COLUMN_CHARACTERS = 12  # in a usual line of it
_NUMBER = re.compile(r"\d{1,4}")


class Line(NamedTuple):
    """Or a piece of one. The axes run right and down."""

    text: str
    left: float
    right: float
    top: float
    bottom: float
    size: float

    def is_level_with(self, other: "Line") -> bool:
        shared = min(self.bottom, other.bottom) - max(self.top, other.top)
        return shared > 0.5 * min(self.bottom - self.top, other.bottom - other.top)

    def is_beside(self, other: "Line") -> bool:
        return self.right <= other.left or other.right <= self.left


@dataclass
class Page:
    number: int
    height: float = 0
    lines: list[Line] = field(default_factory=list)
    is_scanned: bool = False  # so that its sizes and places are rough


def _column_starts(pieces: list[Line]) -> list[float]:
    """The left edges of the columns after the first: many lines start there, and few run across."""
    wordy = [piece for piece in pieces if len(piece.text) >= _COLUMN_CHARACTERS]
    if not wordy:
        return []
    slack, starts = statistics.median(piece.size for piece in wordy) / 2, list[float]()
    for edge in sorted(edge * slack for edge, _ in Counter(piece.left // slack for piece in wordy).most_common(30)):
        after = [piece for piece in wordy if edge <= piece.left < edge + 2 * slack]
        top, bottom = min(piece.top for piece in after), max(piece.bottom for piece in after)
        level = [piece for piece in wordy if piece.bottom > top and piece.top < bottom and piece.left < edge]
        before = sum(piece.right <= edge + slack for piece in level if not starts or piece.left >= starts[-1])
        across = sum(piece.right > edge + slack for piece in level)
        if min(len(after), before) >= max(_COLUMN_LINES, across + 1):
            starts.append(edge)
    return starts


def _without_line_numbers(pieces: list[Line]) -> list[Line]:
    """Those of a manuscript or a court's paper, which stand in the margin."""
    words = [piece for piece in pieces if not _NUMBER.fullmatch(piece.text)]
    left, right = min((one.left for one in words), default=0), max((one.right for one in words), default=0)
    outside = {one for one in pieces if _NUMBER.fullmatch(one.text) and (one.right <= left or one.left >= right)}
    return [piece for piece in pieces if piece not in outside] if words and len(outside) >= _COLUMN_LINES else pieces


def _merged(pieces: list[Line], starts: list[float]) -> list[Line]:
    lines: list[Line] = []
    for piece in pieces:
        last = lines[-1] if lines else None
        if last is None or not last.is_level_with(piece) or any((last.left < x) != (piece.left < x) for x in starts):
            lines.append(piece)
            continue
        is_initial = len(last.text) == 1 and last.size > 1.8 * piece.size  # a drop cap
        longer = max(last, piece, key=lambda one: len(one.text))
        text = last.text + " " * (not is_initial) + piece.text
        lines[-1] = longer._replace(text=text, left=min(last.left, piece.left), right=max(last.right, piece.right))
    return lines


def _by_columns(pieces: list[Line], starts: list[float]) -> list[Line]:
    """A line that runs across the columns ends them, and those below it start afresh."""
    band, placed = 0, []
    for piece in sorted(pieces, key=lambda one: one.top):
        is_across = any(piece.left < start < piece.right - piece.size for start in starts)
        band += is_across
        placed.append((band, sum(piece.left >= start for start in starts), piece))
        band += is_across
    rows: list[list[Line]] = []
    place = None
    for band, column, piece in sorted(placed, key=lambda one: one[:2]):
        if (band, column) != place or not rows[-1][0].is_level_with(piece):
            rows.append([])
        rows[-1].append(piece)
        place = band, column
    return [piece for row in rows for piece in sorted(row, key=lambda one: one.left)]


def in_reading_order(pieces: list[Line], *, is_scanned: bool = False) -> list[Line]:
    """Most programs draw text in the order in which it is read, and then that is kept."""
    pieces = _without_line_numbers(pieces)
    starts = _column_starts(pieces)
    lines = _merged(pieces, starts)
    jumps = sum(one.is_beside(other) or other.bottom < one.bottom for one, other in pairwise(lines))
    if is_scanned or jumps >= max(_COLUMN_LINES, len(lines) / 3):
        return _merged(_by_columns(pieces, starts), starts)
    return lines
