"""JSON Lines, JSON arrays and single objects."""

import re
from collections.abc import Iterator
from itertools import islice
from typing import Any

from credid.documents.extracts import Extract
from credid.documents.json_values import split_values
from credid.documents.sources import Source, Unreadable
from credid.pipeline.errors import InputError
from credid.pipeline.wire import strict_json
from credid.pipeline.wire.encodings import decode_text
from credid.pipeline.wire.records import checked_id, checked_metadata, checked_text

LINES_SUFFIXES = (".jsonl", ".ndjson", ".jsonlines")
_OPENS_RECORDS = re.compile(r'\s*+(\[\s*+)?\{\s*+"')
_LINE_END = re.compile(r"\r\n?|\n")


def _member(fields: dict[str, Any], name: str) -> Any:
    if name in fields:
        return fields[name]
    return next((value for key, value in fields.items() if key.strip().casefold() == name.casefold()), None)


def _parsed(source: str) -> Any:
    try:
        return strict_json.loads(source)
    except InputError:
        return None


def holds_records(source: Source, column: str | None) -> bool:
    """For a file not named as JSON. Models write JSON too, so in a .txt file the objects must hold a text."""
    if not _OPENS_RECORDS.match(source.opening):
        return False
    if source.has_more:
        return True
    values = [value.source for value in islice(split_values(source.opening), 20)]
    objects = [one for one in map(_parsed, values) if isinstance(one, dict)]
    if source.suffix == ".txt":
        objects = [one for one in objects if _member(one, column or "text") is not None]
    return bool(objects) and (2 * len(objects) > len(values) or all(value.startswith("{") for value in values))


def _is_pretty_printed(source: str) -> bool:
    return source.startswith(("{\n", "{\r")) or (bool(_LINE_END.search(source)) and _parsed(source) is not None)


def _is_one_to_a_line(source: Source) -> bool:
    """Judged on several values, since the first may be damaged."""
    values = list(islice(split_values(source.opening), 5))
    if not values or (values[0].in_array and source.suffix not in LINES_SUFFIXES):
        return False
    first_element = next((value.source for value in values if value.in_array), "")
    return not first_element.startswith("{") and not any(_is_pretty_printed(value.source) for value in values)


def _submission(value: Any, source: Source, position: str, column: str | None) -> Extract:
    if not isinstance(value, dict):
        raise InputError('it is JSON, but not an object such as {"id", "text"}')
    text, given_id = _member(value, column or "text"), _member(value, "id")
    if text is None:
        hint = "" if column else "; name the member that holds the text with --column"
        raise InputError(f'"{column or "text"}" is missing{hint}')
    return Extract(
        id=source.id_at(position) if given_id in (None, "") else checked_id(given_id),
        text=checked_text(text),
        metadata=checked_metadata(_member(value, "metadata")),
        origin=source.origin,
    )


def _by_line(source: Source) -> Iterator[tuple[str, str | InputError]]:
    for number, line in enumerate(source.lines(), 1):
        if isinstance(line, InputError):
            yield f":{number}", line
        elif content := line.strip().strip(",\x1a"):
            yield f":{number}", content


def _by_value(source: Source) -> Iterator[tuple[str, str | InputError]]:
    text = decode_text(source.whole())
    line, counted_to, element = 1, 0, 0
    for value in split_values(text):
        line += len(_LINE_END.findall(text, counted_to, value.start))
        counted_to, element = value.start, element + value.in_array
        yield f"#{element}" if value.in_array else f":{line}", value.source


def read_json(source: Source, column: str | None) -> Iterator[Extract | Unreadable]:
    for position, document in _by_line(source) if _is_one_to_a_line(source) else _by_value(source):
        try:
            if isinstance(document, InputError):
                raise document
            value = strict_json.loads(document)
            if isinstance(value, str) and position.startswith("#"):
                value = {column or "text": value}
            yield _submission(value, source, position, column)
        except InputError as error:
            yield source.fault_at(position, error)
