"""Office's older files, which are all compound files: .doc, .ppt, .xls, .msg, and embedded objects."""

import base64
import io
import json
import struct
from typing import Any

import office_oxide
import olefile

from credid.documents.contents import MARGINS, Contents, Embedded, Part
from credid.documents.prose import joined
from credid.documents.readers.containers.outlook import PROPERTIES, read_outlook
from credid.documents.readers.office.slides import deck
from credid.documents.readers.sheets.workbooks import read_xls
from credid.pipeline.errors import InputError

_ENCRYPTED = "the file is encrypted; save a copy without the password"
_WRAPPED_FILES = ("package", "package_stream", "contents", "\x01ole10native")


class _Tree:
    """office-oxide's tree of a document."""

    def __init__(self) -> None:
        self.contents, self.notes = Contents(), list[str]()

    def text(self, node: Any) -> str:
        return joined(self._paragraphs(node))

    def _paragraphs(self, node: Any) -> list[str]:
        if isinstance(node, list):
            return [paragraph for child in node for paragraph in self._paragraphs(child)]
        if not isinstance(node, dict):
            return [node] if isinstance(node, str) else []
        kind, content = node.get("type"), node.get("content")
        if kind in ("paragraph", "heading"):
            return ["".join(run.get("text", "\n" * (run.get("type") == "line_break")) for run in content or ())]
        if kind == "image" and node.get("data"):
            self.contents.picture(base64.b64decode(node["data"]))
        elif kind == "image":
            self.contents.unread.append("it shows a picture that could not be taken out of it")
        elif node.get("marker") == "comment":
            self.contents.aside("comments", self.text(content))
        elif kind in ("footnote", "endnote"):
            self.notes.append(self.text(content))
        else:
            return self._paragraphs(
                [value for key, value in node.items() if key == "content" or not isinstance(value, str)]
            )
        return []


def _read_tree(raw: bytes, kind: Any) -> Contents:
    tree, sections = _Tree(), []
    for section in json.loads(office_oxide.Document.from_bytes(raw, kind).to_ir_json())["sections"]:
        sections.append(tree.text(section.pop("elements", [])))
        for name, value in section.items():
            if name.endswith(("header", "footer", "notes")):
                tree.contents.aside("notes" if name.endswith("notes") else MARGINS, tree.text(value))
    whole = Part("\n\n".join(filter(None, sections + tree.notes)))
    tree.contents.parts.append(deck(sections + tree.notes) if kind == "ppt" else whole)
    return tree.contents


def _wrapped_file(name: str, raw: bytes) -> Embedded:
    if name != "\x01ole10native":
        return Embedded("object", raw)
    # A file that was dropped into a document: its label, two paths, and then its length.
    label, _, rest = raw[6:].split(b"\0", 2)
    rest = rest[8:].partition(b"\0")[2]
    return Embedded(label.decode("cp1252", "replace"), rest[4:][: struct.unpack_from("<I", rest)[0]])


def _add_objects(file: Any, contents: Contents) -> None:
    objects: dict[str, list[list[str]]] = {}
    for path in file.listdir():
        if len(path) == 1 or path[0] == "ObjectPool" or path[0].startswith("MBD"):  # Word's place, and Excel's
            objects.setdefault("/".join(path[:-1][: 1 + (path[0] == "ObjectPool")]), []).append(path)
    for storage, paths in objects.items():
        wrapped = next((path for path in paths if path[-1].lower() in _WRAPPED_FILES), None)
        if wrapped:
            contents.files.append(_wrapped_file(wrapped[-1].lower(), file.openstream(wrapped).read()))
        elif storage:
            contents.unread.append("it holds an embedded object, of which only the preview can be read")


def read_compound(raw: bytes) -> Contents:
    file = olefile.OleFileIO(io.BytesIO(raw))
    if file.exists("EncryptedPackage") or file.exists("EncryptedSummary"):
        raise InputError(_ENCRYPTED)
    if file.exists(PROPERTIES):
        return read_outlook(file)
    if file.exists("WordDocument"):
        _, version, flags = struct.unpack_from("<HH6xH", file.openstream("WordDocument").read(12))
        if flags & 0x100:
            raise InputError(_ENCRYPTED)
        if version < 106:
            raise InputError("files of Word 95 and older are not read; save it as .docx")
        contents = _read_tree(raw, "doc")
    elif file.exists("PowerPoint Document"):
        contents = _read_tree(raw, "ppt")
        if b"\x10\x00\x11\x10" in file.openstream("PowerPoint Document").read():  # the header of an object's record
            contents.unread.append("it holds an embedded object, of which only the preview can be read")
    elif book := next(filter(file.exists, ("Workbook", "Book")), None):
        contents = read_xls(raw, file.openstream(book).read())
    else:
        contents = Contents()
    _add_objects(file, contents)
    if contents == Contents():
        raise InputError("it is a kind of Office file or embedded object that is not read; save it as PDF")
    return contents
