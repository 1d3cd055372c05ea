"""OpenDocument texts, slides and drawings, and all of a spreadsheet but its cells."""

import base64
import re

from credid.documents.contents import MARGINS, Contents, Embedded, Part, require
from credid.documents.prose import joined
from credid.documents.readers.office.packages import Element, Package, attribute, descendants, parse_xml, resolved, tag
from credid.documents.readers.office.slides import deck
from credid.pipeline.errors import InputError
from credid.pipeline.wire.limits import MAX_TEXT_BYTES

_SPACES = re.compile(r"[ \t\r\n]+")
_CHARACTERS = {"tab": "\t", "line-break": "\n"}
# Deletions, the numbers of notes and pages, who commented when, and descriptions for screen readers.
_UNSEEN = {
    "deletion",
    "change-info",
    "note-citation",
    "page-number",
    "creator",
    "creator-initials",
    "date",
    "date-string",
}
_UNSEEN |= {"desc", "ruby-text", "script", "scripts"}
_ASIDES = {"annotation": "comments", "notes": "notes"}
_FURNITURE = ("header", "footer", "date-time", "page-number")


class _Reader:
    def __init__(self, package: Package | None) -> None:
        self.contents, self.notes = Contents(), list[str]()
        self._package, self._seen = package, set[str]()
        self._deletions, self._is_deleted = set[str](), False

    def text(self, element: Element) -> str:
        paragraphs: list[str] = []
        for child in element:
            self._visit(child, paragraphs, None)
        return joined(paragraphs)

    def _visit(self, element: Element, paragraphs: list[str], runs: list[str] | None) -> None:
        """`runs` is the open paragraph. Frames that are anchored in it follow it."""
        name = tag(element)
        if name == "deletion":
            self._deletions.add(attribute(element.getparent(), "id"))
        elif name in ("change-start", "change-end") and attribute(element, "change-id") in self._deletions:
            self._is_deleted = name == "change-start"  # a flat file leaves deleted words in their place
        if name in _UNSEEN or (name == "title" and "svg" in element.tag):
            return
        if name in ("p", "h"):
            own, floating = list[str](), list[str]()
            self._inline(element, floating, own)
            text = "".join(own).strip(" ")
            paragraphs += [text] if text or not floating else []
            paragraphs += filter(None, floating)
        elif name in _ASIDES or (name == "frame" and attribute(element, "class") in _FURNITURE):
            self.contents.aside(_ASIDES.get(name, MARGINS), self.text(element))
        elif name == "note-body":
            self.notes.append(self.text(element))
        elif runs is not None and (name == "s" or name in _CHARACTERS):
            runs.append(_CHARACTERS.get(name) or " " * min(int(attribute(element, "c") or 1), MAX_TEXT_BYTES))
        elif runs is not None and ":text:" in str(element.tag):
            self._inline(element, paragraphs, runs)
        else:
            self._shown(element, name)
            for child in element:
                self._visit(child, paragraphs, None)

    def _inline(self, element: Element, floating: list[str], runs: list[str]) -> None:
        runs.append(_SPACES.sub(" ", element.text or "") * (not self._is_deleted))
        for child in element:
            self._visit(child, floating, runs)
            runs.append(_SPACES.sub(" ", child.tail or "") * (not self._is_deleted))

    def _shown(self, element: Element, name: str) -> None:
        self.contents.aside("form fields", attribute(element, "current-value"))
        if name == "binary-data":
            self.contents.picture(base64.b64decode(element.text or ""))
        address = resolved("", attribute(element, "href")) if name in ("image", "object", "object-ole") else ""
        # Tables and objects are followed by a picture of themselves.
        is_preview = name == "image" and element.getprevious() is not None and tag(element.getprevious()) != "title"
        if not address or address in self._seen or is_preview:
            return
        self._seen.add(address)
        if self._package and f"{address}/content.xml" in self._package:
            self.contents.aside("embedded objects", self.text(_body(self._package.xml(f"{address}/content.xml"))))
        elif not (self._package and address in self._package):
            self.contents.unread.append("it shows a picture or a file that is kept outside it")
        elif name == "image":
            self.contents.picture(self._package.read(address))
        else:
            self.contents.files.append(Embedded(address, self._package.read(address)))

    def read(self, body: Element, styles: Element | None) -> Contents:
        if pages := body.findall("*/{*}page"):
            self.contents.parts.append(deck([self.text(page) for page in pages]))
        else:
            self.contents.parts.append(Part("\n\n".join(filter(None, [self.text(body), *self.notes]))))
        for master in descendants(styles, "master-page") if styles is not None else ():
            for shape in master:
                if not attribute(shape, "class") and tag(shape) != "notes":  # the others are prompts
                    self.contents.aside(MARGINS, self.text(shape))
        return self.contents


def _body(root: Element) -> Element:
    return next(descendants(root, "body"), root)


def read_opendocument(raw: bytes) -> Contents:
    package = Package(raw)
    if "META-INF/manifest.xml" in package and b"encryption-data" in package.read("META-INF/manifest.xml"):
        raise InputError("the file is encrypted; save a copy without the password")
    body, reader = _body(package.xml("content.xml")), _Reader(package)
    styles = package.xml("styles.xml") if "styles.xml" in package else None
    if body.find("{*}spreadsheet") is None:
        return reader.read(body, styles)
    require("documents")
    from credid.documents.readers.sheets.workbooks import read_cells

    for cell in descendants(body, "table-cell", "covered-table-cell"):
        cell[:] = [child for child in cell if tag(child) != "p"]
    contents = Contents(sheets=read_cells(raw))
    contents.take_in(reader.read(body, styles), "drawings")
    return contents


def read_flat(raw: bytes) -> Contents:
    root = parse_xml(raw)
    return _Reader(None).read(_body(root), root)
