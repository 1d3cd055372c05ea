"""What Word, Excel and PowerPoint files share: shapes, charts, pictures and embedded files."""

import posixpath

from credid.documents.contents import Contents, Embedded
from credid.documents.prose import joined
from credid.documents.readers.office.packages import Element, Package, descendants, tag

_PICTURES = ("image",)
_FILES = ("aFChunk", "package", "oleObject", "subDocument")
_DRAWINGS = ("chart", "chartEx", "diagramData", "drawing", "chartUserShapes")


def shape_text(element: Element) -> str:
    paragraphs = (
        one for one in descendants(element, "p") if not any(tag(up) == "Fallback" for up in one.iterancestors())
    )
    return joined(
        "".join(one.text or "\n" * (tag(one) == "br") for one in descendants(paragraph, "t", "br"))
        for paragraph in paragraphs
    )


def read_linked(package: Package, part: str, contents: Contents, seen: set[str]) -> None:
    """Adds what the part shows through its relationships. `seen` has the parts that were already taken."""
    links = package.links(part)
    if not links:
        return
    # The picture of an embedded object is only its preview, and a chart's workbook only feeds the chart.
    root = package.xml(part) if part.endswith(".xml") and any(one.kind in _FILES for one in links.values()) else None
    objects = descendants(root, "object", "oleObj") if root is not None else ()
    previews = {value for one in objects for image in descendants(one, "imagedata", "blip") for value in image.values()}
    for name, (kind, target) in links.items():
        if kind not in (*_PICTURES, *_FILES, *_DRAWINGS) or name in previews or target in seen:
            continue
        if kind in _FILES and "/charts/" in part:
            continue
        if target is None or target not in package:
            contents.unread.append("it shows a picture or a file that is kept outside it")
            continue
        seen.add(target)
        with contents.tolerating("a picture or an embedded part"):
            if kind in _PICTURES:
                contents.picture(package.read(target))
            elif kind in _FILES:
                contents.files.append(Embedded(posixpath.basename(target), package.read(target)))
            else:
                contents.aside("drawings", shape_text(package.xml(target)))
                read_linked(package, target, contents, seen)


def read_comments(root: Element, contents: Contents) -> None:
    """Of slides and cells, in their older and their threaded forms."""
    for comment in descendants(root, "text", "txBody"):
        contents.aside("comments", shape_text(comment) or "".join(comment.itertext()))
