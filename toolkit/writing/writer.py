"""The toolkit's generator, with what experiments add: a seed, the time taken, and keys that the caller chooses."""

import random
import time
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from functools import cached_property, partial

from credid.toolkit.data.cache import digest
from credid.toolkit.experiments.cells import UNMARKED, Cell, TextCell
from credid.toolkit.writing.decoding import get_decoding
from credid.toolkit.writing.generations import TEXTS_PER_KEY, Generator, Recipe, Sample
from credid.toolkit.writing.quick_cuts import use_quick_cuts
from credid.vendor_adapters.engines.transformers.models import LoadedModel
from credid.watermark import Epoch, get_scheme


@dataclass(frozen=True)
class _SeededRecipe(Recipe):
    seed: int = 0


def recipe_of(cell: TextCell) -> Recipe:
    """With seed 0, the keys and the cached texts are those of `credid bench`."""
    recipe = Recipe(cell.setting, None, tokens=cell.tokens)
    if cell.scheme != UNMARKED:
        recipe = Recipe(cell.setting, cell.scheme, cell.bits, cell.params, cell.tokens)
    return _SeededRecipe(**asdict(recipe), seed=cell.seed) if cell.seed else recipe


def issue(cell: Cell, owner: str, count: int) -> tuple[Epoch, list[int]]:
    """In the TTP's place: one epoch and distinct seeds. They follow from the cell, so they are no secret."""
    params = get_scheme(cell.scheme).resolve_params(cell.params, cell.bits)
    key = digest(["experiment", owner, cell.scheme, params, cell.bits, cell.seed])
    draws = random.Random(digest(key.hex()))
    seeds: dict[int, None] = {}
    while len(seeds) < count:
        seeds[draws.getrandbits(cell.bits)] = None
    return Epoch(digest(["id", key.hex()]).hex()[:32], cell.scheme, key, cell.bits, params), list(seeds)


class Writer(Generator):
    @cached_property
    def model(self) -> LoadedModel:
        loaded = super().model
        use_quick_cuts(loaded.model)
        return loaded

    def marked(self, cell: TextCell, prompts: Sequence[str], epoch: Epoch, seeds: Sequence[int]) -> list[Sample]:
        """Replies that all have this epoch."""
        texts: list[str] = []
        for first in range(0, len(prompts), TEXTS_PER_KEY):
            batch, some_seeds = prompts[first : first + TEXTS_PER_KEY], seeds[first : first + TEXTS_PER_KEY]
            name = [digest(epoch.key.hex()).hex(), asdict(get_decoding(cell.setting)), cell.tokens, some_seeds, batch]
            make = partial(self._generate, recipe_of(cell), batch, epoch, some_seeds, int.from_bytes(digest(name)[:7]))
            texts += self.cache.get(["marked texts", self.model_name, self.dtype, name], make)
        return [Sample(prompt, text, epoch, seed) for prompt, text, seed in zip(prompts, texts, seeds, strict=True)]

    def seconds_each(self, samples: Sequence[Sample]) -> float | None:
        """CPU time for one text, when they were made. None if `credid bench` made them, which keeps no time."""
        texts = [sample.text for sample in samples]
        batches = (texts[first : first + TEXTS_PER_KEY] for first in range(0, len(texts), TEXTS_PER_KEY))
        seconds: list[float | None] = [self.cache.get(["seconds", batch], lambda: None) for batch in batches]
        return None if None in seconds else sum(filter(None, seconds)) / len(texts)

    def _generate(
        self, recipe: Recipe, prompts: Sequence[str], epoch: Epoch | None, seeds: Sequence[int], torch_seed: int
    ) -> list[str]:
        _ = self.model
        started = time.process_time()
        texts = super()._generate(recipe, prompts, epoch, seeds, torch_seed)
        self.cache.get(["seconds", texts], lambda: time.process_time() - started)
        return texts
