"""The text of an HTML page, as a browser lays it out."""

import re
from typing import Any

from lxml import etree

from credid.documents.sources import TEXT_TOO_LONG
from credid.pipeline.errors import InputError
from credid.pipeline.wire.encodings import decode_text
from credid.pipeline.wire.limits import MAX_TEXT_BYTES

_CHARSET = re.compile(rb"""<(?:meta|\?xml)\s[^<>]*?(?:charset|encoding)\s*=\s*["']?\s*([\w.:-]+)""", re.IGNORECASE)
_MARKUP = re.compile(r"<(?:/[a-z][a-z0-9]*>|!doctype|(?:p|br|div|body|html|meta)\b)|&#?\w+;", re.IGNORECASE)
_SPACES = re.compile(r"[ \t\r\n\f]+")
_UNSEEN = {"script", "style", "title", "template", "noscript", "svg", "iframe", "select", "rt", "xml"}
_VERBATIM = {"pre", "textarea", "listing", "xmp"}
_PARAGRAPHS = "p h1 h2 h3 h4 h5 h6 pre blockquote ul ol dl table hr figure article section header footer nav aside main"
_LINES = "div li tr dt dd caption figcaption address summary details form fieldset textarea center"
_GAPS = {"td": " ", "th": " "} | dict.fromkeys(_LINES.split(), "\n") | dict.fromkeys(_PARAGRAPHS.split(), "\n\n")
_BY_STRENGTH = ("", " ", "\n", "\n\n")


class _Page:
    """A parser target: with no tree, nesting has no limit."""

    def __init__(self) -> None:
        self._parts: list[str] = []
        self._gap = ""
        self._unseen = self._verbatim = self._length = 0

    def start(self, tag: str, _: Any) -> None:
        self._pass(tag, 1)
        if tag == "br":
            self._widen_gap("\n\n" if "\n" in self._gap else "\n")

    def end(self, tag: str) -> None:
        self._pass(tag, -1)

    def data(self, text: str) -> None:
        if self._unseen:
            return
        if self._verbatim:
            self._write(text)
            return
        text = _SPACES.sub(" ", text)
        self._widen_gap(" " * text.startswith(" "))
        self._write(text.strip(" "))
        self._widen_gap(" " * text.endswith(" "))

    def close(self) -> str:
        return "".join(self._parts)

    def _pass(self, tag: str, step: int) -> None:
        self._unseen += step * (tag in _UNSEEN)
        self._verbatim += step * (tag in _VERBATIM)
        self._widen_gap(_GAPS.get(tag, ""))

    def _widen_gap(self, gap: str) -> None:
        self._gap = max(self._gap, gap, key=_BY_STRENGTH.index)

    def _write(self, text: str) -> None:
        if text:
            self._parts.append(self._gap + text if self._parts else text)
            self._gap = ""
            self._length += len(self._parts[-1])
            if self._length > MAX_TEXT_BYTES:
                raise InputError(TEXT_TOO_LONG)


def page_text(raw: bytes) -> str:
    declared = _CHARSET.search(raw[:8192])
    source = decode_text(raw, declared[1].decode() if declared else None)
    if not _MARKUP.search(source):
        return source
    page: Any = _Page()
    parser = etree.HTMLParser(target=page, encoding="utf-8", huge_tree=True, no_network=True)
    return str(etree.fromstring(source.replace("\0", "").encode(), parser))
