"""Telling a file's format: by its content where that is certain, and otherwise by its extension."""

import re

from credid.documents.readers.records.json_records import LINES_SUFFIXES, holds_records
from credid.documents.readers.sheets.layout import looks_like_table
from credid.documents.sources import Source
from credid.pipeline.errors import InputError
from credid.pipeline.wire.encodings import binary_kind

_BY_SUFFIX = {
    "json": " ".join((".json", *LINES_SUFFIXES)),
    "table": ".csv .tsv .tab",
    "web page": ".html .htm .xhtml",
    "drawing": ".svg",
    "mail": ".eml .emlx .mht .mhtml",
    "notebook": ".ipynb",
    "captions": ".srt .vtt .sbv",
    "subtitles": ".ass .ssa .smi .sami .ttml .dfxp",
    # Models write Markdown, so its signs are marked tokens like any other. Rendering it would delete evidence.
    "markdown": ".md .markdown",
}
_KIND_OF_SUFFIX = {suffix: kind for kind, suffixes in _BY_SUFFIX.items() for suffix in suffixes.split()}
_TOLD_BY_CONTENT = """.txt .pdf .rtf .epub .xml .mbox .msg .zip .tar .gz .tgz .bz2 .xz
    .doc .dot .docx .docm .dotx .xls .xlsx .xlsm .xlsb .xltx .ppt .pps .pptx .pptm .ppsx .potx
    .odt .ott .ods .odp .odg .fodt .fods .fodp .png .jpg .jpeg .gif .webp .bmp .tif .tiff .avif"""
SUFFIXES = tuple(sorted((*_KIND_OF_SUFFIX, *_TOLD_BY_CONTENT.split())))

MAILBOX_LINE = rb"From \S+ +\w{3},? [^\r\n]{0,40}\d\d:\d\d[^\r\n]*+[\r\n]+"
_SIGNATURES = {
    "zip": rb"PK(\x03\x04|\x05\x06)",
    "compound": rb"\xd0\xcf\x11\xe0",
    "compressed": rb"\x1f\x8b|BZh\d1AY&SY|\xfd7zXZ",
    "other archive": rb"7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd",
    "tar": rb"(?s:.{257})ustar(\0|  \0)",
    "picture": rb"(?s:....)ftypavif",
    "postscript": rb"%!PS|\xc5\xd0\xd3\xc6",
    "rtf": rb"(\xef\xbb\xbf)?\s*+\{\\rtf1",
    "mailbox": rb"(\xef\xbb\xbf)?\s*+" + MAILBOX_LINE + rb"[!-9;-~]+:",
}
_PROLOGUE = r"\s*+(<\?[^>]*>\s*+|<!--[^>]*>\s*+)*+"
_TAGGED = {
    "web page": _PROLOGUE + r"<(!doctype\s+html|html)\b",
    "flat opendocument": _PROLOGUE + r"<office:document\s",
    "flat word": _PROLOGUE + r"<(w:wordDocument|pkg:package)\s",
    "subtitles": _PROLOGUE + r"<(tt\s[^>]*/ttml|sami>)",
}
_OPENINGS = {
    "captions": r"\s*+(WEBVTT\b|\d+\s*[\r\n]\d+:\d\d:\d\d[,.]\d+ *-->)",
    "subtitles": r"\s*+\[Script Info\]",
    "notebook": r'\s*+\{\s*+"(cells"\s*:\s*\[\s*\{[^{]{0,200}"(cell_type|attachments)"|nbformat")',
}
_HEADERS = re.compile(r"\s*+((?:[!-9;-~]+:.*+\n(?:[ \t].*+\n)*+){2,}+)")
# A model that drafts a letter writes To and Subject, but none of these.
_MAIL_HEADER = re.compile(r"^(mime-version|message-id|received|content-transfer-encoding):", re.I | re.MULTILINE)


def _binary_kind(source: Source) -> str | None:
    known = binary_kind(source.head)
    # Some servers put a few bytes before a PDF's header.
    if known == "a PDF" or (source.suffix == ".pdf" and b"%PDF-" in source.head[:1024]):
        return "pdf"
    if known == "an image":
        return "picture"
    return next((kind for kind, signature in _SIGNATURES.items() if re.match(signature, source.head)), None)


def _is_mail(opening: str) -> bool:
    headers = _HEADERS.match(opening.replace("\r\n", "\n").replace("\r", "\n"))
    return bool(headers and _MAIL_HEADER.search(headers[1]))


def kind_of(source: Source, column: str | None) -> str:
    if kind := _binary_kind(source):
        return kind
    named = _KIND_OF_SUFFIX.get(source.suffix)
    if named == "markdown":
        return named
    # The parts of a message have encodings of their own, so the whole need not be text in any one.
    if _is_mail(source.head[:100_000].removeprefix(b"\xef\xbb\xbf").decode("latin-1")):
        return "mail"
    if not source.has_more and not source.opening.strip():
        raise InputError("the file is empty")
    if named not in (None, "json", "table"):
        return str(named)
    # Models write HTML too, so a .txt file keeps its tags.
    for kind, opening in (*_OPENINGS.items(), *(_TAGGED.items() if source.suffix != ".txt" else ())):
        if re.match(opening, source.opening, re.IGNORECASE):
            return kind
    if holds_records(source, column):
        return "json"
    if named == "table" or looks_like_table(source.opening, column):
        return "table"
    return named or "text"
