"""What is left of each token once all that copying may change is folded away: case, white space, quotes, Markdown.

Tokens that fold alike are one class. This is stored format for `lanes`, and test vectors pin it.
"""

import hashlib
import json
import re
from collections.abc import Callable
from enum import IntEnum
from functools import cached_property
from typing import Any

import numpy as np
import tokenizers

from credid.watermark.arrays import Ints, Words

# Dashes and bullets open the items of a list, and digits number them.
_SIGNS = "*_#`>~|+-\u2013\u2014\u2022\"'\u2018\u2019\u201c\u201d\xab\xbb\u201e0123456789"
_SPACES = " \t\n\v\f\r\x85\xa0\u1680\u2028\u2029\u202f\u205f\u3000" + "".join(map(chr, range(0x2000, 0x200B)))
_DROPPED = dict.fromkeys(map(ord, _SIGNS + _SPACES))
_STOPS = (b".", b")")
_BYTE_TOKEN = re.compile(r"<0x([0-9A-F]{2})>")
_VISIBLE_BYTES = [*range(0x21, 0x7F), *range(0xA1, 0xAD), *range(0xAE, 0x100)]
# Byte-level vocabularies spell the other bytes with the characters from U+0100 on.
_BYTE_OF = dict(enumerate(sorted(set(range(256)) - set(_VISIBLE_BYTES)), 0x100))


class Kind(IntEnum):
    SILENT = 0  # nothing is left of it
    NUMBER = 1  # silent, and ends in a digit
    STOP = 2  # "." or ")": silent after a number, as in a list's "3."
    OTHER = 3


def fold(spelling: bytes) -> bytes:
    """Bytes that are only part of a character stay as they are."""
    return spelling.decode(errors="surrogateescape").translate(_DROPPED).casefold().encode(errors="surrogateescape")


def class_of(folded: bytes) -> int:
    """0 is the silent class."""
    return int.from_bytes(hashlib.blake2b(folded, digest_size=8).digest(), "little") if folded else 0


STOP_CLASSES = tuple(map(class_of, _STOPS))


def _speller(described: dict[str, Any]) -> Callable[[str], bytes]:
    """From a vocabulary's entry to the bytes that it stands for, with a space where it begins a word."""
    if "ByteLevel" in json.dumps([described["pre_tokenizer"], described["decoder"]]):
        return lambda entry: entry.translate(_BYTE_OF).encode("latin-1", errors="replace")
    inner, last = (described["model"].get(name) or "" for name in ("continuing_subword_prefix", "end_of_word_suffix"))
    whole_words = bool(inner) or described["model"]["type"] == "WordLevel"

    def spell(entry: str) -> bytes:
        if byte := _BYTE_TOKEN.fullmatch(entry):
            return bytes.fromhex(byte[1])
        if whole_words:
            entry = entry.removeprefix(inner) if inner and entry.startswith(inner) else f" {entry}"
        return entry.removesuffix(last).replace("\u2581", " ").encode()

    return spell


class Vocabulary:
    """Arrays are [vocab + 1]. The last entry is silent, and stands for ids that a model has and its tokenizer lacks."""

    def __init__(self, backend: tokenizers.Tokenizer) -> None:
        spell, entries = _speller(json.loads(backend.to_str())), backend.get_vocab(with_added_tokens=False)
        added = {
            index: token.content.encode()
            for index, token in backend.get_added_tokens_decoder().items()
            if not token.special
        }
        self.spellings = [b""] * (max([*entries.values(), *added], default=0) + 2)
        for entry, index in entries.items():
            self.spellings[index] = spell(entry)
        # Special tokens never show in a reply.
        for index in backend.get_added_tokens_decoder().keys() & range(len(self.spellings)):
            self.spellings[index] = added.get(index, b"")
        folded = list(map(fold, self.spellings))
        self.classes: Words = np.fromiter(map(class_of, folded), np.uint64)
        self.kinds: Ints = np.fromiter(map(_kind, self.spellings, folded), np.uint8)
        self.folded: Ints = np.frombuffer(b"".join(folded), np.uint8).copy()
        self.bounds: Ints = np.cumsum([0, *map(len, folded)])  # token i is folded[bounds[i] : bounds[i + 1]]

    def known(self, ids: Ints) -> Ints:
        return np.minimum(ids, len(self.spellings) - 1).astype(np.int32)

    @cached_property
    def ids(self) -> dict[bytes, int]:
        """By spelling."""
        return {spelling: index for index, spelling in enumerate(self.spellings) if spelling}


def _kind(spelling: bytes, folded: bytes) -> Kind:
    if not folded:
        return Kind.NUMBER if spelling[-1:].isdigit() else Kind.SILENT
    return Kind.STOP if folded in _STOPS else Kind.OTHER
