"""Digests of texts and documents."""

import hashlib
from collections.abc import Mapping
from typing import Any

from credid.pipeline.wire.strict_json import canonical


def text_sha256(text: str) -> str:
    """What a verdict calls the submitted text. A lone surrogate still gets a digest, to name its rejection."""
    return hashlib.sha256(text.encode("utf-8", "surrogatepass")).hexdigest()


def document_sha256(document: Mapping[str, Any]) -> str:
    return hashlib.sha256(canonical(document)).hexdigest()
