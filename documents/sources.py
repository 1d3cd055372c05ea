"""One file, upload or pipe, read no further than its format needs."""

import hashlib
import io
from collections.abc import Iterator
from functools import cached_property
from pathlib import PurePath
from typing import Any, BinaryIO

from credid.documents.extracts import Origin
from credid.documents.extracts import Unreadable as Unreadable
from credid.pipeline.errors import InputError
from credid.pipeline.wire.encodings import BOM, WIDE_ENCODINGS, decode_as, decode_text, detect_encoding
from credid.pipeline.wire.limits import MAX_ID_CHARS, MAX_RECORD_BYTES, MAX_TEXT_BYTES

MAX_DOCUMENT_BYTES = 64 * 1024 * 1024  # of a format that cannot be read in pieces
# The longest text still fits in UTF-32, with its mark.
_HEAD_BYTES = 4 * MAX_TEXT_BYTES + 8
TEXT_TOO_LONG = f"the text is too long; the limit is {MAX_TEXT_BYTES:,} bytes"


def spelled(name: str) -> str:
    """A file's name as valid Unicode, with an escape for each byte that is not UTF-8."""
    try:
        return name.encode(errors="surrogateescape").decode(errors="backslashreplace")
    except UnicodeEncodeError:
        return name.encode(errors="backslashreplace").decode()


class _Rejoined(io.RawIOBase):
    """A pipe cannot seek back over the head."""

    def __init__(self, head: bytes, rest: BinaryIO) -> None:
        self._head, self._rest = io.BytesIO(head), rest

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        chunk = self._head.read(len(buffer)) or self._rest.read(len(buffer))
        buffer[: len(chunk)] = chunk
        return len(chunk)


class Source:
    """`name` makes ids, and `place` starts messages. Call `whole` or `lines`, once."""

    def __init__(self, name: str, place: str, stream: BinaryIO, size: int = 0) -> None:
        self.name, self.place = spelled(name), spelled(place)
        self.origin = Origin(file=self.place)
        self.suffix = PurePath(name).suffix.lower()
        self._stream, self._size = stream, size
        self.head = stream.read(_HEAD_BYTES)
        self.has_more = len(self.head) == _HEAD_BYTES

    @cached_property
    def encoding(self) -> str:
        # A character cut in two would rule out its own encoding.
        sample = self.head[: self.head.rfind(b"\n") + 1 or None] if self.has_more else self.head
        try:
            return detect_encoding(sample)
        except InputError:
            if sample.startswith(b'{"'):  # a damaged line must not condemn the others
                return "utf-8"
            raise

    @cached_property
    def opening(self) -> str:
        """The head as text, to tell the format by."""
        return decode_as(self.head, self.encoding).lstrip(BOM)

    def id_at(self, position: str = "") -> str:
        """A name that is too long keeps its end, after a digest that keeps it distinct."""
        full = (self.name or "upload") + position
        if len(full) <= MAX_ID_CHARS:
            return full
        prefix = hashlib.sha256(full.encode()).hexdigest()[:12] + "~"
        return prefix + full[len(prefix) - MAX_ID_CHARS :]

    def fault_at(self, position: str, error: Exception) -> Unreadable:
        return Unreadable(self.place + position, str(error))

    def whole(self) -> bytes:
        raw = self.head
        if self.has_more and self._size <= MAX_DOCUMENT_BYTES:
            raw += self._stream.read(MAX_DOCUMENT_BYTES + 1 - len(raw))
        if max(self._size, len(raw)) > MAX_DOCUMENT_BYTES:
            raise InputError(f"the file is too large; the limit is {MAX_DOCUMENT_BYTES:,} bytes for its format")
        return raw

    def lines(self) -> Iterator[str | InputError]:
        """Each line with its line end, or the reason why it cannot be read."""
        is_wide = self.encoding in WIDE_ENCODINGS
        # Latin-1 keeps the bytes, so that each line can be decoded by itself.
        encoding = self.encoding if is_wide else "latin-1"
        reader = io.TextIOWrapper(io.BufferedReader(_Rejoined(self.head, self._stream)), encoding, "replace", "")
        while line := reader.readline(MAX_RECORD_BYTES + 1):
            if len(line) > MAX_RECORD_BYTES:
                yield InputError(f"the line is too long; the limit is {MAX_RECORD_BYTES:,} bytes")
                while line and not line.endswith(("\n", "\r")):
                    line = reader.readline(MAX_RECORD_BYTES)
                continue
            try:
                yield (line if is_wide else self._decoded(line.encode("latin-1"))).lstrip(BOM)
            except InputError as error:
                yield error

    def _decoded(self, line: bytes) -> str:
        """Files get joined, and a long one may be ASCII throughout its head."""
        if self.encoding not in ("utf-8", "cp1252"):
            return decode_as(line, self.encoding)
        try:
            return line.decode()
        except UnicodeDecodeError:
            return decode_text(line, declared=self.encoding)
