"""What the cells of one run share: data sets, loaded models and the cache."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from pathlib import Path

from credid.toolkit.attacks.editor import Editor
from credid.toolkit.attacks.paraphrase import Paraphraser
from credid.toolkit.attacks.substitution import Substituter
from credid.toolkit.benchmarks.figures import Figure
from credid.toolkit.chat.forecasters import remembered
from credid.toolkit.chat.replies import ChatWriter
from credid.toolkit.data.cache import ResultCache
from credid.toolkit.data.corpus import Corpus, where_from
from credid.toolkit.data.data_sets import DataSets
from credid.toolkit.errors import ToolkitError
from credid.toolkit.experiments import results
from credid.toolkit.experiments.cells import AttackedCell, TextCell
from credid.toolkit.writing.generations import Generator, Sample
from credid.toolkit.writing.writer import Writer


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
        on_figure: Callable[[Figure], None] = lambda _: None,
    ) -> None:
        """`source` is the experiment file's folder. `on_figure` hears a benchmark's figures as they come."""
        self.on_figure, self._corpus, self._device = on_figure, corpus, device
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

    def generator(self, model: str) -> Generator:
        """For benchmarks, which read the corpus by fixed names."""
        if self._corpus is None:
            raise ToolkitError(f"a benchmark needs a corpus: give its folder with --corpus. {where_from('c4_short')}")
        return Generator(Corpus(self._corpus), self.locate(model), self._device, cache=self.cache, progress=self.say)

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
