"""What the cells of one run share: data sets, loaded models and the cache."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from pathlib import Path

from credid.toolkit.cache import ResultCache
from credid.toolkit.chat.forecasters import remembered
from credid.toolkit.chat.replies import ChatWriter
from credid.toolkit.eval import results
from credid.toolkit.eval.cells import AttackedCell, TextCell
from credid.toolkit.eval.data_sets import DataSets
from credid.toolkit.eval.edits import Editor
from credid.toolkit.eval.paraphrase import Paraphraser
from credid.toolkit.eval.writer import Writer
from credid.toolkit.generations import Sample
from credid.toolkit.substitution import Substituter


class Lab:
    def __init__(
        self,
        source: Path,
        out: Path,
        *,
        corpus: Path | None = None,
        cache: Path | None = None,
        device: str = "auto",
        oracle_device: str | None = None,
        say: Callable[[str], None] = lambda _: None,
    ) -> None:
        """`source` is the experiment file's folder."""
        self.source, self.out, self.say = source, out, say
        self.data, self.cache = DataSets(corpus, source), ResultCache(cache)
        # One model for each role, since a GPU holds few of the paper's.
        self._writer = lru_cache(1)(lambda name: Writer(self.data, name, device, cache=self.cache, progress=say))
        self._oracle = lru_cache(1)(lambda name: Writer(self.data, name, oracle_device or device, cache=self.cache))
        self._substituter = lru_cache(1)(lambda name: Substituter(name, device, self.cache))
        self._paraphraser = lru_cache(1)(lambda name: Paraphraser(name, device, self.cache))
        self.chat_writer = lru_cache(1)(lambda name: ChatWriter(self.locate(name), device, self.cache, say))
        self.forecaster = lru_cache(2)(lambda name: remembered(self.locate(name), device, self.cache))

    def locate(self, model: str) -> str:
        """A folder beside the experiment file, or else the name as it is."""
        return str((self.source / model).resolve()) if (self.source / model).is_dir() else model

    def writer(self, model: str) -> Writer:
        return self._writer(self.locate(model))

    def prompts(self, cell: TextCell, model: str, count: int) -> list[str]:
        return self.data.openings(cell.data, self.writer(model).tokenizer, cell.prompt_tokens, count, cell.seed)

    def editor(self, cell: AttackedCell, model: str) -> Editor:
        return Editor(
            self.writer(model).tokenizer,
            self._substituter(self.locate(cell.substituter)),
            self._paraphraser(self.locate(cell.paraphraser)),
            self.data.passages(cell.human) if cell.human else (),
            cell.seed,
        )

    def perplexity(self, oracle: str, samples: Sequence[Sample]) -> results.Figure:
        return results.geometric_mean(self._oracle(self.locate(oracle)).perplexities(samples))
