"""The text of a .docx file, with its tracked changes accepted."""

import io
import re
import zipfile
import zlib
from typing import Any

from lxml import etree

from credid.documents.sources import MAX_DOCUMENT_BYTES, TEXT_TOO_LONG
from credid.pipeline.errors import InputError
from credid.pipeline.wire.limits import MAX_TEXT_BYTES

_BODY = re.compile(r"word/document\d*\.xml")
_NOTES = ("word/footnotes.xml", "word/endnotes.xml")
# Deleted text, the second copy of each text box, tab stops, and phonetic guides.
_UNSEEN = {"del", "moveFrom", "Fallback", "pPr", "rt"}
_CHARACTERS = {"tab": "\t", "ptab": "\t", "br": "\n", "cr": "\n", "noBreakHyphen": "-"}
_OTHER_ARCHIVES = {
    "xl/workbook.xml": "Excel workbooks (.xlsx) are not read; save the sheet as CSV",
    "ppt/presentation.xml": "PowerPoint files (.pptx) are not read; save it as PDF",
    "content.xml": "OpenDocument files (.odt, .ods) are not read; save it as .docx or CSV",
    "META-INF/container.xml": "e-books (.epub) are not read; save it as PDF or text",
}


class _Paragraphs:
    """A parser target. Word splits a sentence, even a word, into runs, which join with nothing between them."""

    def __init__(self) -> None:
        self.found: list[str] = []
        self._runs: list[str] = []
        self._unseen = self._length = 0
        self._in_text = False

    def doctype(self, *_: object) -> None:
        raise InputError("the .docx file declares XML entities, which Word never does")

    def start(self, tag: str, _: Any) -> None:
        name = tag.rpartition("}")[2]
        self._unseen += name in _UNSEEN
        self._in_text = name == "t"
        if name in _CHARACTERS:
            self._write(_CHARACTERS[name])
        elif name == "p" and self._runs:  # a text box inside a paragraph
            self._end_paragraph()

    def end(self, tag: str) -> None:
        name = tag.rpartition("}")[2]
        self._unseen -= name in _UNSEEN
        self._in_text = False
        if name == "p":
            self._end_paragraph()

    def data(self, text: str) -> None:
        if self._in_text:
            self._write(text)

    def close(self) -> None:
        """lxml requires it."""

    def _write(self, text: str) -> None:
        if not self._unseen:
            self._runs.append(text)
            self._count(len(text))

    def _end_paragraph(self) -> None:
        if not self._unseen:
            self.found.append("".join(self._runs))
            self._runs.clear()
            self._count(1)

    def _count(self, characters: int) -> None:
        self._length += characters
        if self._length > MAX_TEXT_BYTES + 1:
            raise InputError(TEXT_TOO_LONG)


def _part_text(archive: zipfile.ZipFile, name: str) -> str:
    entry = archive.getinfo(name)
    # zipfile stops at the declared size, but only for these two methods does it inflate a piece at a time.
    if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) or entry.flag_bits & 1:
        raise InputError("the .docx file is encrypted, or compressed in a way that Word does not use")
    if entry.file_size > MAX_DOCUMENT_BYTES:
        raise InputError(f"the .docx file unpacks to {entry.file_size:,} bytes; the limit is {MAX_DOCUMENT_BYTES:,}")
    target: Any = _Paragraphs()
    parser = etree.XMLParser(target=target, resolve_entities=False, no_network=True)
    with archive.open(entry) as part:
        while chunk := part.read(65_536):
            parser.feed(chunk)
    parser.close()
    lines = "\n".join(target.found).strip("\n")
    # Text that was pasted in brings its blank lines as empty paragraphs. Typed text has none.
    return lines if "\n\n" in lines and "" in target.found else "\n\n".join(filter(None, target.found))


def word_text(raw: bytes) -> str:
    """The body, tables included, and then the notes. Any other zip archive is refused by name."""
    try:
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            names = archive.namelist()
            body = next(filter(_BODY.fullmatch, names), None)
            if body is None:
                reasons = (reason for name, reason in _OTHER_ARCHIVES.items() if name in names)
                raise InputError(next(reasons, "zip archives are not read; unpack it, and give the folder"))
            parts = [_part_text(archive, name) for name in (body, *_NOTES) if name in names]
    except (zipfile.BadZipFile, zlib.error, etree.XMLSyntaxError, EOFError, ValueError, NotImplementedError):
        raise InputError("the .docx or zip file is damaged or incomplete") from None
    return "\n\n".join(part for part in parts if part.strip())
