"""Public text, from a folder of `.jsonl` files whose lines are `{"id", "text"}`."""

from collections.abc import Iterator
from pathlib import Path
from typing import Literal

from credid.documents import Unreadable, read_inputs
from credid.toolkit.errors import ToolkitError
from credid.watermark import Tokenizer

Split = Literal["held-out", "tuning"]

PROMPT_TOKENS = 30
# Different articles, so that nothing is tuned on the prompts that it is measured on.
_PROMPT_SOURCES: dict[Split, str] = {"held-out": "c4_short", "tuning": "c4_long"}
REQUESTS = "prompts"
_ORIGINS = {
    REQUESTS: "the `instruction` and `input` of the AlpacaFarm evaluation set, tatsu-lab/alpaca_farm",
    "c4_short": "news articles of about 200 words from the `realnewslike` part of allenai/c4",
    "c4_long": "other articles, of 500 words or more, from the `realnewslike` part of allenai/c4",
    "opengen": "passages of Salesforce/wikitext",
}


def where_from(source: str) -> str:
    """Data is in no clone, so a newcomer must be told how to get it."""
    origin = f" Ours holds {_ORIGINS[source]}, on the Hugging Face hub." if source in _ORIGINS else ""
    file = "any .jsonl files" if source == "all" else f"{source}.jsonl"
    return f'It needs {file}, with one {{"text": "..."}} on each line. Texts of your own will do.{origin}'


class Corpus:
    def __init__(self, folder: Path) -> None:
        self._folder, self._files = folder, {path.stem: path for path in folder.glob("*") if is_json_lines(path.name)}
        self.sources = sorted(self._files)
        if not self.sources:
            raise ToolkitError(f"no .jsonl files in {folder}")

    def passages(self, source: str) -> list[str]:
        if source not in self._files:
            present = f"The folder has: {', '.join(self.sources)}"
            raise ToolkitError(f"{self._folder / source}.jsonl is missing. {present}. {where_from(source)}")
        return read_passages(self._files[source])

    def prompts(self, split: Split, tokenizer: Tokenizer, count: int) -> list[str]:
        """The first PROMPT_TOKENS tokens of `count` C4 articles."""
        source = _PROMPT_SOURCES[split]
        passages = self.passages(source)
        if len(passages) < count:
            raise ToolkitError(f"{count} prompts were asked for, and {source} has {len(passages)}")
        return [next(pieces(passage, tokenizer, PROMPT_TOKENS), passage) for passage in passages[:count]]


def is_json_lines(name: str) -> bool:
    return name.lower().endswith(".jsonl")


def read_passages(path: Path) -> list[str]:
    passages = []
    for item in read_inputs([path], column="text"):
        if isinstance(item, Unreadable):
            raise ToolkitError(str(item))
        passages.append(item.text)
    return passages


def pieces(text: str, tokenizer: Tokenizer, tokens: int) -> Iterator[str]:
    """Consecutive pieces of that many tokens. A shorter remainder is left out."""
    offsets = tokenizer.encode(text)[1]
    for first in range(0, len(offsets) - tokens + 1, tokens):
        yield text[offsets[first, 0] : offsets[first + tokens - 1, 1]]
