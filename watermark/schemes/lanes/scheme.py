"""The scheme's parameters, and the way to its marker and scorers."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal

from pydantic import Field

from credid.watermark.interface import LanguageModel, Marker, Params, Scheme, Scorer, parse_params
from credid.watermark.records import Epoch, WatermarkError
from credid.watermark.schemes.lanes.dice import Dice
from credid.watermark.schemes.lanes.scorers import SHARES, TableScorer
from credid.watermark.text.contexts import Tokens

if TYPE_CHECKING:
    from credid.watermark.schemes.lanes.marker import Row

LANES_MAX = 256


class LanesParams(Params):
    format: Literal[1] = 1
    lanes: int = Field(default=64, ge=1, le=LANES_MAX)
    opening: float = Field(default=7.0, ge=0, le=64)  # nats of fresh choices with which a reply begins
    bias: float = Field(default=3.0, gt=0, le=20)  # the most that greedy decoding or beam search adds to a logit


class LanesScheme(Scheme):
    needs_model = False
    marks_last = True
    shares = SHARES

    def resolve_params(self, params: Mapping[str, Any], bits: int) -> dict[str, Any]:
        resolved = parse_params(LanesParams, params)
        if resolved.lanes > 2**bits:
            raise WatermarkError(f"seeds of {bits} bits cannot number {resolved.lanes} lanes")
        return resolved.model_dump()

    def shared_seeds(self, params: Mapping[str, Any]) -> int:
        return parse_params(LanesParams, params).lanes

    def marker(self, epoch: Epoch, seeds: Sequence[int], *, sampling: bool, model: LanguageModel | None) -> Marker:
        from credid.watermark.schemes.lanes.marker import LanesMarker  # loads torch

        marker = LanesMarker(self.rows(epoch, seeds))
        return marker.sample if sampling else marker.bias

    def rows(self, epoch: Epoch, seeds: Sequence[int]) -> list["Row"]:
        """For an engine whose replies join and leave a batch, each at its own length."""
        from credid.watermark.schemes.lanes.marker import Row

        params = parse_params(LanesParams, epoch.params)
        if epoch.tokenizer is None:
            raise WatermarkError(f"epoch {epoch.id}: `lanes` marks by spelling, so the epoch needs its tokenizer")
        if not all(0 <= seed < params.lanes for seed in seeds):
            raise WatermarkError(f"epoch {epoch.id}: a seed must be one of its lanes, 0 to {params.lanes - 1}")
        dice = Dice(epoch.key)
        return [Row(dice, epoch.tokenizer.vocabulary, int(seed), params.opening, params.bias) for seed in seeds]

    def read(self, texts: Sequence[Tokens], epochs: Sequence[Epoch], model: LanguageModel | None) -> list[list[Scorer]]:
        return [
            [TableScorer(tokens, epoch.key, self.shared_seeds(epoch.params)) for epoch in epochs] for tokens in texts
        ]
