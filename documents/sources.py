"""One file, upload or pipe, read no further than its format needs."""

import hashlib
import io
from collections.abc import Iterator
from copy import copy
from functools import cached_property
from pathlib import PurePath
from typing import Any, BinaryIO

from credid.documents import limits
from credid.documents.extracts import Origin
from credid.documents.extracts import Unreadable as Unreadable
from credid.pipeline.errors import InputError
from credid.pipeline.wire.encodings import BOM, WIDE_ENCODINGS, decode_as, decode_text, detect_encoding
from credid.pipeline.wire.limits import MAX_ID_CHARS, MAX_RECORD_BYTES, MAX_TEXT_BYTES

MAX_DOCUMENT_BYTES = 64 * 1024 * 1024  # of a format that cannot be read in pieces
# The longest text still fits in UTF-32, with its mark.
_HEAD_BYTES = 4 * MAX_TEXT_BYTES + 8
_NAMES_KEPT = 200_000  # so that an endless stream of records does not fill the memory
TEXT_TOO_LONG = f"the text is too long; the limit is {MAX_TEXT_BYTES:,} bytes"


def spelled(name: str) -> str:
    """A file's name as valid Unicode, with an escape for each byte that is not UTF-8."""
    try:
        return name.encode(errors="surrogateescape").decode(errors="backslashreplace")
    except UnicodeEncodeError:
        return name.encode(errors="backslashreplace").decode()


def _shortened(name: str) -> str:
    """A name that is too long for an id keeps its end, after a digest that keeps it distinct."""
    if len(name) <= MAX_ID_CHARS:
        return name
    prefix = hashlib.sha256(name.encode()).hexdigest()[:12] + "~"
    return prefix + name[len(prefix) - MAX_ID_CHARS :]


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


class Names:
    """The names of the files in one run, from which ids are made, and the ids that records gave."""

    def __init__(self) -> None:
        self._last_copy: dict[str, int] = {}

    def keep(self, name: str) -> str:
        if len(self._last_copy) < _NAMES_KEPT:
            self._last_copy.setdefault(name, 1)
        return name

    def unique(self, name: str) -> str:
        free = name
        while free in self._last_copy:
            self._last_copy[name] += 1
            free = f"{name}~{self._last_copy[name]}"
        self._last_copy[free] = 1
        return free


class Source:
    """`name` makes ids, and `place` starts messages. Read past the head only once."""

    def __init__(self, name: str, place: str, stream: BinaryIO, size: int = 0, *, names: Names | None = None) -> None:
        self._names = names or Names()
        self.name, self.place = self._names.unique(spelled(name)), spelled(place)
        self.origin, self.budget = Origin(file=self.place), limits.Budget()
        self._open(name, stream, size)

    def _open(self, name: str, stream: BinaryIO, size: int) -> None:
        self.file_name, self.suffix = PurePath(name).name, PurePath(name).suffix.lower()
        self._stream, self._size, self._is_sought = stream, size, False
        self.head = stream.read(_HEAD_BYTES)
        self.has_more = len(self.head) == _HEAD_BYTES
        for cached in ("encoding", "opening"):
            vars(self).pop(cached, None)

    def member(self, name: str, stream: BinaryIO, size: int = 0) -> "Source":
        """A file inside this one. It shares the budget."""
        if len(self.origin.member) >= limits.MAX_DEPTH:
            raise InputError(f"it lies inside more files than the limit of {limits.MAX_DEPTH}")
        inner, name = copy(self), spelled(name)
        inner.name, inner.place = self._names.unique(f"{self.name}/{name}"), f"{self.place}/{name}"
        inner.origin = self.origin_at(member=(*self.origin.member, name))
        inner._open(name, stream, size)
        return inner

    def origin_at(self, **places: object) -> Origin:
        return self.origin.model_copy(update=places)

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
        return _shortened((self.name or "upload") + position)

    def given_id(self, name: str, *, is_ours: bool = False) -> str:
        """Programs match verdicts to their own JSON and CSV by its ids, so there an id stands even if it repeats."""
        return _shortened(self._names.unique(name)) if is_ours or self.origin.member else self._names.keep(name)

    def fault_at(self, position: str, error: Exception) -> Unreadable:
        return Unreadable(self.place + spelled(position), str(error))

    def whole(self) -> bytes:
        raw = self.head
        if self.has_more and self._size <= MAX_DOCUMENT_BYTES:
            if self._is_sought:
                self._stream.seek(len(raw))
            raw += self._stream.read(MAX_DOCUMENT_BYTES + 1 - len(raw))
        if max(self._size, len(raw)) > MAX_DOCUMENT_BYTES:
            raise InputError(f"the file is too large; the limit is {MAX_DOCUMENT_BYTES:,} bytes for its format")
        return raw

    def stream(self) -> BinaryIO:
        return io.BufferedReader(_Rejoined(self.head, self._stream))

    def seekable(self) -> BinaryIO:
        """A file on disk need not fit in memory. `whole` may follow."""
        if not (self._size and self._stream.seekable()):
            self._stream = io.BytesIO(self.whole())
        self._is_sought = True
        return self._stream

    def lines(self) -> Iterator[str | InputError]:
        """Each line with its line end, or the reason why it cannot be read."""
        is_wide = self.encoding in WIDE_ENCODINGS
        # Latin-1 keeps the bytes, so that each line can be decoded by itself.
        encoding = self.encoding if is_wide else "latin-1"
        reader = io.TextIOWrapper(self.stream(), encoding, "replace", "")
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
