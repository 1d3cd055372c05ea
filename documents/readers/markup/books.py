"""EPUB. Each chapter is a text, since a book may be longer than a text can be."""

from contextlib import suppress
from urllib.parse import unquote

from credid.documents.contents import Contents, Embedded
from credid.documents.readers.markup.web_pages import page_source, parse_html
from credid.documents.readers.office.packages import Package, descendants, resolved
from credid.pipeline.errors import InputError


def _chapter(package: Package, name: str) -> Contents:
    contents, linked = parse_html(page_source(package.read(name)))
    for address in linked:
        if (picture := resolved(name, address)) in package:
            contents.picture(package.read(picture))
        else:
            contents.unread.append("it shows a picture that is kept outside the book")
    return contents


def read_book(raw: bytes) -> Contents:
    package, book = Package(raw), Contents()
    index = str(next(descendants(package.xml("META-INF/container.xml"), "rootfile")).get("full-path"))
    listing = package.xml(index)
    items = {item.get("id"): item for item in descendants(listing, "item")}
    in_order = [items[one.get("idref")] for one in descendants(listing, "itemref") if one.get("idref") in items]
    # Notes may be left out of the reading order, and reached by links. The table of contents repeats the headings.
    others = [item for item in items.values() if "html" in item.get("media-type", "")]
    chapters = (item for item in (*in_order, *others) if "nav" not in item.get("properties", "").split())
    locked = set()
    with suppress(KeyError):
        references = descendants(package.xml("META-INF/encryption.xml"), "CipherReference")
        locked = {unquote(one.get("URI", "")) for one in references}
    for name in dict.fromkeys(resolved(index, item.get("href", "")) for item in chapters):
        if name in locked:
            raise InputError("the e-book is protected by DRM")
        chapter = Contents()
        with chapter.tolerating("the chapter"):
            chapter = _chapter(package, name)
        if chapter.texts() or chapter.pictures or chapter.files or chapter.unread:
            book.files.append(Embedded(name, chapter))
    return book
