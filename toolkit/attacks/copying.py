"""What happens to a reply between the chat window and the auditor."""

import random
import re
from collections.abc import Callable

from credid.toolkit.attacks.disguises import DISGUISES
from credid.toolkit.attacks.edits import delete_scattered, delete_stretch, split_tokens
from credid.watermark import Tokenizer

_LINE_SIGNS = re.compile(r"^[ \t]*(?:#{1,6} +|[-*+] +|\d+[.)] +|> ?|```\w*\n?)", re.MULTILINE)
_EMPHASIS = re.compile(r"\*{1,3}|__|`")


def first_words(text: str, count: int) -> str:
    return "".join(re.findall(r"\s*\S+", text)[:count])


def without_markdown(text: str) -> str:
    """As copied from the rendered page, which also drops a list's numbers."""
    return _EMPHASIS.sub("", _LINE_SIGNS.sub("", text))


COPIES: dict[str, Callable[[str, Tokenizer], str]] = {
    "none": lambda text, _: text,
    "first 100 words": lambda text, _: first_words(text, 100),
    "first 200 tokens": lambda text, tokenizer: "".join(split_tokens(text, tokenizer)[:200]),
    "upper case": lambda text, _: text.upper(),
    "lower case": lambda text, _: text.lower(),
    "Markdown stripped": lambda text, _: without_markdown(text),
    "hard-wrapped": lambda text, _: DISGUISES["hard-wrapped lines"](text, random.Random(0)),
    "curly quotes": lambda text, _: DISGUISES["curly quotes"](text, random.Random(0)),
    "a run of 20% deleted": lambda text, tokenizer: delete_stretch(text, 0.2, tokenizer, random.Random(text)),
    "10% deleted at random": lambda text, tokenizer: delete_scattered(text, 0.1, tokenizer, random.Random(text)),
}
