"""PowerPoint files. The slides are one text, since a reply may run over several."""

from credid.documents import limits
from credid.documents.contents import MARGINS, Contents, Part
from credid.documents.readers.office.drawings import read_comments, read_linked, shape_text
from credid.documents.readers.office.packages import Element, Package, descendants, tag
from credid.pipeline.errors import InputError

_PRESENTATION = "ppt/presentation.xml"
_FURNITURE = ("dt", "ftr", "hdr", "sldNum")


def check_slides(count: int) -> None:
    if count > limits.MAX_PAGES:
        raise InputError(f"the file has {count:,} slides; the limit is {limits.MAX_PAGES:,}")


def deck(slides: list[str]) -> Part:
    check_slides(len(slides))
    filled = [number for number, text in enumerate(slides, 1) if text.strip()]
    text = "\n\n".join(slides[number - 1].strip("\n") for number in filled)
    return Part(text, "", filled[0] if filled else None, filled[-1] if len(filled) > 1 else None)


def _slide_text(root: Element, contents: Contents, *, is_template: bool = False) -> str:
    titles, others = list[str](), list[str]()
    for body in descendants(root, "txBody"):
        placeholder = next(descendants(body.getparent(), "ph"), None) if tag(body.getparent()) == "sp" else None
        role = placeholder.get("type", "body") if placeholder is not None else ""
        if role and is_template:  # a prompt, such as "Click to add title"
            continue
        if role in _FURNITURE:
            contents.aside(MARGINS, shape_text(body) if role != "sldNum" else "")
        else:
            (titles if role in ("title", "ctrTitle") else others).append(shape_text(body))
    return "\n\n".join(text for text in titles + others if text.strip())


def read_slides(raw: bytes) -> Contents:
    package, contents, seen = Package(raw), Contents(), set[str]()
    links = package.links(_PRESENTATION)
    ids = (value for one in descendants(package.xml(_PRESENTATION), "sldId") for value in one.values())
    names = [target for one in ids if one in links and (target := links[one].target)]
    check_slides(len(names))

    def follow(part: str) -> None:
        read_linked(package, part, contents, seen)
        for kind, target in package.links(part).values():
            # A master links to all its layouts, used or not.
            is_template = kind == "slideMaster" or (kind == "slideLayout" and "slideMasters/" not in part)
            if target is None or target in seen or not (is_template or kind in ("notesSlide", "comments")):
                continue
            seen.add(target)
            if kind == "comments":
                read_comments(package.xml(target), contents)
            else:
                text = _slide_text(package.xml(target), contents, is_template=is_template)
                contents.aside(MARGINS if is_template else "notes", text)
                follow(target)

    contents.parts.append(deck([_slide_text(package.xml(name), contents) for name in names]))
    for name in names:
        follow(name)
    return contents
