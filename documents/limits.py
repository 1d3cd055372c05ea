"""What reading one given file may cost, with all that is inside it. docs/inputs.md states these limits."""

import time
from collections.abc import Callable, Iterator
from typing import TypeVar

from credid.documents import isolation
from credid.pipeline.errors import CredIDError, InputError

T = TypeVar("T")

MAX_UNPACKED_BYTES = 512 * 1024 * 1024
MAX_MEMBERS = 10_000
MAX_DEPTH = 8
MAX_PAGES = 2000
MAX_CELLS = 2_000_000
MAX_PICTURES = 100  # read by OCR in one document
MAX_PIXELS = 100_000_000
MAX_SECONDS = 900
MAX_DOCUMENT_SECONDS = 60
MAX_PICTURE_SECONDS = 180
MAX_MEMORY_BYTES = 2 * 1024**3


class StoppedError(CredIDError):
    """The rest of a stream cannot be read. Unlike an `InputError`, it is not the fault of one line or row."""


class Budget:
    def __init__(self) -> None:
        self._unpacked = self._members = 0
        self._spent, self._since = 0.0, time.monotonic()

    def timing(self, items: Iterator[T]) -> Iterator[T]:
        """The clock stands still while the caller works on an item."""
        for item in items:
            self._spent += time.monotonic() - self._since
            yield item
            self._since = time.monotonic()

    def seconds_left(self) -> float:
        left = MAX_SECONDS - self._spent - (time.monotonic() - self._since)
        if left <= 0:
            raise StoppedError(f"the limit of {MAX_SECONDS:g} s for one file has passed; give its parts one by one")
        return left

    def expect(self, size: int, members: int) -> None:
        """Refuses what would not fit, before any of it is unpacked."""
        if self._unpacked + size > MAX_UNPACKED_BYTES:
            raise StoppedError(f"it unpacks to more than the limit of {MAX_UNPACKED_BYTES:,} bytes; unpack or split it")
        if self._members + members > MAX_MEMBERS:
            raise StoppedError(f"it holds more than the limit of {MAX_MEMBERS:,} files; unpack or split it")

    def spend(self, size: int = 0, members: int = 0) -> None:
        self.seconds_left()
        self.expect(size, members)
        self._unpacked += size
        self._members += members

    def run(self, what: str, reader: Callable[..., T], *arguments: object, is_ocr: bool = False) -> T:
        """Call a reader in another process. `what` names the file in messages, as in "the PDF"."""
        try:
            seconds = min(MAX_PICTURE_SECONDS if is_ocr else MAX_DOCUMENT_SECONDS, self.seconds_left())
        except StoppedError as error:
            raise InputError(str(error)) from None
        return isolation.call(what, reader, arguments, seconds=seconds, memory=MAX_MEMORY_BYTES)
