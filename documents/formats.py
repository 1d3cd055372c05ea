"""Choosing the reader for a source: by its content where that is certain, and otherwise by its extension."""

import re
from collections.abc import Iterator

from credid.documents.extracts import Extract
from credid.documents.json_records import LINES_SUFFIXES, holds_records, read_json
from credid.documents.sources import TEXT_TOO_LONG, Source, Unreadable
from credid.documents.table_layout import looks_like_table
from credid.documents.tables import read_table
from credid.pipeline.errors import InputError
from credid.pipeline.wire.encodings import binary_kind, decode_text
from credid.pipeline.wire.records import checked_text

_JSON_SUFFIXES = (".json", *LINES_SUFFIXES)
_TABLE_SUFFIXES = (".csv", ".tsv", ".tab")
_PAGE_SUFFIXES = (".html", ".htm", ".xhtml")
# Models write Markdown, so its signs are marked tokens like any other. Rendering it would delete evidence.
_MARKDOWN_SUFFIXES = (".md", ".markdown")
_OTHER_SUFFIXES = (".txt", ".pdf", ".docx")
SUFFIXES = tuple(sorted((*_JSON_SUFFIXES, *_TABLE_SUFFIXES, *_PAGE_SUFFIXES, *_MARKDOWN_SUFFIXES, *_OTHER_SUFFIXES)))

_PAGE = re.compile(r"\s*+(<\?xml[^>]*>\s*+)?(<!--[^>]*>\s*+)*+<(!doctype\s+html|html)\b", re.IGNORECASE)
_REFUSED = {
    b"{\\rtf1": "RTF files (.rtf) are not read; save it as .docx or text",
    b"\xd0\xcf\x11\xe0": "old or password-protected Office files (.doc, .xls) are not read; save it as .docx or CSV",
}


def _binary_document(source: Source) -> str | None:
    # Some servers put a few bytes before a PDF's header.
    if binary_kind(source.head) == "a PDF" or (source.suffix == ".pdf" and b"%PDF-" in source.head[:1024]):
        from credid.documents.pdfs import pdf_text

        return pdf_text(source.whole())
    if source.head.startswith(b"PK\x03\x04"):
        from credid.documents.word_files import word_text

        return word_text(source.whole())
    for signature, reason in _REFUSED.items():
        if source.head.startswith(signature):
            raise InputError(reason)
    return None


def _text_document(source: Source) -> str:
    is_named_as_text = source.suffix in (".txt", *_MARKDOWN_SUFFIXES)
    if source.suffix in _PAGE_SUFFIXES or (not is_named_as_text and _PAGE.match(source.opening)):
        from credid.documents.web_pages import page_text

        return page_text(source.whole())
    if source.has_more:
        raise InputError(TEXT_TOO_LONG)
    return decode_text(source.head)


def _items(source: Source, column: str | None) -> Iterator[Extract | Unreadable]:
    text = _binary_document(source)
    if text is None and source.suffix not in (*_PAGE_SUFFIXES, *_MARKDOWN_SUFFIXES):
        if not source.has_more and not source.opening.strip():
            raise InputError("the file is empty")
        if holds_records(source, column):
            return read_json(source, column)
        if source.suffix in _TABLE_SUFFIXES or looks_like_table(source.opening, column):
            return read_table(source, column)
        if source.suffix in _JSON_SUFFIXES:
            return read_json(source, column)
    text = checked_text(_text_document(source) if text is None else text)
    return iter([Extract(id=source.id_at(), text=text, origin=source.origin)])


def read_source(source: Source, column: str | None) -> Iterator[Extract | Unreadable]:
    """At least one item: a source with no text is a fault, so that it shows in the exit status."""
    try:
        items = _items(source, column)
        yield next(items, Unreadable(source.place, "the file holds no texts"))
        yield from items
    except InputError as error:
        yield source.fault_at("", error)
