"""Edits that try to remove a mark. Each takes its randomness from the caller, so experiments can be repeated."""

import difflib
import random
from collections.abc import Mapping, Sequence

from credid.toolkit.errors import ToolkitError
from credid.watermark import Tokenizer
from credid.watermark.records import Span

# Cyrillic, Greek and Armenian twins, and the paper's digits. The list owes nothing to the normaliser's own data.
HOMOGLYPHS = {
    "a": "\u0430\u03b1", "c": "\u0441\u03f2", "d": "\u0501", "e": "\u0435", "g": "\u0581", "h": "\u04bb\u0570",
    "i": "\u0456\u03b9", "j": "\u0458", "l": "1\u04cf", "n": "\u0578", "o": "0\u043e\u03bf", "p": "\u0440\u03c1",
    "q": "\u051b", "s": "\u0455", "u": "\u057d\u03c5", "v": "\u03bd", "w": "\u051d", "x": "\u0445", "y": "\u0443",
    "A": "\u0410\u0391", "B": "\u0412\u0392", "C": "\u0421", "E": "\u0415\u0395", "H": "\u041d\u0397",
    "I": "\u0406\u0399", "K": "\u041a\u039a", "M": "\u041c\u039c", "N": "\u039d", "O": "\u041e\u039f",
    "P": "\u0420\u03a1", "S": "\u0405", "T": "\u0422\u03a4", "X": "\u0425\u03a7", "Y": "\u03a5",
}  # fmt: skip


def count_of(share: float, total: int) -> int:
    if not 0 <= share < 1:
        raise ToolkitError(f"an attack's share must be at least 0 and below 1, not {share}")
    return round(share * total)


def split_tokens(text: str, tokenizer: Tokenizer) -> list[str]:
    """The text, cut where each token begins."""
    starts = tokenizer.encode(text)[1][1:, 0].tolist()
    return [text[start:stop] for start, stop in zip([0, *starts], [*starts, len(text)], strict=True)]


def delete_stretch(text: str, share: float, tokenizer: Tokenizer, draws: random.Random) -> str:
    """The paper's deletion: one run of tokens, at a random place."""
    tokens = split_tokens(text, tokenizer)
    count = count_of(share, len(tokens))
    start = draws.randint(0, len(tokens) - count)
    return "".join(tokens[:start] + tokens[start + count :])


def delete_scattered(text: str, share: float, tokenizer: Tokenizer, draws: random.Random) -> str:
    tokens = split_tokens(text, tokenizer)
    gone = set(draws.sample(range(len(tokens)), count_of(share, len(tokens))))
    return "".join(token for index, token in enumerate(tokens) if index not in gone)


def swap_homoglyphs(text: str, share: float, draws: random.Random, twins: Mapping[str, str] = HOMOGLYPHS) -> str:
    """Replace this share of all the letters, as far as there are letters with a twin."""
    characters = list(text)
    swappable = [index for index, character in enumerate(text) if twins.get(character)]
    for index in draws.sample(swappable, min(count_of(share, sum(map(str.isalpha, text))), len(swappable))):
        characters[index] = draws.choice(twins[text[index]])
    return "".join(characters)


def paste_into(text: str, share: float, other: str, tokenizer: Tokenizer, draws: random.Random) -> str:
    """Insert a run of `other` at a random place, long enough to be this share of the result."""
    tokens, foreign = split_tokens(text, tokenizer), split_tokens(other, tokenizer)
    count = round(count_of(share, len(tokens)) / (1 - share))
    if count > len(foreign):
        raise ToolkitError(f"{count} tokens are to be pasted in, and the other text has {len(foreign)}")
    first, place = draws.randint(0, len(foreign) - count), draws.randint(0, len(tokens))
    return "".join(tokens[:place] + foreign[first : first + count] + tokens[place:])


def bury(texts: Sequence[str], document: str, draws: random.Random) -> tuple[str, list[Span]]:
    """The document with each text put between two of its words, in order, and where each one stands."""
    gaps = [index for index, character in enumerate(document) if character == " "]
    if len(gaps) < len(texts):
        raise ToolkitError(f"the document has {len(gaps)} spaces, too few for {len(texts)} passages")
    result, spans, done = "", [], 0
    for text, gap in zip(texts, sorted(draws.sample(gaps, len(texts))), strict=True):
        result += document[done:gap] + ("" if text[:1].isspace() else " ")
        spans.append((len(result), len(result) + len(text)))
        result, done = result + text, gap
    return result + document[done:], spans


def changed_share(original: str, attacked: str, tokenizer: Tokenizer) -> float:
    """The share of tokens that really differ, counted in the longer of the two."""
    before, after = (tokenizer.encode(text)[0].tolist() for text in (original, attacked))
    kept = sum(block.size for block in difflib.SequenceMatcher(None, before, after, False).get_matching_blocks())
    return 1 - kept / max(len(before), len(after), 1)
