"""Changes that alter a text's tokens and leave it looking the same, or nearly."""

import random
import re
import string
import textwrap
import unicodedata
from collections.abc import Callable
from functools import cache

from credid.toolkit.attacks.edits import swap_homoglyphs

_WORD = re.compile(r"\S+")
_EMOJI = ("\U0001f600", "\U0001f44d\U0001f3fd", "\u2764\ufe0f", "\U0001f469\u200d\U0001f4bb", "\U0001f1eb\U0001f1f7")


@cache
def _confusables() -> dict[str, str]:
    """Every single character that Unicode lists for each letter, symbols and other ASCII included."""
    from confusable_homoglyphs.confusables import confusables_data

    listed = {
        letter: [entry["c"].strip("\u200e") for entry in confusables_data.get(letter, ())]
        for letter in string.ascii_letters
    }
    return {letter: "".join(twin for twin in twins if len(twin) == 1) for letter, twins in listed.items()}


def _sprinkled(characters: str) -> Callable[[str, random.Random], str]:
    return lambda text, draws: "".join(each + draws.choice(characters) * (draws.random() < 0.3) for each in text)


def _full_width(text: str, _: random.Random) -> str:
    return text.translate({code: code + 0xFEE0 for code in range(0x21, 0x7F)} | {0x20: 0x3000})


def _hard_wrapped(text: str, _: random.Random) -> str:
    return "\n".join(textwrap.fill(line, 60, drop_whitespace=True) for line in text.split("\n"))


def _curly_quotes(text: str, _: random.Random) -> str:
    opened = re.sub(r"(?<![^\s(])['\"]", lambda quote: "\u2018" if quote[0] == "'" else "\u201c", text)
    return opened.replace("'", "\u2019").replace('"', "\u201d")


def _html_entities(text: str, draws: random.Random) -> str:
    named = {"&": "&amp;", "<": "&lt;", ">": "&gt;", '"': "&quot;", "'": "&#x27;", " ": "&nbsp;"}
    return "".join(named.get(each) or (f"&#{ord(each)};" if draws.random() < 0.2 else each) for each in text)


def _emoji(text: str, draws: random.Random) -> str:
    return _WORD.sub(lambda word: word[0] + draws.choice(("", " ")) + draws.choice(_EMOJI), text)


DISGUISES: dict[str, Callable[[str, random.Random], str]] = {
    "look-alike letters": lambda text, draws: swap_homoglyphs(text, 0.3, draws, _confusables()),
    "zero-width characters": _sprinkled("\u200b\u200c\u200d\u2060\ufeff\xad"),
    "bidi characters": _sprinkled("\u200e\u200f\u202a\u202c\u2066\u2069"),
    "full-width forms": _full_width,
    "NFD": lambda text, _: unicodedata.normalize("NFD", text),
    "CRLF": lambda text, _: text.replace("\n", "\r\n"),
    "hard-wrapped lines": _hard_wrapped,
    "doubled spaces": lambda text, _: text.replace(" ", "  "),
    "no-break spaces": lambda text, _: text.replace(" ", "\xa0"),
    "curly quotes": _curly_quotes,
    "HTML entities": _html_entities,
    "an emoji after every word": _emoji,
}
