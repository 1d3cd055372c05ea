"""What a reader finds in one file."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from importlib.util import find_spec
from typing import NamedTuple

from credid.documents.prose import is_prose, joined
from credid.pipeline.errors import InputError

MIN_PICTURE_BYTES = 600  # icons and rules are smaller, and a picture of a sentence is larger
MARGINS = "headers and footers"
_WRITTEN = ("comments", "form fields", "notes", "quoted text")  # asides that are never mere labels
_EXTRAS = {
    "documents": ("compressed_rtf", "office_oxide", "olefile", "pysubs2", "python_calamine", "striprtf"),
    "ocr": ("onnxruntime", "PIL", "rapidocr"),
}


def require(extra: str) -> None:
    if not all(map(find_spec, _EXTRAS[extra])):
        raise InputError(f"to read it, install credid with its `{extra}` extra")


class Part(NamedTuple):
    text: str
    name: str = ""  # empty for the file's main text
    page: int | None = None
    last_page: int | None = None


class Embedded(NamedTuple):
    name: str
    data: "bytes | Contents"  # the latter for what is no file by itself, such as a chapter


class Sheet(NamedTuple):
    name: str
    rows: list[tuple[int, list[str]]]  # those that are not blank, each with its number
    first_column: int = 0


@dataclass
class Contents:
    """Comments, quotations and the like may have another author, so each kind becomes a text of its own."""

    parts: list[Part] = field(default_factory=list)
    asides: dict[str, list[str]] = field(default_factory=dict)
    sheets: list[Sheet] = field(default_factory=list)
    files: list[Embedded] = field(default_factory=list)
    pictures: list[bytes] = field(default_factory=list)
    unread: list[str] = field(default_factory=list)

    @property
    def body(self) -> str:
        return "\n\n".join(part.text for part in self.parts if not part.name)

    def aside(self, name: str, text: str) -> None:
        if text.strip():
            self.asides.setdefault(name, []).append(text.strip())

    @contextmanager
    def tolerating(self, what: str) -> Iterator[None]:
        """A lesser part that cannot be read must not cost the main text."""
        try:
            yield
        except Exception as error:  # libraries raise errors of most kinds
            self.unread.append(f"{what} was not read: {error if isinstance(error, InputError) else 'it is damaged'}")

    def picture(self, raw: bytes) -> None:
        if b"<svg" in raw[:2048] and raw.lstrip(b"\xef\xbb\xbf \t\r\n").startswith(b"<"):
            from credid.documents.readers.markup.web_pages import read_drawing

            with self.tolerating("a drawing"):
                self.take_in(read_drawing(raw), "drawings")
        elif len(raw) >= MIN_PICTURE_BYTES:
            self.pictures.append(raw)

    def take_in(self, other: "Contents", name: str = "") -> None:
        """All of another's contents. Its main text becomes an aside if that is given a name, and else is left out."""
        self.aside(name, other.body if name else "")
        for kind, texts in other.asides.items():
            self.asides.setdefault(kind, []).extend(texts)
        self.files += other.files
        self.pictures += other.pictures
        self.unread += other.unread

    def texts(self) -> list[Part]:
        found = [part for part in self.parts if part.text.strip()]
        asides = [Part(joined(dict.fromkeys(texts)), name) for name, texts in self.asides.items()]
        # A label is not worth a verdict of its own, unless it is all there is.
        is_alone = not (found or self.sheets or self.files or self.unread)
        return found + [part for part in asides if part.name in _WRITTEN or is_prose(part.text)] or asides * is_alone
