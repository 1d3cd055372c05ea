"""A tokenizer as a stranger uploads it: what tells one from another, and how one may be faulty."""

import hashlib
import json
import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from credid.watermark.records import WatermarkError

_UNUSED = ("version", "padding", "truncation")
GROWTH_MAX = 64


@contextmanager
def failures_named(what: str = "the tokenizer cannot read a text") -> Iterator[None]:
    """The library raises a bare `Exception`, and on a panic not even that."""
    try:
        yield
    except BaseException as error:
        if type(error) is not Exception and type(error).__name__ != "PanicException":
            raise
        raise WatermarkError(f"{what}: {error}") from error


def _without_defaults(value: Any) -> Any:
    """New versions of the library add options that are off."""
    if isinstance(value, dict):
        return {name: _without_defaults(one) for name, one in value.items() if one is not None and one is not False}
    return [_without_defaults(one) for one in value] if isinstance(value, list) else value


def fingerprint_of(serialised: str) -> str:
    """It needs no library, so an evidence bundle checks the same for good."""
    parts = {name: part for name, part in json.loads(serialised).items() if name not in _UNUSED}
    tables = [parts["model"].pop(name, None) for name in ("vocab", "merges")]
    return hashlib.sha256(json.dumps([_without_defaults(parts), tables], sort_keys=True).encode()).hexdigest()


def _growth(normaliser: dict[str, Any]) -> int:
    own = len(normaliser.get("content") or normaliser.get("prepend") or " ")
    return math.prod(map(_growth, normaliser.get("normalizers", ())), start=own)


def refuse_swelling(serialised: str) -> None:
    """Replacements that feed one another could fill a reader's memory from one word."""
    if _growth(json.loads(serialised).get("normalizer") or {}) > GROWTH_MAX:
        raise WatermarkError(f"the tokenizer's replacements can make a text over {GROWTH_MAX} times as long")
