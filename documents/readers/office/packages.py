"""Zip archives of XML parts: Office Open XML, OpenDocument and EPUB."""

import io
import posixpath
import zipfile
from collections.abc import Iterator
from typing import Any, NamedTuple
from urllib.parse import unquote

from lxml import etree

from credid.documents import limits
from credid.documents.sources import MAX_DOCUMENT_BYTES
from credid.pipeline.errors import InputError

Element = Any


class Link(NamedTuple):
    kind: str  # the last word of its type, such as "image"
    target: str | None  # None if it is outside the file


def tag(element: Element) -> str:
    """Without its namespace, which differs between versions of a format."""
    return str(element.tag).rpartition("}")[2]


def attribute(element: Element, name: str) -> str:
    return next((str(value) for key, value in element.items() if key.rpartition("}")[2] == name), "")


def descendants(element: Element, *names: str) -> Iterator[Element]:
    found: Iterator[Element] = element.iter(*(f"{{*}}{name}" for name in names))
    return found


def resolved(part: str, address: str) -> str:
    return posixpath.normpath(posixpath.join("/", posixpath.dirname(part), unquote(address))).lstrip("/")


def parse_xml(raw: bytes) -> Element:
    parser = etree.XMLParser(resolve_entities=False, no_network=True, huge_tree=True, remove_comments=True)
    root: Element = etree.fromstring(raw.lstrip(b" \t\r\n"), parser)
    declared = root.getroottree().docinfo.internalDTD
    if declared is not None and declared.entities():
        raise InputError("the file declares XML entities, which office programs never do")
    return root


class Package:
    def __init__(self, raw: bytes) -> None:
        self._archive = zipfile.ZipFile(io.BytesIO(raw))
        self.names = self._archive.namelist()
        # As in Office, capitals in a part's name do not matter.
        self._entries = {unquote(entry.filename).lower(): entry for entry in self._archive.infolist()}
        if (size := sum(entry.file_size for entry in self._entries.values())) > limits.MAX_UNPACKED_BYTES:
            raise InputError(f"the file unpacks to {size:,} bytes; the limit is {limits.MAX_UNPACKED_BYTES:,}")

    def __contains__(self, name: str) -> bool:
        return name.lower() in self._entries

    def read(self, name: str) -> bytes:
        entry = self._entries[name.lower()]
        if entry.flag_bits & 1:
            raise InputError("the file is encrypted; save a copy without the password")
        if entry.file_size > MAX_DOCUMENT_BYTES:
            raise InputError(f"a part of it unpacks to {entry.file_size:,} bytes; the limit is {MAX_DOCUMENT_BYTES:,}")
        return self._archive.read(entry)

    def xml(self, name: str) -> Element:
        return parse_xml(self.read(name))

    def links(self, part: str) -> dict[str, Link]:
        """An Office part's relationships, by id."""
        listing = posixpath.join(posixpath.dirname(part), "_rels", f"{posixpath.basename(part)}.rels")
        return {
            one.get("Id"): Link(
                one.get("Type", "").rpartition("/")[2],
                None if one.get("TargetMode") == "External" else resolved(part, one.get("Target", "")),
            )
            for one in (descendants(self.xml(listing), "Relationship") if listing in self else ())
        }
