"""Telling running text from labels, such as names, dates and page numbers, which are too short to carry a mark."""

import re
from collections.abc import Iterable

PROSE_WORDS = 8
PASSAGE_WORDS = 25  # more than a title, a subject line or a survey's question
_CHARACTERS_TO_A_WORD = 3

# Spaces of no width too, which a disguise may put in place of the ordinary ones.
_WORD = re.compile(r"[^\s\u180e\u200b-\u200d\u2060\u2800\u3164\ufeff]+")
_UNSPACED = re.compile(r"[\u0e00-\u109f\u1780-\u17ff\u3040-\u9fff]")  # Thai to Burmese, Khmer, Chinese and Japanese
_LETTER = re.compile(r"[^\W\d_]")


def is_prose(text: str, words: int = PROSE_WORDS) -> bool:
    for word in _WORD.finditer(text):
        if _LETTER.search(word[0]):
            words -= max(1, len(_UNSPACED.findall(word[0])) // _CHARACTERS_TO_A_WORD)
            if words <= 0:
                return True
    return False


def joined(paragraphs: Iterable[str]) -> str:
    """Text that was pasted into an editor brings its blank lines as empty paragraphs. Typed text has none."""
    found = list(paragraphs)
    lines = "\n".join(found).strip("\n")
    return lines if "\n\n" in lines and "" in found else "\n\n".join(filter(None, found))


def well_formed(text: str) -> str:
    """A file can give the halves of a surrogate pair apart, or only one."""
    return text.encode("utf-16", "surrogatepass").decode("utf-16", "replace")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
