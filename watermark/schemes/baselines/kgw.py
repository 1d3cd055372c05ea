"""`kgw`: Kirchenbauer et al., arXiv 2301.10226. One green list for each context, and no message."""

import math
from collections.abc import Sequence

import numpy as np

from credid.watermark.arrays import Ints
from credid.watermark.interface import LanguageModel, Marker, parse_params
from credid.watermark.records import Epoch, SeedSpace
from credid.watermark.schemes.baselines.base import Baseline, Parts, PartScorer
from credid.watermark.schemes.baselines.colours import ColourMarker, ColourParams, ColourScorer
from credid.watermark.text.contexts import Tokens

Z_THRESHOLD = 4.0
_NO_MESSAGE = Parts(0, 1)


class KgwScheme(Baseline):
    carries_seed = False
    params = ColourParams

    def marker(self, epoch: Epoch, seeds: Sequence[int], *, sampling: bool, model: LanguageModel | None) -> Marker:
        return ColourMarker(epoch, parse_params(ColourParams, epoch.params), _NO_MESSAGE, seeds)

    def scorer(self, tokens: Tokens, epoch: Epoch, model: LanguageModel | None) -> PartScorer:
        return _KgwScorer(tokens, epoch, parse_params(ColourParams, epoch.params), _NO_MESSAGE)


class _KgwScorer(ColourScorer):
    # A hard margin, under which a tie is a coin toss however few seeds were issued.
    rival_temperature = 1e-3

    def contenders(self, positions: Ints, start: int, space: SeedSpace) -> Sequence[int]:
        """Every seed fits equally well. Two are offered, so that neither is ever confident enough to be named."""
        seed = space.listed[0] if space.listed else 0
        return [seed, seed ^ 1] if space.epoch.bits else [seed]

    def published_guess(self) -> int | None:
        """The z-test on distinct n-grams: 0, the empty message, if it finds the mark."""
        green = self.colours[self.scored(0, len(self.ids))] == 0
        excess = np.count_nonzero(green) - self.share * len(green)
        return 0 if excess > Z_THRESHOLD * math.sqrt(len(green) * self.share * (1 - self.share)) else None
