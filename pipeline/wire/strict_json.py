"""JSON that means one thing to every reader."""

import json
from typing import Any

import rfc8785

from credid.pipeline.errors import InputError


class NotJSONError(InputError):
    """The input is not JSON at all, as opposed to JSON that is refused."""


def _unique_members(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    members = dict(pairs)
    # Parsers disagree on which of two equal names wins, so a signature could cover the one that a reader ignores.
    if len(members) != len(pairs):
        raise InputError("a JSON object has the same name twice")
    return members


def loads(source: str | bytes) -> Any:
    """Parse unverified JSON. Raises `InputError` and nothing else."""
    try:
        text = source.decode() if isinstance(source, bytes) else source
        return json.loads(text, object_pairs_hook=_unique_members)
    except json.JSONDecodeError as error:
        raise NotJSONError(f"not JSON: {error.msg} at line {error.lineno}, column {error.colno}") from None
    except UnicodeDecodeError:
        raise NotJSONError("not JSON: the bytes are not UTF-8") from None
    except RecursionError:
        raise InputError("the JSON is nested too deeply") from None
    except ValueError:
        raise InputError("the JSON holds a number with too many digits") from None


def canonical(value: Any) -> bytes:
    """The RFC 8785 form."""
    try:
        return rfc8785.dumps(value)
    except (rfc8785.CanonicalizationError, UnicodeError, RecursionError):
        raise InputError(
            "it has no RFC 8785 form (NaN, infinity, an integer beyond 2^53, a lone surrogate or deep nesting)"
        ) from None
