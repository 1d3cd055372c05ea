"""HTML in a cell or a JSON string, as forums, forms and learning platforms export it."""

import re

_NAMES = "p|div|span|br|ul|ol|li|h[1-6]|blockquote|table|strong|em|b|i|u|a|font|body|html|section|article"
_OPENS_WITH_TAG = re.compile(rf"\s*+<(?:!--|!doctype|(?:{_NAMES})[\s/>])", re.IGNORECASE)
_INNER_TAG = re.compile(rf"<br ?/?>|</(?:{_NAMES})>", re.IGNORECASE)
_ENTITY = re.compile(r"&(?:nbsp|amp|quot|[lr][sd]quo|[mn]dash|#\d+|#x[\da-f]+);", re.IGNORECASE)
_CODE = re.compile(r"`|<script", re.IGNORECASE)


def without_markup(text: str) -> tuple[str, list[str]]:
    """The text, and what it shows that was not read. A reply that is about HTML keeps its tags, which are evidence."""
    if _OPENS_WITH_TAG.match(text):
        is_markup = "<script" not in text and bool(_INNER_TAG.search(text))
    else:
        is_markup = (
            "\n" not in text and not _CODE.search(text) and len(_INNER_TAG.findall(text) + _ENTITY.findall(text)) > 1
        )
    if not is_markup:
        return text, []
    from credid.documents.readers.markup.web_pages import read_html

    contents = read_html(text)
    unread = contents.unread + ["pictures or files in it were not read"] * bool(contents.pictures or contents.files)
    return "\n\n".join(part.text for part in contents.texts()) or text, unread
