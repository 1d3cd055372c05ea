"""What the baselines share. A seed is cut into parts, and each token scores the values of one part.

Every published decoder takes the value with the highest total. For the pipeline, a score s becomes the log ratio
t * s - log E[exp(t * s)], whose exponential has mean 1 over keys for any tilt t. Each tilt is a curve.
"""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from itertools import accumulate
from typing import Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from credid.watermark.arrays import Floats, Ints
from credid.watermark.interface import LanguageModel, Params, Scheme, Scorer, parse_params
from credid.watermark.records import BITS_MAX, Epoch, SeedSpace, WatermarkError
from credid.watermark.schemes.baselines.levels import CONTEXT_MAX, pack_contexts
from credid.watermark.text.contexts import Tokens

# The widest part whose values are all tried, as in CTWL's paper. Each further bit doubles the time.
PART_BITS_MAX = 20
# Where the model is sure of a token, a bias moves less than it could, so the tilts are shares of delta.
_DELTA_SHARES = (0.7, 1.0, 0.35)


class BaselineParams(Params):
    format: Literal[1] = 1
    context: int = Field(default=1, ge=1, le=CONTEXT_MAX)  # earlier tokens that key each step
    delta: float = Field(default=2.0, gt=0, le=20)  # added to favoured logits

    @property
    def tilts(self) -> Floats:
        return np.array([self.delta * share for share in _DELTA_SHARES])


class Parts:
    """A seed's bits, lowest first, cut into as few parts of at most `width` bits as will hold them."""

    def __init__(self, bits: int, width: int) -> None:
        count = max(-(-bits // width), 1)
        self.widths = [(bits + index) // count for index in range(count)]
        self._shifts = [0, *accumulate(self.widths[:-1])]

    def __len__(self) -> int:
        return len(self.widths)

    def split(self, seeds: Sequence[int]) -> Ints:
        """[part, seed]."""
        fields = zip(self._shifts, self.widths, strict=True)
        return np.array([[seed >> shift & (1 << width) - 1 for seed in seeds] for shift, width in fields], np.int64)

    def join(self, values: Sequence[int]) -> int:
        return sum(value << shift for value, shift in zip(values, self._shifts, strict=True))


def log_mean_of_favour(tilts: Floats, shares: Floats | float) -> Floats:
    """[curve, token or 1]: log E[exp(tilt * s)], where s is 1 with chance `shares` and otherwise 0."""
    return np.log1p(np.expm1(tilts)[:, None] * shares)


class PartScorer(Scorer):
    def __init__(self, tokens: Tokens, context: int, parts: Parts, tilts: Floats, *, once_per_context: bool = False):
        self.ids, self._context, self._parts, self._tilts = tokens.ids.astype(np.int64), context, parts, tilts
        runs = np.lib.stride_tricks.sliding_window_view(np.pad(self.ids, (context + 1, 0)), context + 1)[1:]
        self.contexts = pack_contexts(runs[:, :-1])
        self._kinds = np.unique(runs[:, :-1] if once_per_context else runs, axis=0, return_inverse=True)[1]

    @abstractmethod
    def parts_at(self, positions: Ints, start: int) -> Ints:
        """[token]: the part that each token carries."""

    @abstractmethod
    def scores(self, positions: Ints, values: Ints) -> Floats:
        """[token, any]: each token's score if its part has these values [token, any]."""

    @abstractmethod
    def log_means(self, positions: Ints) -> Floats:
        """[curve, token or 1]: log E[exp(tilt * score)] over keys."""

    def totals(self, positions: Ints, width: int) -> Floats:
        """[value]: the total score of these tokens for every value of their part."""
        totals: Floats = self.scores(positions, np.tile(np.arange(1 << width), (len(positions), 1))).sum(0)
        return totals

    def scored(self, start: int, stop: int) -> Ints:
        """Positions with a whole context. A repeat would be the same evidence again, so only the first counts."""
        first = min(start + self._context, stop)
        return first + np.sort(np.unique(self._kinds[first:stop], return_index=True)[1])

    def published_guess(self) -> int | None:
        """The seed, as the scheme's own paper decodes it: from the whole text, with no list of seeds."""
        return self.best_seeds(self.scored(0, len(self.ids)), 0)[0]

    def best_seeds(self, positions: Ints, start: int) -> list[int]:
        """The best of all seeds and the runner-up, which differs from it in one part."""
        carried, best, rivals = self.parts_at(positions, start), [], []
        for part, width in enumerate(self._parts.widths):
            totals = self.totals(positions[carried == part], width)
            best.append(int(totals.argmax()))
            lead, totals[best[-1]] = totals[best[-1]], -np.inf
            rivals.append((lead - totals.max(), part, int(totals.argmax())))
        _, part, value = min(rivals)
        return [self._parts.join(best), self._parts.join([*best[:part], value, *best[part + 1 :]])]

    def decode(
        self, start: int, stop: int, space: SeedSpace, at_least: float, curve: int = 0
    ) -> list[tuple[int, float]]:
        positions = self.scored(start, stop)
        seeds = self.contenders(positions, start, space)
        scores = self.scores(positions, self._parts.split(seeds)[self.parts_at(positions, start)])
        totals = (self._tilts[curve] * scores - self.log_means(positions)[curve, :, None]).sum(0)
        leaders = np.argsort(-totals, kind="stable")[:4]
        return [(seeds[index], float(totals[index])) for index in leaders if totals[index] >= at_least]

    def contenders(self, positions: Ints, start: int, space: SeedSpace) -> Sequence[int]:
        return space.listed or self.best_seeds(positions, start)

    def log_ratios(self, start: int, stop: int, seed: int) -> Floats:
        positions = self.scored(start, stop)
        scores = self.scores(positions, self._parts.split([seed])[self.parts_at(positions, start)])
        ratios = np.zeros((len(self._tilts), stop - start))
        ratios[:, positions - start] = self._tilts[:, None] * scores[:, 0] - self.log_means(positions)
        return ratios


class Baseline(Scheme):
    needs_model: ClassVar[bool] = False
    carries_seed: ClassVar[bool] = True
    params: ClassVar[type[BaselineParams]]

    @abstractmethod
    def scorer(self, tokens: Tokens, epoch: Epoch, model: LanguageModel | None) -> PartScorer: ...

    def resolve_params(self, params: Mapping[str, Any], bits: int) -> dict[str, Any]:
        if not self.carries_seed <= bits <= BITS_MAX:
            raise WatermarkError(f"a seed must have {self.carries_seed:d} to {BITS_MAX} bits, not {bits}")
        return parse_params(self.params, params).model_dump()

    def read(self, texts: Sequence[Tokens], epochs: Sequence[Epoch], model: LanguageModel | None) -> list[list[Scorer]]:
        return [[self.scorer(tokens, epoch, model) for epoch in epochs] for tokens in texts]
