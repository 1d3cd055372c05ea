"""Putting look-alike letters back into the script of their word, by Unicode's confusables data (UTS #39).

A word's script is told by its letters that imitate nothing. A word with no such letter follows its neighbours, so
real Russian or Greek stays as it is, even beside English.
"""

import re
import string
import unicodedata
from functools import cache, lru_cache

import regex

_WORD = regex.compile(r"[\p{L}\p{M}\p{N}]+")
_FOREIGN = regex.compile(r"(?V1)[[\p{L}\p{N}]--\p{ASCII}]")
_DIGITS_FOR_LETTERS = re.compile(r"[01](?:(?<=[a-z].)|(?=[01]{0,2}[a-z]))")
_WORD_WITH_DIGITS = re.compile(r"(?<![^\W_])[A-Za-z]*+[01][^\W_]*")
_NUMBER = re.compile(r"[2-9]|^[01]+(?:st|th|s|[ap]m)?$")
# The one look-alike that is an everyday Latin letter. It is real where its alphabet's other letters are about.
_DOTLESS_I = "\u0131"
_TURKISH = re.compile("[\u011f\u015f\u0130\xe7\xf6\xfc]")
_LATIN = "LATIN"
_IMITATED = ("CYRILLIC", "GREEK")


def restore_letters(text: str) -> str:
    """The same number of characters, with look-alikes replaced."""
    if text.isascii() or not _FOREIGN.search(text):
        if not _DIGITS_FOR_LETTERS.search(text):
            return text
        return _WORD_WITH_DIGITS.sub(lambda word: _restore_digits(word[0]), text)
    # Words before the first that shows its script follow that one.
    script = next(filter(None, (_script_of(word[0]) for word in _WORD.finditer(text))), _LATIN)
    latin = to_ascii()
    if _DOTLESS_I in text and 4 * len(_TURKISH.findall(text)) >= text.count(_DOTLESS_I):
        latin = latin | {ord(_DOTLESS_I): _DOTLESS_I}

    def restore(match: "re.Match[str]") -> str:
        nonlocal script
        word = match[0]
        script = _script_of(word) or script
        if word.isascii():
            return _restore_digits(word) if script == _LATIN else word
        return _restore_digits(word.translate(latin)) if script == _LATIN else word.translate(_from_ascii(script))

    return str(_WORD.sub(restore, text))


@cache
def to_ascii() -> dict[int, str]:
    """The ASCII letter that each other letter or digit can pass for."""
    from confusable_homoglyphs.confusables import confusables_data

    table = {}
    for letter in string.ascii_letters:
        for entry in confusables_data.get(letter, ()):
            twin = entry["c"].strip("\u200e")  # the package wraps right-to-left letters in direction marks
            if len(twin) == 1 and not twin.isascii() and twin.isalnum():
                plain = unicodedata.normalize("NFKC", twin)
                # The data files every upright stroke under "l", capital I among them.
                stroke = "I" if letter == "l" and twin.isupper() else letter
                table[ord(twin)] = plain if plain.isascii() and len(plain) == 1 else stroke
    return table


@cache
def _from_ascii(script: str) -> dict[int, str]:
    if script not in _IMITATED:
        return {}
    # In reverse, so that the lowest code point wins: the basic alphabet comes first in each block.
    twins = sorted(to_ascii().items(), reverse=True)
    return {ord(letter): chr(code) for code, letter in twins if _script_name(chr(code)) == script}


def _script_of(word: str) -> str | None:
    if word.isascii():
        return None if word.isdigit() else _LATIN
    scripts = [script for script in map(_telling_script, word) if script]
    # An ASCII letter may itself be the look-alike, so any other telling letter outweighs it.
    return next((script for script in scripts if script != _LATIN), _LATIN if scripts else None)


@lru_cache(maxsize=8192)
def _telling_script(character: str) -> str | None:
    return _script_name(character) if character.isalpha() and ord(character) not in to_ascii() else None


def _script_name(character: str) -> str:
    return unicodedata.name(character, "").partition(" ")[0]


def _restore_digits(word: str) -> str:
    """Mends wor1d and g00d, and leaves 10th and mp3."""
    if word.isalpha() or _NUMBER.search(word) or not _DIGITS_FOR_LETTERS.search(word):
        return word
    return word.replace("1", "l").replace("0", "o")
