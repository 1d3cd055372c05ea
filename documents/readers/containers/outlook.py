"""Outlook's .msg files, whose properties are streams of a compound file (MS-OXMSG)."""

import struct
from typing import Any

import compressed_rtf

from credid.documents import limits
from credid.documents.contents import Contents, Embedded
from credid.documents.readers.containers.mail import best_of, in_a_row, read_plain_body, with_subject
from credid.documents.readers.markup.web_pages import read_html
from credid.documents.readers.office.rich_text import read_rtf
from credid.pipeline.wire.encodings import decode_text

PROPERTIES = "__properties_version1.0"
_SUBJECT, _PLAIN, _RTF, _HTML = "0037", "1000", "1009", "1013"
_DATA, _SHORT_NAME, _NAME, _CONTENT_ID = "3701", "3704", "3707", "3712"
_CODE_PAGE = struct.pack("<HH", 0x0003, 0x3FFD)


class _Storage:
    """A message or an attachment."""

    def __init__(self, file: Any, path: str, code_page: str | None = None) -> None:
        self._file, self.path = file, path
        fixed = self._stream(PROPERTIES)
        at = fixed.find(_CODE_PAGE)
        self.code_page = f"cp{struct.unpack_from('<I', fixed, at + 8)[0]}" if at >= 0 else code_page

    def _stream(self, name: str) -> bytes:
        return bytes(self._file.openstream(self.path + name).read()) if self._file.exists(self.path + name) else b""

    def binary(self, tag: str) -> bytes:
        return self._stream(f"__substg1.0_{tag}0102")

    def text(self, tag: str) -> str:
        if wide := self._stream(f"__substg1.0_{tag}001F"):
            return wide.decode("utf-16-le", "replace").rstrip("\0")
        narrow = (self._stream(f"__substg1.0_{tag}001E") or self.binary(tag)).rstrip(b"\0")
        return decode_text(narrow, self.code_page) if narrow.strip() else ""

    def attachments(self) -> list["_Storage"]:
        folders = ("/".join(path) for path in self._file.listdir(streams=False, storages=True))
        inner = (path for path in folders if path.startswith(f"{self.path}__attach_"))
        return [_Storage(self._file, f"{one}/", self.code_page) for one in inner if "/" not in one[len(self.path) :]]

    def message(self) -> "_Storage | None":
        path = f"{self.path}__substg1.0_{_DATA}000D/"
        return _Storage(self._file, path, self.code_page) if self._file.exists(path + PROPERTIES) else None


def _read_message(message: _Storage, depth: int) -> Contents:
    versions = [read_plain_body(message.text(_PLAIN))]
    if html := message.text(_HTML):
        versions.append(read_html(html, is_mail=True))
    elif rich := message.binary(_RTF):
        versions.append(read_rtf(compressed_rtf.decompress(rich)))
    contents = with_subject(in_a_row([best_of(versions)]), message.text(_SUBJECT))
    for number, attachment in enumerate(message.attachments(), 1):
        raw, inner = attachment.binary(_DATA), attachment.message()
        name = attachment.text(_NAME) or attachment.text(_SHORT_NAME) or f"attachment {number}"
        if inner and depth < limits.MAX_DEPTH:
            contents.files.append(Embedded(f"message {number}", _read_message(inner, depth + 1)))
        elif inner or not raw:
            kind = "is nested too deeply" if inner else "is a link or an embedded object"
            contents.unread.append(f"attachment {number} {kind}, and was not read")
        elif attachment.text(_CONTENT_ID) and name.lower().endswith((".png", ".jpg", ".jpeg", ".gif")):
            contents.picture(raw)
        else:
            contents.files.append(Embedded(name, raw))
    return contents


def read_outlook(file: Any) -> Contents:
    return _read_message(_Storage(file, ""), 0)
