"""Others' words, made fit to show, and cut where their highlights begin and end."""

import re
from collections import Counter, defaultdict
from itertools import pairwise
from typing import Any, NamedTuple

# Spelled out, since Unicode's categories differ between releases of Python.
_UNSEEN_IN_PROSE = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\u202d\u202e\ud800-\udfff]")
_UNSEEN_IN_A_LINE = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


class Piece(NamedTuple):
    text: str
    length: int  # in the text as it was audited
    vendors: tuple[str, ...]
    is_verbatim: bool
    passage: int  # the number of the passage that starts here, or 0


def _escaped(found: re.Match[str]) -> str:
    return ascii(found[0])[1:-1]


def on_one_line(text: str) -> str:
    return _UNSEEN_IN_A_LINE.sub(_escaped, text)


def as_prose(text: str) -> str:
    return _UNSEEN_IN_PROSE.sub(_escaped, text.replace("\r\n", "\n").replace("\r", "\n"))


def pieces(text: str, attributions: list[dict[str, Any]]) -> list[Piece]:
    changes: dict[int, Counter[str | None]] = defaultdict(Counter)  # by offset; None stands for "word for word"
    for found in attributions:
        held = [(found["vendor"], span) for span in found["spans"]]
        for holder, (start, end) in held + ([(None, found["verbatim_span"])] if found.get("verbatim_span") else []):
            changes[min(start, len(text))][holder] += 1
            changes[min(end, len(text))][holder] -= 1
    cut: list[Piece] = []
    holders, passages = Counter[str | None](), 0
    for start, end in pairwise(sorted({0, len(text), *changes})):
        holders.update(changes[start])
        vendors = tuple(sorted(name for name, count in holders.items() if name is not None and count > 0))
        is_new = bool(vendors) and not (cut and cut[-1].vendors == vendors)
        passages += is_new
        # A cut between CR and LF must not make two line breaks of one.
        shown = text[start : end - (text[end - 1 : end + 1] == "\r\n")]
        cut.append(Piece(shown, end - start, vendors, holders[None] > 0, passages * is_new))
    return cut


def highlighted(cut: list[Piece]) -> int:
    return sum(piece.length for piece in cut if piece.vendors)
