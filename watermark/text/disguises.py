"""Undoing the changes that alter a text's tokens and leave its look. Every pattern runs in linear time."""

import html
import re
import unicodedata
from functools import partial

import regex

from credid.watermark.text.lookalikes import restore_letters
from credid.watermark.text.rewriting import Rewritten

_ENTITY = re.compile(r"&(?:#[0-9]{1,7}|#[xX][0-9a-fA-F]{1,6}|[A-Za-z][A-Za-z0-9]{1,31});")
_ASCII = re.compile(r"[\x00-\x7f]+")
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1f\x7f]+")
# An emoji takes with it the space that was added for it. The copyright and trade mark signs are ordinary text.
_EMOJI = r"[[\p{Extended_Pictographic}\p{Emoji_Modifier}\p{Regional_Indicator}\u20e3]--[\xa9\xae\u2122]]"
_INVISIBLE = regex.compile(r"\p{Default_Ignorable_Code_Point}+")
_DECORATION = regex.compile(rf"(?V1) {_EMOJI}++(?!\w)|{_EMOJI}+")
# Bounded, because composing a long run of marks takes quadratic time.
_DECOMPOSED = regex.compile(r"(?s).[\p{M}\u1160-\u11ff]{1,30}")
_ODD_SPACE = re.compile("[\xa0\u1680\u2000-\u200a\u202f\u205f]")
_WIDE = re.compile("[\uff01-\uff5e\u3000]+")
_EAST_ASIAN = regex.compile(r"[\p{Han}\p{Hiragana}\p{Katakana}\p{Hangul}]")
_LINE = re.compile(r"[^\n]+")
_QUOTE = re.compile("[\u2018\u2019\u201c\u201d]")
_STRAIGHT = {"\u2018": "'", "\u2019": "'", "\u201c": '"', "\u201d": '"'}
_LINE_END = re.compile(r"\r\n?")
_ODD_LINE_END = re.compile("[\x85\u2028\u2029]")
# A line break after the end of a sentence is more often the model's own than a wrap.
_GAP = re.compile(r"[ \n](?:[ \n]+|(?<=\n)(?<![.!?:\"]\n))")
# A wrap ends a long line, and no list item or heading follows it.
_WRAP = regex.compile(r"(?<![.!?:\"]) ?+\n(?<=[^\n]{30}\n)(?!\s|[-*+#|\u2022]|\d{1,3}[.)] )|(?<=\S) {2,}+(?=\S)")
_EVERYTHING = re.compile(r".+", re.DOTALL)


def undisguise(text: str) -> Rewritten:
    """The text as its model most likely wrote it."""
    return close_gaps(restore_characters(text))


def restore_characters(text: str) -> Rewritten:
    plain = Rewritten(text)
    if "&" in text:
        plain.substitute(_ENTITY, html.unescape)
    plain.substitute(_CONTROL, "")
    if "\r" in plain.text:
        plain.substitute(_LINE_END, "\n")
    # Most texts have few characters beyond ASCII, and a look at those alone rules out most passes.
    if not plain.text.isascii():
        unusual = " " + _ASCII.sub("", plain.text)
        for pattern, replacement in (
            (_QUOTE, _STRAIGHT.__getitem__),
            (_ODD_SPACE, " "),
            (_ODD_LINE_END, "\n"),
            (_INVISIBLE, ""),
            (_DECORATION, ""),
            (_DECOMPOSED, partial(unicodedata.normalize, "NFC")),
        ):
            if pattern.search(unusual):
                plain.substitute(pattern, replacement)
        if _WIDE.search(unusual):
            plain.substitute(_LINE, _narrow)
    plain.substitute(_EVERYTHING, restore_letters)
    return plain


def close_gaps(text: Rewritten, *, keep_layout: bool = False) -> Rewritten:
    """A copy without hard wrapping and doubled spaces. With `keep_layout`, lists and code keep their lines."""
    closed = text.copy()
    if "\n" in text.text or "  " in text.text:
        closed.substitute(_WRAP if keep_layout else _GAP, _close_gap)
    return closed


def _narrow(line: str) -> str:
    """Full-width forms are the normal ones in East Asian text."""
    if _EAST_ASIAN.search(line):
        return line
    return _WIDE.sub(lambda match: unicodedata.normalize("NFKC", match[0]), line)


def _close_gap(gap: str) -> str:
    """A single line break is taken for hard wrapping, and more for the end of a paragraph."""
    return "\n\n" if gap.count("\n") > 1 else " "
