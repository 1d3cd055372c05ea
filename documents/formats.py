"""Each format's reader, and how what it found becomes texts."""

import io
from collections.abc import Callable, Iterable, Iterator
from importlib import import_module
from typing import Any

from credid.documents.contents import Contents, Embedded, require
from credid.documents.extracts import Extract, Unreadable
from credid.documents.kinds import kind_of
from credid.documents.limits import StoppedError
from credid.documents.prose import counted, well_formed
from credid.documents.readers.containers import archives
from credid.documents.readers.markup.plain import add_markdown_pictures, read_text
from credid.documents.readers.pages.pictures import read_pictures
from credid.documents.readers.records.json_records import read_json
from credid.documents.readers.sheets.tables import read_sheet, read_table
from credid.documents.sources import Source
from credid.pipeline.errors import InputError
from credid.pipeline.wire.records import checked_text

Items = Iterator[Extract | Unreadable]

# Readers from bytes to `Contents`: what messages call the file, the reader, and the extra that it needs.
_DOCUMENTS = {
    "compound": ("the Office file (.doc, .xls, .ppt or .msg)", "office.compound_files.read_compound", "documents"),
    "drawing": ("the drawing", "markup.web_pages.read_drawing", ""),
    "captions": ("the subtitle file", "markup.subtitles.read_captions", ""),
    "e-book": ("the e-book", "markup.books.read_book", ""),
    "flat opendocument": ("the OpenDocument file", "office.opendocument.read_flat", ""),
    "flat word": ("the Word file", "office.word_files.read_flat", ""),
    "mail": ("the message", "containers.mail.read_mail", ""),
    "notebook": ("the notebook", "records.notebooks.read_notebook", ""),
    "opendocument": ("the OpenDocument file", "office.opendocument.read_opendocument", ""),
    "rtf": ("the RTF file", "office.rich_text.read_rtf", "documents"),
    "slides": ("the .pptx file", "office.slides.read_slides", ""),
    "subtitles": ("the subtitle file", "markup.subtitles.read_subtitles", "documents"),
    "web page": ("the page", "markup.web_pages.read_page", ""),
    "word": ("the .docx file", "office.word_files.read_word", ""),
    "workbook": ("the workbook", "sheets.workbooks.read_xlsx", "documents"),
}
_REFUSED = {
    "other archive": "7z, RAR and Zstandard archives are not read; unpack it, and give the folder",
    "postscript": "PostScript is not read; save it as PDF",
}
_HELD_BACK = 100  # texts from the files inside a document, while its own wait for them


def _read_with(reader: str, raw: bytes) -> Any:
    """In the child, so that the parent never loads the libraries."""
    module, _, function = reader.rpartition(".")
    return getattr(import_module(f"credid.documents.readers.{module}"), function)(raw)


def _contents(source: Source, kind: str) -> Contents:
    if kind == "text":
        return read_text(source)
    if kind == "markdown":
        return add_markdown_pictures(read_text(source))
    if kind == "pdf":
        from credid.documents.readers.pages.pdfs import read_pdf

        return read_pdf(source.whole(), source.budget)
    if kind == "picture":
        return read_pictures([source.whole()], source.budget, is_whole_file=True)
    what, reader, extra = _DOCUMENTS[kind]
    if extra:
        require(extra)
    contents: Contents = source.budget.run(what, _read_with, reader, source.whole())
    return contents


def _own_texts(source: Source, contents: Contents, column: str | None) -> Items:
    parts = contents.texts()
    labels = tuple(name for name in contents.asides if name not in {part.name for part in parts})
    for part in parts:
        position = f"#{part.name.replace(' ', '-')}" if part.name else ""
        origin = source.origin_at(part=part.name or None, page=part.page, last_page=part.last_page)
        try:
            text = checked_text(well_formed(part.text))
            yield Extract(id=source.id_at(position), text=text, origin=origin, labels=labels * (part is parts[0]))
        except InputError as error:
            yield source.fault_at(position, error)
    for sheet in contents.sheets:
        yield from read_sheet(source, sheet, column)


def _members(source: Source, members: Iterable[archives.Member], column: str | None) -> Items:
    try:
        for name, opener, size in members:
            try:
                with opener() as stream:
                    yield from _read(source.member(name, stream, size), column)
            except (InputError, StoppedError) as error:
                yield source.fault_at(f"/{name}", error)
    except (InputError, StoppedError) as error:
        yield source.fault_at("", error)


def _embedded(source: Source, files: list[Embedded], column: str | None) -> Items:
    try:
        source.budget.spend(sum(len(data) for _, data in files if isinstance(data, bytes)), len(files))
    except StoppedError as error:
        yield source.fault_at("", error)
        return
    for name, data in files:
        try:
            if isinstance(data, bytes):
                yield from _read(source.member(name, io.BytesIO(data), len(data)), column)
            else:
                yield from _document(source.member(name, io.BytesIO()), data, column)
        except InputError as error:
            yield source.fault_at(f"/{name}", error)


def _document(source: Source, contents: Contents, column: str | None) -> Items:
    if contents.pictures:
        contents.take_in(read_pictures(contents.pictures, source.budget), "pictures")
    # The files inside are read first, so that the file's own verdict can say if one of them could not be.
    held: list[Extract | Unreadable] = []
    faults, has_items = 0, False
    for item in _embedded(source, contents.files, column) if contents.files else ():
        faults += isinstance(item, Unreadable) or bool(item.skipped)
        has_items = True
        held.append(item)
        if len(held) > _HELD_BACK:
            yield from held
            held = []
    notes = [*contents.unread, *[f"{counted(faults, 'part')} of the files inside it went unread"] * bool(faults)]
    has_text = False
    for item in _own_texts(source, contents, column):
        has_text |= isinstance(item, Extract)
        yield item.skipping(notes) if isinstance(item, Extract) else item
        has_items = True
    if not has_text and (contents.unread or not has_items):
        empty = "no cell holds prose; name a column with --column" if contents.sheets else "the text is empty"
        yield Unreadable(source.place, "; ".join(list(dict.fromkeys(contents.unread))[:5]) or empty)
    yield from held


_CONTAINERS: dict[str, Callable[[Source], Iterator[archives.Member]]] = {
    "compressed": archives.decompressed,
    "mailbox": archives.messages,
    "tar": archives.tar_members,
}


def _items(source: Source, column: str | None) -> Items:
    kind = kind_of(source, column)
    if kind in _REFUSED:
        raise InputError(_REFUSED[kind])
    if kind == "zip":
        archive = archives.open_zip(source)
        if (kind := archives.zip_kind(archive.namelist())) == "archive":
            return _members(source, archives.zip_members(source, archive), column)
    if kind in _CONTAINERS:
        return _members(source, _CONTAINERS[kind](source), column)
    if kind in ("json", "table"):
        return (read_json if kind == "json" else read_table)(source, column)
    return _document(source, _contents(source, kind), column)


def _read(source: Source, column: str | None) -> Items:
    try:
        items = _items(source, column)
        yield next(items, Unreadable(source.place, "the file holds no texts"))
        yield from items
    except (InputError, StoppedError) as error:
        yield source.fault_at("", error)


def read_source(source: Source, column: str | None) -> Items:
    """At least one item: a source with no text is a fault, so that it shows in the exit status."""
    return source.budget.timing(_read(source, column))
