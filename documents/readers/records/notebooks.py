"""Jupyter notebooks. The cells are one text, since a reply's prose and code go into cells of both kinds."""

import base64
import json
from typing import Any

from credid.documents.contents import Contents, Part
from credid.documents.readers.markup.plain import add_markdown_pictures
from credid.documents.readers.markup.web_pages import read_html
from credid.pipeline.wire.encodings import decode_text


def _text(lines: Any) -> str:
    return "".join(lines or ())


def _add_shown(forms: dict[str, Any], contents: Contents) -> None:
    """An output comes in several forms, of which one is shown."""
    if picture := next((kind for kind in forms if kind.startswith("image/")), None):
        data = _text(forms[picture])
        contents.picture(data.encode() if "svg" in picture else base64.b64decode(data))
    elif "text/html" in forms and "text/markdown" not in forms:
        contents.take_in(read_html(_text(forms["text/html"])), "outputs")
    else:
        contents.aside(
            "outputs", _text(next(filter(None, map(forms.get, ("text/markdown", "text/latex", "text/plain"))), ""))
        )


def read_notebook(raw: bytes) -> Contents:
    notebook, contents = json.loads(decode_text(raw)), Contents()
    cells = [cell for sheet in notebook.get("worksheets", [notebook]) for cell in sheet["cells"]]
    sources = (_text(cell.get("source", cell.get("input"))).strip("\r\n") for cell in cells)
    contents.parts.append(Part("\n\n".join(filter(None, sources))))
    prose = (_text(cell.get("source")) for cell in cells if cell.get("cell_type") == "markdown")
    contents.take_in(add_markdown_pictures(Contents([Part("".join(prose).replace("](attachment:", ""))])))
    for cell in cells:
        for forms in cell.get("attachments", {}).values():
            _add_shown(forms, contents)
        for output in cell.get("outputs", ()):
            _add_shown(output.get("data") or {"text/plain": output.get("text", output.get("evalue"))}, contents)
    return contents
