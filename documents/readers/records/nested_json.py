"""The texts in JSON of any shape, such as the exports of chat programs."""

import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from credid.documents.prose import is_prose
from credid.pipeline.errors import InputError

MAX_DEPTH = 64
_MESSAGE_KEYS = ("text", "content", "parts", "text_entities")
_PLAIN_KEY = re.compile(r"[\w-]{1,40}")


def shown_key(key: str, number: int) -> str:
    """A key may be a sentence, and ids and messages must not quote one."""
    return key if _PLAIN_KEY.fullmatch(key) else f"member-{number}"


def _piece(value: Any) -> str | None:
    text = value.get("text") if isinstance(value, dict) else value
    return text if isinstance(text, str) else None


def _message(pieces: list[Any]) -> str:
    """A list of pieces is one message, cut at each citation, link or change of style."""
    texts = [text for text in map(_piece, pieces) if text]
    is_styled = len({type(one) for one in pieces}) > 1 or any(
        isinstance(one, dict) and one.get("type") == "plain" for one in pieces
    )
    whole = texts[:1]
    for text in texts[1:]:
        runs_on = is_styled or whole[-1][-1].isspace() or text[0].isspace() or text[0] in ".,;:!?)"
        whole += ["\n\n" * (not runs_on), text]
    return "".join(whole)


def _repaired(text: str) -> str:
    """Meta's exports write each byte of UTF-8 as a character."""
    with suppress(UnicodeError):
        return text.encode("latin-1").decode()
    return text


def _strings(value: Any, path: tuple[str, ...], key: str, column: str | None) -> Iterator[tuple[tuple[str, ...], str]]:
    if len(path) > MAX_DEPTH:
        raise InputError(f"the JSON is nested deeper than the limit of {MAX_DEPTH}")
    is_named = key == column if column else key in _MESSAGE_KEYS and len(path) > 1
    if isinstance(value, str):
        if value.strip() and (is_named or (not column and is_prose(value))):
            yield path, _repaired(value)
    elif isinstance(value, list):
        is_message = key in _MESSAGE_KEYS
        if is_message and (text := _message(value)).strip() and (is_named or not column or column == "text"):
            yield path, text
        for number, element in enumerate(value, 1):
            if is_message and _piece(element) is not None:
                element = {k: v for k, v in element.items() if k != "text"} if isinstance(element, dict) else None
            yield from _strings(element, (*path, str(number)), "" if is_message else key, column)
    elif isinstance(value, dict):
        # Exports often give one message in two forms, side by side.
        beside = set()
        for number, (name, member) in enumerate(value.items(), 1):
            for place, text in _strings(member, (*path, shown_key(name, number)), name.strip().casefold(), column):
                is_beside = len(place) == len(path) + 1
                if text.strip() not in beside:
                    yield place, text
                if is_beside:
                    beside.add(text.strip())


def texts_in(value: Any, column: str | None) -> Iterator[tuple[str, str]]:
    """Each message and each other string of prose, with its path. `column` keeps only the members of that name."""
    for path, text in _strings(value, (), "", column and column.strip().casefold()):
        if path:
            yield "/".join(path), text
