"""Files, as people save them, become submissions."""

import io
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path

from credid.documents.extracts import Extract, Origin, Unreadable
from credid.documents.folders import files_under, inaccessible
from credid.documents.formats import read_source
from credid.documents.kinds import SUFFIXES
from credid.documents.readers.records.json_values import split_values
from credid.documents.sources import Names, Source, spelled
from credid.pipeline.errors import InputError
from credid.pipeline.wire.encodings import decode_text
from credid.renamed import forwarder

__all__ = ["SUFFIXES", "Extract", "Origin", "Unreadable", "read_bytes", "read_documents", "read_inputs", "read_whole"]

__getattr__ = forwarder(__name__)

_STANDARD_INPUT = Path("-")


def _read_file(path: Path, name: str, column: str | None, names: Names) -> Iterator[Extract | Unreadable]:
    try:
        with path.open("rb") as stream:
            yield from read_source(Source(name, str(path), stream, path.stat().st_size, names=names), column)
    except OSError as error:
        yield inaccessible(path, error)


def _read_folder(
    folder: Path, column: str | None, names: Names, leave_out: Path | None
) -> Iterator[Extract | Unreadable]:
    found = None
    for found in files_under(folder):
        if isinstance(found, Unreadable):
            yield found
        elif not (leave_out and found.name == leave_out.name and found.resolve() == leave_out.resolve()):
            yield from _read_file(found, found.relative_to(folder).as_posix(), column, names)
    if found is None:
        yield Unreadable(spelled(str(folder)), "the folder holds no files, or only hidden ones")


def read_inputs(
    paths: Iterable[Path], *, column: str | None = None, leave_out: Path | None = None
) -> Iterator[Extract | Unreadable]:
    """Every text in the files, lazily and in order. What cannot be read is reported in its place, and stops nothing.

    The file `leave_out` is passed over if a folder holds it.
    """
    names = Names()
    for path in paths:
        try:
            if path == _STANDARD_INPUT:
                yield from read_source(Source("stdin", "stdin", sys.stdin.buffer, names=names), column)
            elif path.is_dir():
                yield from _read_folder(path, column, names, leave_out)
            else:
                yield from _read_file(path, path.name, column, names)
        except OSError as error:
            yield inaccessible(path, error)


def read_bytes(name: str, raw: bytes, *, column: str | None = None, place: str = "") -> Iterator[Extract | Unreadable]:
    """Every text in one uploaded file. `name` gives the extension and the ids, and is never opened.

    Origins and messages start with `place`, if that is given.
    """
    return read_source(Source(name, place or name, io.BytesIO(raw), len(raw)), column)


def read_whole(path: Path) -> str:
    """A text file, or standard input, in whichever encoding it has."""
    try:
        return decode_text(sys.stdin.buffer.read() if path == _STANDARD_INPUT else path.read_bytes())
    except OSError as error:
        raise InputError(str(inaccessible(path, error))) from None
    except InputError as error:
        raise InputError(f"{spelled(str(path))}: {error}") from None


def read_documents(path: Path) -> list[str]:
    """The source of each JSON document in a file, unparsed and damaged ones included, for the verifier to judge."""
    return [value.source for value in split_values(read_whole(path))]
