"""From a GGUF file's vocabulary to the JSON of the `tokenizers` library, so that it is read without llama.cpp.

Enrolled fingerprints are of this output, so it never changes for a file that it has once converted.
"""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from credid.watermark.records import WatermarkError
from credid.watermark.text.gguf.header import read_metadata
from credid.watermark.text.gguf.splits import SPLITS

_PREFIX = "tokenizer.ggml."
_UNKNOWN, _CONTROL, _USER_DEFINED = 2, 3, 4
_SPACE = "\u2581"
_BYTES = {"type": "ByteLevel", "add_prefix_space": False, "trim_offsets": False, "use_regex": False}
_OTHERWISE = "Enrol the Hugging Face model that it was made from: the GGUF file can then still mark."


def tokenizer_json(path: Path) -> str:
    given = {name.removeprefix(_PREFIX): one for name, one in read_metadata(path).items() if name.startswith(_PREFIX)}
    try:
        tokens, kind = list(given["tokens"]), given["model"]
        if kind not in _KINDS:
            raise WatermarkError(f"{path} has a tokenizer of the unknown kind {kind!r}. {_OTHERWISE}")
        if kind == "gpt2" and given.setdefault("pre", "default") not in SPLITS:
            raise WatermarkError(f"{path} splits text in the unknown way {given['pre']!r}. {_OTHERWISE}")
        described = _KINDS[kind](given)
    except KeyError as error:
        raise WatermarkError(f"{path} holds no whole tokenizer: it lacks {_PREFIX}{error.args[0]}") from None
    except (TypeError, AttributeError):
        raise WatermarkError(f"the tokenizer in {path} is damaged") from None
    described["model"] |= {"type": "BPE", "vocab": {token: index for index, token in enumerate(tokens)}}
    flags = {"single_word": False, "lstrip": False, "rstrip": False, "normalized": False}
    added = [
        {"id": index, "content": token, "special": role != _USER_DEFINED, **flags}
        for index, (token, role) in enumerate(zip(tokens, given.get("token_type", ()), strict=False))
        if role in (_UNKNOWN, _CONTROL, _USER_DEFINED)
    ]
    return json.dumps({"version": "1.0", "added_tokens": added, **described})


def _split(pattern: str) -> dict[str, Any]:
    return {"type": "Split", "pattern": {"Regex": pattern}, "behavior": "Isolated", "invert": False}


def _replace(old: str, new: str) -> dict[str, Any]:
    return {"type": "Replace", "pattern": {"String": old}, "content": new}


def _listed_merges(given: Mapping[str, Any]) -> list[list[str]]:
    return [[merge[: (gap := merge.find(" ", 1))], merge[gap + 1 :]] for merge in given["merges"]]


def _scored_merges(tokens: Sequence[str], scores: Sequence[float]) -> list[list[str]]:
    """SentencePiece joins whichever neighbours make the token with the best score."""
    known = set(tokens)
    best_first = [token for token, _ in sorted(zip(tokens, scores, strict=False), key=lambda pair: -pair[1])]
    halves = ([token[:cut], token[cut:]] for token in best_first for cut in range(len(token) - 1, 0, -1))
    return [pair for pair in halves if known.issuperset(pair)]


def _byte_level(given: Mapping[str, Any]) -> dict[str, Any]:
    split = SPLITS[given["pre"]]
    return {
        "pre_tokenizer": {"type": "Sequence", "pretokenizers": [*map(_split, split.patterns), _BYTES]},
        "decoder": _BYTES,
        "model": {"merges": _listed_merges(given), "ignore_merges": split.whole_words},
    }


def _by_character(merges: list[list[str]], opens_with_space: bool) -> dict[str, Any]:
    normalisers = [_replace(" ", _SPACE)]
    decoders = [_replace(_SPACE, " "), {"type": "ByteFallback"}, {"type": "Fuse"}]
    if opens_with_space:
        normalisers.insert(0, {"type": "Prepend", "prepend": _SPACE})
        decoders.append({"type": "Strip", "content": " ", "start": 1, "stop": 0})
    return {
        "normalizer": {"type": "Sequence", "normalizers": normalisers},
        "decoder": {"type": "Sequence", "decoders": decoders},
        "model": {"merges": merges, "byte_fallback": True},
    }


def _sentencepiece(given: Mapping[str, Any]) -> dict[str, Any]:
    return _by_character(_scored_merges(given["tokens"], given["scores"]), given.get("add_space_prefix", True))


def _gemma4(given: Mapping[str, Any]) -> dict[str, Any]:
    return _by_character(_listed_merges(given), opens_with_space=False) | {"pre_tokenizer": _split(r"\n+")}


_KINDS = {"gpt2": _byte_level, "llama": _sentencepiece, "gemma4": _gemma4}
