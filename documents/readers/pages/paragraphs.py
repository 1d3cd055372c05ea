"""The lines of pages become running text, clear of what the typesetter put in its way."""

import re
from collections import defaultdict
from itertools import pairwise
from typing import NamedTuple

from credid.documents.contents import MARGINS, Contents, Part
from credid.documents.limits import Budget
from credid.documents.prose import is_prose
from credid.documents.readers.pages.lines import Line, Page

_PAGE_NUMBER = re.compile(r"\W*([^\W\d]{1,7}\.? ?)?\d{1,4}( ?(\w{1,3}|/) ?\d{1,4})?\W*|[ivx]{1,5}")
_SENTENCE_END = re.compile(r"[.!?:\u3002\uff01\uff1f][\"')\]*\u2019\u201d]*$")
_ITEM = re.compile(r"([-*\u2022\u25aa\u25e6\u2013\uf0b7]|#{1,6}|\**\d{1,2}[.)]) ")
_UNSPACED = re.compile(r"[\u0e00-\u0eff\u3000-\u9fff\uff00-\uffef]")
_BULLET = re.compile(r"^[\uf0b7\uf0a7]")  # of the Symbol and Wingdings fonts
_COMPOUNDS = {"well", "self", "non", "half", "long", "high", "low", "short"}
_EDGE_LINES = 3
_INCH = 72
_LONGEST_INTERRUPTION = 12  # blocks


class _Placed(NamedTuple):
    line: Line
    page: int
    room: float  # left at its end, as a share of its column's width
    is_scanned: bool


def _usual_step(pages: list[Page]) -> float:
    """From one line of a paragraph to the next, in font sizes."""
    pairs = [pair for page in pages for pair in pairwise(page.lines) if pair[1].bottom > pair[0].bottom]
    within = [pair for pair in pairs if pair[1].text[0].islower()] or pairs
    steps = sorted((below.bottom - above.bottom) / above.size for above, below in within)
    return steps[len(steps) // 2 if within is not pairs else len(steps) // 4] if steps else 1.2


def _edge_lines(page: Page, step: float) -> list[Line]:
    """Those at the top and the bottom that stand apart from the rest."""
    found, margin = list[Line](), max(0.15 * page.height, _INCH)
    for lines in (sorted(page.lines, key=lambda one: one.top), sorted(page.lines, key=lambda one: -one.bottom)):
        edge = 0
        for at, (line, inner) in enumerate(pairwise(lines[: _EDGE_LINES + 1]), 1):
            is_apart = abs(inner.bottom - line.bottom) > 1.25 * step * min(line.size, inner.size)
            if (is_apart or (line.size < 0.93 * inner.size and not page.is_scanned)) and not line.is_level_with(inner):
                edge = at
        found += (one for one in lines[:edge] if one.top < margin or one.bottom > page.height - margin)
    return found


def _take_furniture(pages: list[Page], step: float, contents: Contents) -> None:
    """Page numbers, and lines that come back at the same place on other pages."""
    edges = [_edge_lines(page, step) for page in pages]
    alike = defaultdict(list)
    for page, lines in zip(pages, edges, strict=True):
        for line in lines:
            alike[re.sub(r"\d+", "0", line.text)].append((page.number, line.top))
    for page, lines in zip(pages, edges, strict=True):
        for line in dict.fromkeys(lines):
            others = alike[re.sub(r"\d+", "0", line.text)]
            is_repeated = any(number != page.number and abs(top - line.top) < line.size for number, top in others)
            is_number = _PAGE_NUMBER.fullmatch(line.text) and (line.top > page.height / 2 or len(pages) > 1)
            if (is_repeated or is_number) and not (line.text[0].islower() and _SENTENCE_END.search(line.text)):
                page.lines.remove(line)
                is_new = others[0][0] == page.number and not _PAGE_NUMBER.fullmatch(line.text)
                contents.aside(MARGINS, line.text if is_new else "")


def _placed(pages: list[Page]) -> list[_Placed]:
    lines, found = [(line, page) for page in pages for line in page.lines], []
    for at, (line, page) in enumerate(lines):
        near = (
            one
            for one, where in lines[max(0, at - 12) : at + 13]
            if where is page or not where.is_scanned | page.is_scanned
        )
        edges = sorted(one.right for one in near if abs(one.left - line.left) < 4 * line.size)
        right = edges[-2 if len(edges) > 8 else -1]  # a title may be wider than the column below it
        found.append(_Placed(line, page.number, (right - line.right) / max(right - line.left, 1), page.is_scanned))
    return found


def _is_same_size(one: _Placed, other: _Placed) -> bool:
    tolerance = 0.35 if one.is_scanned or other.is_scanned else 0.06
    return one.is_scanned != other.is_scanned or abs(one.line.size - other.line.size) <= tolerance * one.line.size


def _is_next_below(above: _Placed, below: _Placed) -> bool:
    return above.page == below.page and below.line.bottom > above.line.bottom and not above.line.is_beside(below.line)


def _has_gap(above: _Placed, below: _Placed, step: float) -> bool:
    return _is_next_below(above, below) and below.line.bottom - above.line.bottom > 1.25 * step * above.line.size


def _stops_short(line: _Placed, following: _Placed) -> bool:
    """The next word would have fitted with ease, so the writer ended the line and the typesetter did not."""
    text, word = line.line.text, following.line.text.split()[0]
    needed = (1 - line.room) * (1 + (1 if _UNSPACED.match(word) else len(word))) / len(text)
    is_ended = _SENTENCE_END.search(text)
    if is_ended and _ITEM.match(following.line.text):
        return True
    if following.line.left - line.line.left > line.line.size and _is_next_below(line, following):  # an indent
        return (bool(is_ended) or line.room > needed) and not word[0].islower()
    return line.room - needed > (0.08 if is_ended else 0.3) and (bool(is_ended) or not word[0].islower())


def _blocks(lines: list[_Placed], step: float) -> list[list[_Placed]]:
    blocks = [lines[:1]]
    for above, below in pairwise(lines):
        if not _is_next_below(above, below) or _has_gap(above, below, step) or not _is_same_size(above, below):
            blocks.append([])
        blocks[-1].append(below)
    return blocks


def _sequel(blocks: list[list[_Placed]], at: int) -> int | None:
    """The block in which the sentence that this one leaves open goes on."""
    last = blocks[at][-1]
    is_heading = len(blocks[at]) == 1 and not is_prose(last.line.text, 5)
    if _SENTENCE_END.search(last.line.text) or last.room > 0.35 or is_heading:
        return None
    ahead = range(at + 1, min(len(blocks), at + 2 + _LONGEST_INTERRUPTION))
    alike = [one for one in ahead if _is_same_size(last, blocks[one][0]) and blocks[one][0].page <= last.page + 2]
    for one in alike:
        first = blocks[one][0]
        if first.line.text[0].islower():
            return one
        # Captions and running heads are short. A longer block in the same size is the text itself.
        if len(blocks[one]) > 2:
            is_elsewhere = not _is_next_below(last, first)
            return one if is_elsewhere and len(blocks[at]) > 1 else None
    return None


def _flow(blocks: list[list[_Placed]]) -> list[list[_Placed]]:
    """Footnotes, captions and pull quotes that break a sentence go to the end."""
    main: list[list[_Placed]] = []
    moved: list[list[_Placed]] = []
    at, goes_on = 0, False
    while at < len(blocks):
        main[-1].extend(blocks[at]) if goes_on else main.append(list(blocks[at]))
        sequel = _sequel(blocks, at)
        moved += blocks[at + 1 : sequel or at + 1]
        at, goes_on = sequel or at + 1, sequel is not None
    return main + moved


def _wrapped(above: str, below: str, words: set[str]) -> str:
    """The line above, with what stands for its end."""
    if broken := re.search(r"([^\W\d_]+)[-\xad\u2010]$", above):
        start, rest = broken[1].lower(), re.split(r"[\W\d]", below)[0]
        has_own_hyphen = f"{start}-{rest}" in words or (
            start + rest not in words and start in _COMPOUNDS and len(rest) > 3
        )
        return above if above[-1] != "\xad" and (has_own_hyphen or not rest[:1].islower()) else above[:-1]
    is_joined = re.search(r"\w[-\u2014/]$", above) or (_UNSPACED.match(above[-1]) and _UNSPACED.match(below[0]))
    return above if is_joined else f"{above} "


def _running_text(pages: list[Page]) -> Contents:
    contents, step = Contents(), _usual_step(pages)
    _take_furniture(pages, step, contents)
    lines = _placed(pages)
    if not lines:
        return contents
    words = set(re.findall(r"[\w-]+", " ".join(one.line.text for one in lines).lower()))
    blocks = _flow(_blocks(lines, step))
    # Where space sets paragraphs apart, a line that merely stops short is an item of a list.
    is_spaced = any(_has_gap(one[-1], other[0], step) and len(one) > 1 for one, other in pairwise(blocks))
    text = []
    for block, following in zip(blocks, [*blocks[1:], None], strict=True):
        for above, below in pairwise(block):
            is_end = _stops_short(above, below)
            text.append(
                above.line.text + "\n" * (2 - is_spaced)
                if is_end
                else _wrapped(above.line.text, below.line.text, words)
            )
        last = block[-1]
        is_last = (
            _SENTENCE_END.search(last.line.text) and last.room == 0 and len(block) == 1
        )  # so its width says nothing
        runs_on = (
            following and _is_same_size(last, following[0]) and not (is_last or _has_gap(last, following[0], step))
        )
        if following and runs_on and not _stops_short(last, following[0]):
            text.append(_wrapped(last.line.text, following[0].line.text, words))
        else:
            text.append(f"{last.line.text}\n\n")
    first, final = lines[0].page, lines[-1].page
    body = "".join(_BULLET.sub("\u2022", one) for one in text).rstrip()
    contents.parts.append(Part(body, "", first, final if final > first else None))
    return contents


def laid_out(pages: list[Page]) -> Contents:
    """With time of its own, so that the pages that were read are not lost when OCR has used up the file's."""
    return Budget().run("its layout", _running_text, pages)
