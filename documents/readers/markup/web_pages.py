"""The text of an HTML page, as a browser lays it out."""

import base64
import re
from collections.abc import Container
from contextlib import suppress
from itertools import islice
from typing import Any
from urllib.parse import unquote_to_bytes

from lxml import etree

from credid.documents.contents import Contents, Embedded, Part
from credid.documents.sources import TEXT_TOO_LONG
from credid.pipeline.errors import InputError
from credid.pipeline.wire.encodings import decode_text
from credid.pipeline.wire.limits import MAX_TEXT_BYTES

_CHARSET = re.compile(rb"""<(?:meta|\?xml)\s[^<>]*?(?:charset|encoding)\s*=\s*["']?\s*([\w.:-]+)""", re.IGNORECASE)
_MARKUP = re.compile(r"<(?:/[a-z][a-z0-9]*>|!doctype|(?:p|br|div|body|html|meta|img)\b)|&#?\w+;", re.IGNORECASE)
_SPACES = re.compile(r"[ \t\r\n\f]+")
_UNSEEN = {"script", "style", "title", "template", "iframe", "rt", "xml", "metadata", "desc"}
_ASIDES = {"svg": "drawings", "select": "menus", "noscript": "hidden text"}
_VERBATIM = {"pre", "textarea", "listing", "xmp"}
_PARAGRAPHS = "p h1 h2 h3 h4 h5 h6 pre blockquote ul ol dl table hr figure article section header footer nav aside main"
_LINES = "div li tr dt dd caption figcaption address summary details form fieldset textarea center"
_GAPS = dict.fromkeys(("td", "th", "text", "option"), " ")
_GAPS |= dict.fromkeys(_LINES.split(), "\n") | dict.fromkeys(_PARAGRAPHS.split(), "\n\n")
_BY_STRENGTH = ("", " ", "\n", "\n\n")
_HIDDEN = re.compile(r"display\s*:\s*none|visibility\s*:\s*hidden|font-size\s*:\s*0(?![.\d])", re.IGNORECASE)
_DATA_ADDRESS = re.compile(r"\s*data:([^,]*),(.*)", re.DOTALL)
_PASSAGE = re.compile(r"(?<![^ \"'>])(?:[^\W\d_]{1,20}+[,.]? ){25}")
_SCRIPT = re.compile(r"<script\b[^<>]*+>((?:[^<]++|<(?!/script))*+)", re.IGNORECASE)
_LARGEST_ICON = 48  # pixels


class _Flow:
    """One text, with the widest of the gaps that fall between two pieces."""

    def __init__(self) -> None:
        self.pieces: list[str] = []
        self.gap = ""
        self._length = 0

    def widen_gap(self, gap: str) -> None:
        self.gap = max(self.gap, gap, key=_BY_STRENGTH.index)

    def write(self, text: str) -> None:
        if text:
            self.pieces.append(self.gap + text if self.pieces else text)
            self.gap = ""
            self._length += len(self.pieces[-1])
            if self._length > MAX_TEXT_BYTES:
                raise InputError(TEXT_TOO_LONG)


class _Page:
    """A parser target: with no tree, nesting has no limit."""

    def __init__(self, is_mail: bool) -> None:
        self.contents, self.linked = Contents(), list[str]()
        self._is_mail, self._flows = is_mail, {"": _Flow()}
        self._open = [""]  # for each open element, the flow that its text goes to
        self._unseen = self._verbatim = 0

    @property
    def _flow(self) -> _Flow:
        return self._flows[self._open[-1]]

    def _aside(self, tag: str, attributes: Any) -> str:
        if self._is_mail and (attributes.get("type") == "cite" or "gmail_quote" in attributes.get("class", "")):
            return "quoted text"
        # A script may reveal it, so it is audited. But it must not break the sentence around it.
        hidden = _HIDDEN.search(attributes.get("style", ""))
        is_layout = hidden and hidden[0].lower().startswith("font") and tag != "span"  # its children set a size again
        return "hidden text" if "hidden" in attributes or (hidden and not is_layout) else _ASIDES.get(tag, "")

    def start(self, tag: str, attributes: Any) -> None:
        name = self._open[-1] or self._aside(tag, attributes)
        if name != self._open[-1]:
            self._flows.setdefault(name, _Flow()).widen_gap("\n\n")
        self._open.append(name)
        self._pass(tag, 1)
        if tag == "br":
            self._flow.widen_gap("\n\n" if "\n" in self._flow.gap else "\n")
        elif tag == "input" and attributes.get("type", "text").lower() == "text":
            self.contents.aside("form fields", attributes.get("value", ""))
        elif tag == "iframe" and "srcdoc" in attributes:
            self.contents.files.append(Embedded("frame.html", attributes["srcdoc"].encode()))
        elif tag in ("img", "image", "iframe", "frame", "embed", "object") and self._unseen <= (tag == "iframe"):
            self._show(attributes)

    def _show(self, attributes: Any) -> None:
        sizes = (attributes.get(side, "").removesuffix("px") for side in ("width", "height"))
        is_icon = any(size.isdecimal() and int(size[:9]) <= _LARGEST_ICON for size in sizes)
        address = next(filter(None, map(attributes.get, ("src", "data", "href", "xlink:href"))), "")
        if data := _DATA_ADDRESS.match(address):
            with suppress(ValueError):  # a browser shows nothing either
                raw = unquote_to_bytes(data[2])
                raw = base64.b64decode(raw + b"==") if "base64" in data[1] else raw
                is_picture = data[1].startswith("image/")
                self.contents.picture(raw) if is_picture else self.contents.files.append(Embedded("frame", raw))
        elif address and not is_icon and not address.startswith(("cid:", "about:")):
            self.linked.append(address)

    def end(self, tag: str) -> None:
        self._pass(tag, -1)
        del self._open[max(1, len(self._open) - 1) :]

    def data(self, text: str) -> None:
        if self._unseen:
            return
        if self._verbatim:
            self._flow.write(text)
            return
        text = _SPACES.sub(" ", text)
        self._flow.widen_gap(" " * text.startswith(" "))
        self._flow.write(text.strip(" "))
        self._flow.widen_gap(" " * text.endswith(" "))

    def close(self) -> None:
        self.contents.parts.append(Part("".join(self._flows.pop("").pieces)))
        for name, flow in self._flows.items():
            self.contents.aside(name, "".join(flow.pieces))

    def _pass(self, tag: str, step: int) -> None:
        self._unseen += step * (tag in _UNSEEN)
        self._verbatim += step * (tag in _VERBATIM)
        self._flow.widen_gap(_GAPS.get(tag, ""))


def parse_html(source: str, *, is_mail: bool = False) -> tuple[Contents, list[str]]:
    """And the addresses of the pictures and frames that it shows."""
    if not _MARKUP.search(source):
        return Contents([Part(source)]), []
    page: Any = _Page(is_mail)
    # XHTML may close these in their opening tag, where an HTML parser would take the rest of the page for their text.
    source = re.sub(r"<(?:script|style|title|textarea)\b[^<>]*/>", "", source.replace("\0", ""))
    parser = etree.HTMLParser(target=page, encoding="utf-8", huge_tree=True, no_network=True)
    etree.fromstring(source.encode(errors="replace"), parser)
    # Such as the chat.html of an exported conversation. Scripts also carry copies of what the page shows anyway.
    scripted = (found[0] for script in _SCRIPT.finditer(source) for found in _PASSAGE.finditer(script[1]))
    shown = page.contents.body
    if any(words.strip() not in shown for words in islice(scripted, 1000)):
        page.contents.unread.append("its scripts hold text that a browser may show; print the page to PDF")
    return page.contents, page.linked


def read_html(source: str, *, is_mail: bool = False, enclosed: Container[str] = ()) -> Contents:
    """`enclosed` has the addresses whose content came with the page, and is read from there."""
    contents, linked = parse_html(source, is_mail=is_mail)
    if outside := {address for address in linked if address not in enclosed}:
        contents.unread.append(f"pictures or frames that it shows are kept outside the file ({len(outside):,})")
    return contents


def page_source(raw: bytes, charset: str | None = None) -> str:
    declared = _CHARSET.search(raw[:8192])
    return decode_text(raw, charset or (declared[1].decode() if declared else None))


def read_page(raw: bytes) -> Contents:
    return read_html(page_source(raw))


def read_drawing(raw: bytes) -> Contents:
    # Drawing programs start a new span for each line.
    contents = read_html(re.sub(r"<tspan\b[^<>]*\s(?:x|y|dy)=", r" \g<0>", page_source(raw)))
    contents.parts = [Part("\n\n".join(contents.asides.pop("drawings", [])))]
    return contents


def page_text(raw: bytes) -> str:
    return read_page(raw).body
