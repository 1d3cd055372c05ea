"""The text of a Word file, with its tracked changes accepted."""

import base64
import re

from credid.documents.contents import MARGINS, Contents, Part
from credid.documents.limits import Budget
from credid.documents.prose import joined
from credid.documents.readers.office.drawings import read_linked
from credid.documents.readers.office.packages import Element, Package, attribute, descendants, parse_xml, tag

_BODY = re.compile(r"word/document\d*\.xml")
_NOTES = ("word/footnotes.xml", "word/endnotes.xml")
_ASIDES = {re.compile(r"word/(header|footer)\d*\.xml"): MARGINS, re.compile(r"word/comments\d*\.xml"): "comments"}
# Deleted text, the second copy of each text box, tab stops, and phonetic guides.
_UNSEEN = {"del", "Word.Deletion", "moveFrom", "Fallback", "pPr", "rt"}
_CHARACTERS = {"tab": "\t", "ptab": "\t", "br": "\n", "cr": "\n", "noBreakHyphen": "-"}
_FLOATING = {"txbxContent", "footnote", "endnote"}  # Word 2003 keeps its notes inside their sentence
_INLINE_ASIDES = {"hdr": MARGINS, "ftr": MARGINS, "Word.Comment": "comments", "comments": "comments"}


def _is_on(element: Element, path: str) -> bool:
    found = element.find("/".join(f"{{*}}{name}" for name in path.split("/")))
    return found is not None and attribute(found, "val") not in ("0", "false", "off")


def _runs_on(paragraph: Element) -> bool:
    """Its paragraph mark was deleted, or it is the large first letter of the next."""
    frame = paragraph.find("{*}pPr/{*}framePr")
    return _is_on(paragraph, "pPr/rPr/del") or (frame is not None and attribute(frame, "dropCap") in ("drop", "margin"))


class _Story:
    """Word splits a sentence, even a word, into runs, which join with nothing between them."""

    def __init__(self, root: Element, contents: Contents) -> None:
        self._contents = contents
        self._paragraphs: list[str] = []
        self._runs: list[str] = []
        self._hidden: list[str] = []
        self._floating: list[str] = []
        for child in root:
            self._visit(child, self._runs)
        self._end_paragraph()
        self.text = joined(self._paragraphs[:-1] if not self._paragraphs[-1] else self._paragraphs)

    def _visit(self, element: Element, runs: list[str]) -> None:
        # Word 2003 has one element for comments, insertions and deletions.
        name = attribute(element, "type") if tag(element) == "annotation" else tag(element)
        if name == "t" or name in _CHARACTERS:
            is_page_break = attribute(element, "type") in ("page", "column") and runs and runs[-1].endswith(" ")
            runs.append("" if is_page_break else _CHARACTERS.get(name, element.text or ""))
        elif name in _INLINE_ASIDES:
            self._contents.aside(_INLINE_ASIDES[name], _Story(element, self._contents).text)
        elif name in _FLOATING and (name == "txbxContent" or tag(element.getparent()) == "r"):
            self._floating.append(_Story(element, self._contents).text)
        elif name == "textpath":  # WordArt, such as "DRAFT" across the page
            self._contents.aside("drawings", attribute(element, "string"))
        elif name not in _UNSEEN:
            is_hidden = name == "r" and _is_on(element, "rPr/vanish")
            for child in element:
                self._visit(child, self._hidden if is_hidden else runs)
            if name == "p" and not _runs_on(element):
                self._end_paragraph()

    def _end_paragraph(self) -> None:
        """A text box follows the paragraph that it is anchored in, so as not to break a sentence."""
        text, boxes = "".join(self._runs), [box for box in self._floating if box]
        self._paragraphs += [text, *boxes] if text or not boxes else boxes
        self._contents.aside("hidden text", "".join(self._hidden))
        for pending in (self._runs, self._hidden, self._floating):
            pending.clear()


def read_word(raw: bytes) -> Contents:
    """The main text is the body, tables included, and then the notes."""
    package, contents, seen = Package(raw), Contents(), set[str]()

    def story(name: str) -> str:
        text = _Story(package.xml(name), contents).text
        read_linked(package, name, contents, seen)
        return text

    named = (link.target for link in package.links("").values() if link.kind == "officeDocument")
    body = next(named, None) or next(filter(_BODY.fullmatch, package.names))
    stories = [story(name) for name in (body, *_NOTES) if name in package]
    contents.parts.append(Part("\n\n".join(text for text in stories if text.strip())))
    for pattern, kind in _ASIDES.items():
        for name in sorted(filter(pattern.fullmatch, package.names)):
            with contents.tolerating(f"a part of its {kind}"):
                contents.aside(kind, story(name))
    return contents


def read_flat(raw: bytes) -> Contents:
    """Word's two formats that are a single XML file."""
    root, contents = parse_xml(raw), Contents()
    contents.parts.append(Part(_Story(root, contents).text))
    for data in descendants(root, "binData", "binaryData"):
        contents.picture(base64.b64decode(data.text or ""))
    return contents


def word_text(raw: bytes) -> str:
    return Budget().run("the .docx file", read_word, raw).body
