"""RTF. striprtf decodes the characters. It drops notes and text boxes and keeps deletions, so we part those first."""

import re
from contextlib import suppress
from dataclasses import dataclass, field, replace

from striprtf.striprtf import rtf_to_text

from credid.documents.contents import MARGINS, Contents, Part
from credid.documents.prose import joined, well_formed
from credid.pipeline.wire.encodings import decode_text

_TOKEN = re.compile(rb"\\([a-zA-Z]+)(-?\d+)? ?|\\'..|\\.|[{}]|[^\\{}]+", re.DOTALL)
# A group that holds one of these control words goes to the story of that name.
_STORIES = {
    **dict.fromkeys((b"footnote", b"shptxt", b"dptxbxtext"), "floating"),
    **{kind + side: MARGINS for kind in (b"header", b"footer") for side in (b"", b"l", b"r", b"f")},
    **{b"annotation": "comments", b"pict": "picture", b"objdata": "object", b"fonttbl": "fonts"},
}
# Field codes, the properties of a shape, and the second copies that are written for older programs.
_UNSEEN = {b"fldinst", b"sp", b"shprslt", b"nonshppict", b"nonesttables"}
_PARAGRAPH, _LINE = rb"\par ", rb"{\uc0\u8232 }"
_REPLACED = {b"cell": _PARAGRAPH, b"nestcell": _PARAGRAPH, b"row": b"", b"line": _LINE, b"page": b"", b"column": b""}


@dataclass
class _Group:
    out: list[bytes] = field(default_factory=list)
    opened_in: list[bytes] = field(default_factory=list)  # which is owed the closing brace
    is_unseen: bool = False
    is_deleted: bool = False
    font: bytes = b""


def _stories(raw: bytes) -> tuple[list[tuple[str, list[bytes]]], bool]:
    """Each story's tokens, and whether the file ends where it should."""
    groups = [_Group()]
    stories, at = [("body", groups[0].out)], raw.index(b"{") + 1
    while groups and (token := _TOKEN.match(raw, at)):
        at, word, group = token.end(), token[1], groups[-1]
        if token[0] == b"{":
            group.out.append(b"{")
            groups.append(replace(group, opened_in=group.out))
        elif token[0] == b"}":
            groups.pop().opened_in.append(b"}")
        elif word == b"bin":
            size = max(0, int(token[2] or 0))
            group.out.append(raw[at : at + size].hex().encode())
            at += size
        elif word in _STORIES and not group.is_unseen:
            group.out = [group.font]
            stories.append((_STORIES[word], group.out))
        elif word in _UNSEEN:
            group.out, group.is_unseen = [], True
        elif word in (b"deleted", b"plain"):
            group.is_deleted = word == b"deleted" and token[2] != b"0"
        elif not group.is_deleted or word in (b"f", b"uc"):
            group.font = token[0] + b" " * (token[0][-1:] != b" ") if word == b"f" else group.font
            spaced = token[0].rstrip(b" ") + b" " if word else token[0]  # what ended the word may be left out
            group.out.append(_REPLACED.get(word, spaced))
    return stories, not groups


def _picture(tokens: list[bytes]) -> bytes:
    depth, digits = 0, []
    for token in tokens:
        depth += (token == b"{") - (token == b"}")
        digits += [token] if not depth and token[:1] not in b"\\}" else []
    with suppress(ValueError):
        return bytes.fromhex("".join(b"".join(digits).decode().split()))
    return b"".join(digits)


def read_rtf(raw: bytes) -> Contents:
    stories, is_whole = _stories(raw)
    contents, main = Contents(), list[str]()
    settings = b"".join(re.findall(rb"\\(?:ansicpg|deff)\d+", raw[:1000])) + b" "
    fonts = next((rb"{\fonttbl " + b"".join(tokens) + b"}" for name, tokens in stories if name == "fonts"), b"")
    for name, tokens in stories:
        if name == "picture":
            contents.picture(_picture(tokens))
        elif name == "object":
            contents.unread.append("it holds an embedded object, of which only the preview can be read")
        elif name != "fonts":
            # Bytes beyond ASCII should be escaped, but some programs write them as they are.
            source = rb"{\rtf1" + settings + fonts + b"".join(tokens) + b"}"
            code_page = re.search(rb"ansicpg(\d+)", settings)
            decoded = decode_text(source.replace(b"\0", b""), f"cp{int(code_page[1])}" if code_page else None)
            plain = rtf_to_text(decoded, errors="replace")  # type: ignore[no-untyped-call]
            paragraphs = well_formed(plain).replace("\r", "\n").split("\n")
            text = joined(one.replace("\u2028", "\n") for one in paragraphs)
            main.append(text) if name in ("body", "floating") else contents.aside(name, text)
    contents.parts.append(Part("\n\n".join(text for text in main if text.strip())))
    contents.unread += ["the file is cut short"] * (not is_whole)
    return contents
