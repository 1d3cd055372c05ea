"""A model's tokenizer without its model: all that the TTP needs to read a `lanes` or `trellis` mark."""

import hashlib
import json
import re
from collections.abc import Iterator
from functools import cached_property
from itertools import chain
from pathlib import Path

import numpy as np
import tokenizers

from credid.watermark.arrays import Ints
from credid.watermark.records import WatermarkError
from credid.watermark.text.contexts import VOCAB_MAX
from credid.watermark.text.gguf import is_gguf
from credid.watermark.text.gguf.conversion import tokenizer_json
from credid.watermark.text.tokenizer_files import failures_named, fingerprint_of
from credid.watermark.text.vocabulary import Vocabulary

# The library needs several hundred bytes for each token, so long texts go through in pieces.
_PIECE_CHARACTERS = 16_384
_LAST_WORD_END = re.compile(r".*\S(?= \S)", re.DOTALL)
_TOKENS_PER_CHARACTER_MAX = 40  # U+FDFA is 33 bytes once it is decomposed
_SURROGATE = re.compile("[\ud800-\udfff]")
_PROBE = "The Quick brown fox's 12345 na\xefve jumps, (over) \u0434\u0432\u0430 \u72d7!\nIt isn't_so-hard."


class Tokenizer:
    def __init__(self, backend: tokenizers.Tokenizer) -> None:
        if backend.get_vocab_size() > VOCAB_MAX:
            raise WatermarkError(f"the tokenizer has more than {VOCAB_MAX:,} entries")
        backend.no_padding()
        backend.no_truncation()
        if getattr(backend.model, "dropout", None):
            backend.model.dropout = None  # it would make every reading different
        self._backend = backend
        self.source: str | None = None  # where another process can load it from

    @classmethod
    def from_json(cls, serialised: str) -> "Tokenizer":
        with failures_named("not a serialised tokenizer"):
            backend = tokenizers.Tokenizer.from_str(serialised)
        return cls(backend)

    @classmethod
    def from_pretrained(cls, name_or_folder: str) -> "Tokenizer":
        """From a folder, a GGUF file or the Hugging Face hub. A model with no tokenizer.json needs transformers."""
        tokenizer = cls._loaded(name_or_folder)
        tokenizer.source = name_or_folder
        return tokenizer

    @classmethod
    def _loaded(cls, name_or_folder: str) -> "Tokenizer":
        if is_gguf(name_or_folder):
            return cls.from_json(tokenizer_json(Path(name_or_folder).expanduser()))
        path = _find_file(name_or_folder)
        if path is not None:
            return cls.from_json(path.read_text(encoding="utf-8"))
        try:
            from transformers import AutoTokenizer

            return cls.from_json(AutoTokenizer.from_pretrained(name_or_folder).backend_tokenizer.to_str())
        except (ImportError, OSError, ValueError, AttributeError) as error:
            raise WatermarkError(f"no tokenizer could be loaded from {name_or_folder!r}: {error}") from error

    def to_json(self) -> str:
        return str(self._backend.to_str())

    @cached_property
    def fingerprint(self) -> str:
        """A digest of all that affects how it reads a text."""
        return fingerprint_of(self.to_json())

    @cached_property
    def outline(self) -> str:
        """A digest of what marking needs: which id is which token. It survives a change of library, or a pad token.

        Release 0.1.0 called this the fingerprint. Tokenizers that read texts differently can share it.
        """
        model = json.loads(self.to_json())["model"]
        merges = [merge if isinstance(merge, str) else " ".join(merge) for merge in model.get("merges", ())]
        with failures_named():
            described = [sorted(self.entries().items()), merges, self.encode(_PROBE)[0].tolist()]
        return hashlib.sha256(json.dumps(described).encode()).hexdigest()

    def entries(self) -> dict[str, int]:
        """Ids by token. Added special tokens are left out: no reply shows them, and vendors add them for padding."""
        added = self._backend.get_added_tokens_decoder()
        vocab: dict[str, int] = self._backend.get_vocab(with_added_tokens=False)
        return vocab | {token.content: index for index, token in added.items() if not token.special}

    def special_entries(self) -> dict[str, int]:
        added = self._backend.get_added_tokens_decoder()
        return {token.content: index for index, token in added.items() if token.special}

    @cached_property
    def vocabulary(self) -> Vocabulary:
        return Vocabulary(self._backend)

    def encode(self, text: str) -> tuple[Ints, Ints]:
        """Ids [token], and half-open offsets in code points [token, 2]."""
        ids, offsets = [], []
        for start, piece in _pieces(text):
            try:
                encoding = self._backend.encode(piece, add_special_tokens=False)
            except (TypeError, UnicodeError):  # half a surrogate pair, which JSON allows and UTF-8 does not
                encoding = self._backend.encode(_SURROGATE.sub("\ufffd", piece), add_special_tokens=False)
            if len(encoding) > _TOKENS_PER_CHARACTER_MAX * (len(piece) + 1):
                raise WatermarkError("the tokenizer makes a text many times longer than it is")
            ids.append(np.array(encoding.ids, np.int32))
            offsets.append(np.fromiter(chain.from_iterable(encoding.offsets), np.int32, 2 * len(encoding)) + start)
        return np.concatenate(ids), np.concatenate(offsets).reshape(-1, 2)


def _pieces(text: str) -> Iterator[tuple[int, str]]:
    start = 0
    while len(text) - start > _PIECE_CHARACTERS:
        limit = start + _PIECE_CHARACTERS
        word = _LAST_WORD_END.match(text, limit - _PIECE_CHARACTERS // 4, limit)
        stop = word.end() if word else limit
        yield start, text[start:stop]
        start = stop
    yield start, text[start:]


def _find_file(name_or_folder: str) -> Path | None:
    if Path(name_or_folder).is_dir():
        path = Path(name_or_folder, "tokenizer.json")
        return path if path.is_file() else None
    from huggingface_hub import hf_hub_download, try_to_load_from_cache
    from huggingface_hub.errors import RemoteEntryNotFoundError

    try:
        cached = try_to_load_from_cache(name_or_folder, "tokenizer.json")
        return Path(cached if isinstance(cached, str) else hf_hub_download(name_or_folder, "tokenizer.json"))
    except RemoteEntryNotFoundError:
        return None
    except Exception as error:  # a bad name, no such model, or one of the HTTP client's many errors
        raise WatermarkError(f"{name_or_folder!r} is neither a folder nor a model within reach: {error}") from error
