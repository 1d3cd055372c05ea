"""Passages by name: a file of the corpus, any JSON Lines file, or one of the paper's data sets through `datasets`."""

import random
import re
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from credid.toolkit.data.cache import digest
from credid.toolkit.data.corpus import REQUESTS, Corpus, is_json_lines, pieces, read_passages, where_from
from credid.toolkit.errors import ToolkitError
from credid.watermark import Tokenizer

_HUB_PREFIX = "hub:"
_HUB_PASSAGES = 5000
_OPENGEN_WORDS = 200


class _Published(NamedTuple):
    repository: str
    config: str | None
    split: str
    column: str


_PUBLISHED = {
    "c4-news": _Published("allenai/c4", "realnewslike", "validation", "text"),
    "c4-news-train": _Published("allenai/c4", "realnewslike", "train", "text"),
    # OpenGen is a sample of this split.
    "opengen": _Published("Salesforce/wikitext", "wikitext-103-raw-v1", "validation", "text"),
    "essays": _Published("ChristophSchuhmann/essays-with-instructions", None, "train", "essays"),
}


class DataSets(Corpus):
    def __init__(self, corpus: Path | None, relative_to: Path) -> None:
        self._corpus, self._relative_to = corpus, relative_to
        self._loaded: dict[str, list[str]] = {}
        self._fingerprints: dict[str, str] = {}

    def passages(self, source: str) -> list[str]:
        if source not in self._loaded:
            self._loaded[source] = self._load(source)
        if not self._loaded[source]:
            raise ToolkitError(f"the data set {source} holds no text")
        return self._loaded[source]

    def fingerprint(self, source: str) -> str:
        """So that a cell is measured again if its data has changed."""
        if source not in self._fingerprints:
            self._fingerprints[source] = digest(self.passages(source)).hex()
        return self._fingerprints[source]

    def openings(self, source: str, tokenizer: Tokenizer, tokens: int, count: int, seed: int) -> list[str]:
        """The first `tokens` of `count` passages that are long enough: in order with seed 0, and else shuffled."""
        passages = self.passages(source)
        if seed:
            passages = random.Random(seed).sample(passages, len(passages))
        found = list(islice(filter(None, (next(pieces(each, tokenizer, tokens), None) for each in passages)), count))
        if len(found) < count:
            raise ToolkitError(f"{count} passages of {tokens} tokens are needed, and {source} has {len(found)}")
        return found

    def _load(self, source: str) -> list[str]:
        if source.startswith(_HUB_PREFIX):
            name, _, copy = source.removeprefix(_HUB_PREFIX).partition("=")
            return _published(name, self._relative_to / copy if copy else None)
        if is_json_lines(source):
            path = self._relative_to / source
            if not path.is_file():
                raise ToolkitError(f"the data set {path} is missing")
            return read_passages(path)
        if self._corpus is None:
            raise ToolkitError(
                f"the data set {source!r} is in a corpus: give its folder with --corpus. {where_from(source)}"
            )
        # People's requests lie beside the corpus, so that they never count as its text.
        if source == REQUESTS and (beside := self._corpus.resolve().parent / "chat" / f"{REQUESTS}.jsonl").is_file():
            return read_passages(beside)
        corpus = Corpus(self._corpus)
        return (
            [one for name in corpus.sources for one in corpus.passages(name)]
            if source == "all"
            else corpus.passages(source)
        )


def _published(name: str, copy: Path | None) -> list[str]:
    if name not in _PUBLISHED:
        raise ToolkitError(f"unknown data set {_HUB_PREFIX}{name}. Known: {', '.join(_PUBLISHED)}")
    if copy is not None and not copy.is_dir():
        raise ToolkitError(f"the copy of {name} is not at {copy}")
    from datasets import load_dataset

    repository, config, split, column = _PUBLISHED[name]
    try:
        rows = load_dataset(str(copy.resolve()) if copy else repository, config, split=split, streaming=True)
        texts = (row[column] for row in rows if row[column])
        return list(islice(_wikitext_passages(texts) if name == "opengen" else texts, _HUB_PASSAGES))
    except KeyError:
        raise ToolkitError(f"{copy or repository} has no column {column!r}") from None
    except Exception as error:  # the library passes on its HTTP client's errors, and pyarrow's
        raise ToolkitError(f"{copy or repository} did not load: {error}") from error


def _wikitext_passages(lines: Iterable[str]) -> Iterator[str]:
    """Paragraphs of one article, joined, without headings or WikiText's spaces round punctuation."""
    words: list[str] = []
    for line in lines:
        words = [] if line.lstrip().startswith("=") else words + line.split()
        if len(words) >= _OPENGEN_WORDS:
            yield re.sub(r" @(.)@ | (?=[.,;:!?)]|'s\b)|(?<=\() ", lambda match: match[1] or "", " ".join(words))
            words = []
