"""The files in a zip or tar archive, a compressed file or a mailbox. Nothing is written to disk."""

import bz2
import gzip
import io
import lzma
import re
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import PurePosixPath
from typing import IO, Any, BinaryIO, NamedTuple

from credid.documents.folders import CLUTTER
from credid.documents.kinds import MAILBOX_LINE
from credid.documents.limits import Budget, StoppedError
from credid.documents.sources import MAX_DOCUMENT_BYTES, Source
from credid.pipeline.errors import InputError

_DAMAGE = (zipfile.BadZipFile, tarfile.TarError, zlib.error, lzma.LZMAError, EOFError, OSError, ValueError)
_LONGEST_INDEX = 8 * 1024 * 1024  # bytes of a zip's directory, or of a tar member's header
_TOO_LARGE = f"the file is too large; the limit is {MAX_DOCUMENT_BYTES:,} bytes for its format"
_UTF8_NAME, _ENCRYPTED = 0x800, 0x1  # flags of a zip entry
_PACKAGES = {
    r"word/document\d*\.xml": "word",
    r"xl/workbook\.(xml|bin)": "workbook",
    r"ppt/presentation\.xml": "slides",
    r"META-INF/container\.xml": "e-book",
}
_MAILBOX_LINE = re.compile(rb"(\xef\xbb\xbf)?" + MAILBOX_LINE)
_ESCAPED_FROM = re.compile(rb">+From ")


class Member(NamedTuple):
    name: str
    open: Callable[[], BinaryIO]
    size: int = 0


@contextmanager
def _undamaged() -> Iterator[None]:
    try:
        yield
    except (*_DAMAGE, NotImplementedError, OverflowError, RecursionError):
        raise StoppedError("the archive is damaged or incomplete") from None


class _Metered(io.RawIOBase):
    """Sizes that an archive declares may be false, so what comes out is counted."""

    def __init__(self, stream: IO[bytes] | io.BufferedIOBase, budget: Budget | None) -> None:
        self._stream, self._budget = stream, budget

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        with _undamaged():
            chunk = self._stream.read(min(len(buffer), 65_536))
        if self._budget:
            self._budget.spend(len(chunk))
        buffer[: len(chunk)] = chunk
        return len(chunk)


def _metered(stream: IO[bytes] | io.BufferedIOBase, budget: Budget | None) -> BinaryIO:
    return io.BufferedReader(_Metered(stream, budget))


class _ShortReads:
    """zipfile loads its whole directory at once, at many times its size in memory."""

    def __init__(self, stream: BinaryIO) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def read(self, size: int = -1) -> bytes:
        if size > _LONGEST_INDEX:
            raise InputError(f"its list of files is longer than the limit of {_LONGEST_INDEX:,} bytes; unpack it first")
        return self._stream.read(size)


def _is_clutter(name: str) -> bool:
    return any(CLUTTER.fullmatch(part) for part in PurePosixPath(name).parts if part != "..")


def open_zip(source: Source) -> zipfile.ZipFile:
    stream: Any = _ShortReads(source.seekable())
    try:
        return zipfile.ZipFile(stream)
    except (*_DAMAGE, NotImplementedError):
        raise InputError("the zip or Office file is damaged or incomplete") from None


def zip_kind(names: list[str]) -> str:
    """Many formats are zip archives, and their inner files make no sense one by one."""
    for pattern, kind in _PACKAGES.items():
        if any(map(re.compile(pattern).fullmatch, names)):
            return kind
    if "content.xml" in names and {"mimetype", "META-INF/manifest.xml"} & set(names):
        return "opendocument"
    if any(name.endswith(".iwa") for name in names):
        raise InputError("Pages, Numbers and Keynote files are not read; export it as PDF or for Office")
    if "[Content_Types].xml" in names:
        raise InputError("this kind of Office file (such as .xps or .vsdx) is not read; save it as PDF")
    return "archive"


def _unzipped(raw: bytes, name: str) -> bytes:
    return zipfile.ZipFile(io.BytesIO(raw)).read(name)


def _open_entry(source: Source, archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> BinaryIO:
    if entry.flag_bits & _ENCRYPTED:
        raise InputError("it is encrypted; unpack it with its password")
    if entry.compress_type in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        with _undamaged():
            return _metered(archive.open(entry), source.budget)
    if entry.compress_type not in (zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA):
        raise InputError("it is compressed by a method that is not read, such as Deflate64; unpack it first")
    # For these methods zipfile inflates without bound, whatever size is declared.
    if entry.file_size > MAX_DOCUMENT_BYTES:
        raise InputError(_TOO_LARGE)
    source.budget.spend(entry.file_size)
    return io.BytesIO(source.budget.run("the archive", _unzipped, source.whole(), entry.filename))


def _entry_name(entry: zipfile.ZipInfo) -> str:
    name = entry.filename
    # macOS and Linux write UTF-8 without saying so.
    with suppress(UnicodeError):
        name = name if entry.flag_bits & _UTF8_NAME else name.encode("cp437").decode()
    return name.replace("\\", "/")


def zip_members(source: Source, archive: zipfile.ZipFile) -> Iterator[Member]:
    named = ((_entry_name(entry), entry) for entry in archive.infolist())
    entries = [(name, entry) for name, entry in named if not (name.endswith("/") or _is_clutter(name))]
    source.budget.expect(sum(entry.file_size for _, entry in entries), len(entries))
    source.budget.spend(members=len(entries))
    for name, entry in entries:
        yield Member(name, partial(_open_entry, source, archive, entry), entry.file_size)


class _TarEntry(tarfile.TarInfo):
    @classmethod
    def frombuf(cls, buf: bytes | bytearray, encoding: str, errors: str) -> "_TarEntry":
        """tarfile takes a damaged header for the end, and loads a long name whatever its size."""
        with suppress(tarfile.HeaderError):
            entry = super().frombuf(buf, encoding, errors)
            if entry.isreg() or entry.size <= _LONGEST_INDEX:
                return entry
        if buf == bytes(tarfile.BLOCKSIZE):
            return super().frombuf(buf, encoding, errors)
        raise EOFError


def _open_tar_entry(archive: tarfile.TarFile, entry: tarfile.TarInfo) -> BinaryIO:
    stream = archive.extractfile(entry) if entry.isreg() and not entry.issparse() else None
    if stream is None:
        raise InputError("it is not a regular file")
    # A tar archive does not expand, and what compressed it is already counted.
    return _metered(stream, None)


def tar_members(source: Source) -> Iterator[Member]:
    with _undamaged(), tarfile.open(fileobj=source.stream(), mode="r|", tarinfo=_TarEntry) as archive:
        for entry in archive:
            source.budget.spend(members=1)
            if not (entry.isdir() or _is_clutter(entry.name)):
                yield Member(entry.name.removeprefix("./"), partial(_open_tar_entry, archive, entry), entry.size)


def decompressed(source: Source) -> Iterator[Member]:
    openers: dict[bytes, Any] = {b"\x1f": gzip.open, b"B": bz2.open, b"\xfd": lzma.open}
    name = re.sub(r"\.(gz|bz2|xz)$", "", re.sub(r"\.tgz$", ".tar", source.file_name), flags=re.IGNORECASE)
    yield Member(name, partial(_metered, openers[source.head[:1]](source.stream()), source.budget))


def _open_message(raw: bytearray) -> BinaryIO:
    if len(raw) > MAX_DOCUMENT_BYTES:
        raise InputError(_TOO_LARGE)
    return io.BytesIO(raw)


def messages(source: Source) -> Iterator[Member]:
    """The standard library's reader needs a path, and splits at any line that starts with "From "."""
    stream, message, number = io.TextIOWrapper(source.stream(), "latin-1", newline=""), bytearray(), 0
    while True:
        line = stream.readline(65_536).encode("latin-1")
        if not line or _MAILBOX_LINE.match(line):
            if number:
                source.budget.spend(members=1)
                # The blank line belongs to the mailbox.
                del message[len(message) - (2 if message.endswith(b"\n\r\n") else message.endswith(b"\n\n")) :]
                yield Member(f"{number}.eml", partial(_open_message, message))
            if not line:
                return
            message, number = bytearray(), number + 1
        elif len(message) <= MAX_DOCUMENT_BYTES:
            message += line[1:] if _ESCAPED_FROM.match(line) else line
