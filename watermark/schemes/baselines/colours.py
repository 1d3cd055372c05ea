"""Colour lists, for KGW and MPAC: each context deals the vocabulary into lists that hold a share gamma of it."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from pydantic import Field

from credid.watermark.arrays import Floats, Ints
from credid.watermark.prf import LEVELS
from credid.watermark.records import Epoch
from credid.watermark.schemes.baselines.base import BaselineParams, Parts, PartScorer, log_mean_of_favour
from credid.watermark.schemes.baselines.levels import Levels, pack_contexts
from credid.watermark.text.contexts import Tokens

if TYPE_CHECKING:
    from torch import Tensor


class ColourParams(BaselineParams):
    gamma: float = Field(default=0.25, ge=0.001, le=0.9)

    @property
    def levels_per_colour(self) -> int:
        return int(self.gamma * LEVELS)

    @property
    def share(self) -> float:
        """Gamma as it really is, in whole levels."""
        return self.levels_per_colour / LEVELS


def _vectors(epoch: Epoch) -> tuple[Levels, Levels]:
    return Levels(epoch.key, f"{epoch.scheme}/1"), Levels(epoch.key, f"{epoch.scheme}/1/part")


class ColourMarker:
    """The context picks a part of the seed, and the list with that part's value gets delta."""

    def __init__(self, epoch: Epoch, params: ColourParams, parts: Parts, seeds: Sequence[int]) -> None:
        self._params, self._values = params, parts.split(seeds)
        self._levels, self._places = _vectors(epoch)

    def __call__(self, replies: Ints, scores: "Tensor") -> "Tensor":
        import torch

        if replies.shape[1] < self._params.context:
            return scores
        contexts = pack_contexts(replies[:, -self._params.context :])
        wanted = self._values[self._places.choose(contexts, len(self._values)), range(len(replies))]
        colours = self._levels.run(contexts, 0, scores.shape[1]) // self._params.levels_per_colour
        favoured = torch.as_tensor(colours == wanted[:, None].astype(colours.dtype), device=scores.device)
        return scores.add_(favoured, alpha=self._params.delta)


class ColourScorer(PartScorer):
    def __init__(self, tokens: Tokens, epoch: Epoch, params: ColourParams, parts: Parts) -> None:
        super().__init__(tokens, params.context, parts, params.tilts)
        levels, places = _vectors(epoch)
        self.share = params.share
        self.colours = levels.at(self.contexts, self.ids[:, None]) // params.levels_per_colour
        self._carried = places.choose(self.contexts, len(parts))

    def parts_at(self, positions: Ints, start: int) -> Ints:
        return self._carried[positions]

    def scores(self, positions: Ints, values: Ints) -> Floats:
        scores: Floats = (self.colours[positions] == values).astype(float)
        return scores

    def log_means(self, positions: Ints) -> Floats:
        return log_mean_of_favour(self._tilts, self.share)
