"""Giving capitals back to text that was put all in upper or lower case, so that it splits into tokens as it did."""

from functools import lru_cache, partial

import regex

from credid.watermark.text.rewriting import Rewritten
from credid.watermark.text.tokenizer import Tokenizer

# Longer than a heading in capitals, and longer than most sentences.
_UPPER_RUN, _LOWER_RUN = 60, 300
_ONE_CASE = regex.compile(rf"\p{{Lu}}\P{{Ll}}{{{_UPPER_RUN},}}|(?<!\P{{Lu}})\P{{Lu}}{{{_LOWER_RUN},}}")
_IS_LOWER, _IS_UPPER = (bytes(test(bytes([byte])) for byte in range(256)) for test in (bytes.islower, bytes.isupper))
_WORD = regex.compile(r"(?<opens>(?:^|[.!?]\P{L}{0,3}\s|\n)\P{L}{0,8}+)?(?<word>(?<!\p{L}['\u2019]?)\p{L}{1,30}+)")
_SPELLINGS_REMEMBERED = 20_000


def restore_case(text: Rewritten, tokenizer: Tokenizer) -> None:
    # Most texts are ruled out at a glance. Bytes beyond ASCII may be of either case.
    encoded = text.text.encode(errors="replace")
    if b"\0" * _UPPER_RUN in encoded.translate(_IS_LOWER) or b"\0" * _LOWER_RUN in encoded.translate(_IS_UPPER):
        text.substitute(_ONE_CASE, partial(_recased, tokenizer))


def _recased(tokenizer: Tokenizer, stretch: str) -> str:
    lower = stretch.lower()

    def spelt(match: "regex.Match[str]") -> str:
        word = _usual_spelling(tokenizer, match["word"])
        return word if match["opens"] is None else str(match["opens"] + word[0].upper() + word[1:])

    recased = _WORD.sub(spelt, lower)
    # A few letters change length with their case, and spans would then be lost.
    return str(recased) if len(recased) == len(stretch) else stretch


@lru_cache(_SPELLINGS_REMEMBERED)
def _usual_spelling(tokenizer: Tokenizer, word: str) -> str:
    """The one that takes the fewest tokens, and of those the commonest."""

    def cost(spelling: str) -> tuple[bool, int, int]:
        ids = tokenizer.encode(f" {spelling}")[0]
        # The token for an unknown word is short and common too.
        is_lost = (
            b"".join(tokenizer.vocabulary.spellings[each] for each in tokenizer.vocabulary.known(ids)).strip()
            != spelling.encode()
        )
        return is_lost, len(ids), int(ids.max(initial=0)) if len(ids) == 1 else 0

    return min((word, word.capitalize(), word.upper()), key=cost)
