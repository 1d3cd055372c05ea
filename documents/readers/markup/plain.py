"""Text and Markdown, which are audited as they stand."""

import base64
import re

from credid.documents.contents import Contents, Part
from credid.documents.sources import TEXT_TOO_LONG, Source
from credid.pipeline.errors import InputError
from credid.pipeline.wire.encodings import decode_text
from credid.pipeline.wire.records import checked_text

_LINKED_PICTURE = re.compile(r"!\[[^\[\]]*+\]\((?!<?data:)")
_ENCLOSED_PICTURE = re.compile(r"data:image/[\w+]++;base64,([A-Za-z0-9+/]++)")


def read_text(source: Source) -> Contents:
    if source.has_more:
        raise InputError(TEXT_TOO_LONG)
    return Contents([Part(checked_text(decode_text(source.head)))])


def add_markdown_pictures(contents: Contents) -> Contents:
    if count := len(_LINKED_PICTURE.findall(contents.body)):
        contents.unread.append(f"pictures that it shows are kept outside the file ({count:,})")
    for data in _ENCLOSED_PICTURE.findall(contents.body):
        with contents.tolerating("a picture"):
            contents.picture(base64.b64decode(f"{data}=="))
    return contents
