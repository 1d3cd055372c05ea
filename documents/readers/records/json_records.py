"""JSON Lines, JSON arrays and single objects. An object with a `text` is a record, and any other is searched."""

import re
from collections.abc import Iterator
from itertools import chain, islice
from typing import Any

from credid.documents.extracts import Extract, Origin, Unreadable
from credid.documents.prose import is_prose
from credid.documents.readers.markup.fragments import without_markup
from credid.documents.readers.records.json_values import split_values
from credid.documents.readers.records.nested_json import shown_key, texts_in
from credid.documents.sources import Source
from credid.pipeline.errors import InputError
from credid.pipeline.wire import strict_json
from credid.pipeline.wire.encodings import decode_text
from credid.pipeline.wire.records import checked_confidential, checked_id, checked_metadata, checked_text

LINES_SUFFIXES = (".jsonl", ".ndjson", ".jsonlines")
_OPENS_RECORDS = re.compile(r'\s*+(\[\s*+)?\{\s*+"')
_LINE_END = re.compile(r"\r\n?|\n")
_ABOUT = ("metadata", "origin", "skipped")  # members that speak of a record, as `credid read --json` writes them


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
    if source.suffix == ".json" and not _LINE_END.search(source.opening.strip()):
        return False
    values = list(islice(split_values(source.opening), 5))
    if not values or (values[0].in_array and source.suffix not in LINES_SUFFIXES):
        return False
    first_element = next((value.source for value in values if value.in_array), "")
    return not first_element.startswith("{") and not any(_is_pretty_printed(value.source) for value in values)


def _origin(source: Source, position: str, path: str = "") -> Origin:
    number = int(position[1:])
    if position.startswith(":"):
        return source.origin_at(line=number, part=path or None)
    return source.origin_at(part=", ".join(filter(None, (f"element {number}", path))))


def _record(value: dict[str, Any], source: Source, position: str, column: str | None) -> Extract:
    """`text` is the record's own word on what to audit, so prose beside it is only reported."""
    text, given_id = checked_text(_member(value, column or "text")), _member(value, "id")
    others = [
        f'its member "{shown_key(key, number)}" holds prose too; name it with --column to audit it'
        for number, (key, member) in enumerate(value.items(), 1)
        if column is None and isinstance(member, str) and member not in text and member != given_id and is_prose(member)
    ]
    return Extract(
        id=source.id_at(position) if given_id in (None, "") else source.given_id(checked_id(given_id)),
        text=text,
        metadata=checked_metadata(_member(value, "metadata")),
        origin=_origin(source, position),
    ).skipping(others)


def _nested(
    value: Any, source: Source, position: str, column: str | None, known: str
) -> Iterator[Extract | Unreadable]:
    given = _member(value, "id") if isinstance(value, dict) else None
    for path, found in texts_in(value, column):
        try:
            if not (known and (found in known or not is_prose(found))):
                text, unread = without_markup(checked_text(found))
                name, origin = source.id_at(f"{position}/{path}"), _origin(source, position, path)
                if isinstance(given, str | int) and given != "":
                    name = source.given_id(f"{checked_id(given)}/{path}", is_ours=True)
                yield Extract(id=name, text=text, origin=origin).skipping(unread)
        except InputError as error:
            yield source.fault_at(f"{position}/{path}", error)


def _texts(value: Any, source: Source, position: str, column: str | None) -> Iterator[Extract | Unreadable]:
    text = _member(value, column or "text") if isinstance(value, dict) else None
    if isinstance(text, str) and text.strip():
        yield _record(value, source, position, column)
        inner = {
            key: one for key, one in value.items() if not isinstance(one, str) and key.strip().casefold() not in _ABOUT
        }
        yield from _nested(inner, source, position, None, text) if column is None else ()
        return
    nested = _nested(value, source, position, column, "")
    if first := next(nested, None):
        yield from chain([first], nested)
    elif not isinstance(value, dict):
        raise InputError('it is JSON, but not an object such as {"id", "text"}')
    elif text is None:
        hint = "" if column else "; name the member that holds the text with --column"
        raise InputError(f'"{column or "text"}" is missing{hint}')
    else:
        checked_text(text)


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
            is_confidential = isinstance(value, dict) and checked_confidential(_member(value, "confidential"))
            for item in _texts(value, source, position, column):
                yield (
                    item.model_copy(update={"confidential": True})
                    if is_confidential and isinstance(item, Extract)
                    else item
                )
        except InputError as error:
            yield source.fault_at(position, error)
