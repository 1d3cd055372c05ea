"""`mpac`: Yoo et al., arXiv 2308.00221. The context picks one digit of the message, which picks a colour list."""

from collections.abc import Sequence
from typing import Self

from pydantic import Field, model_validator

from credid.watermark.interface import LanguageModel, Marker, parse_params
from credid.watermark.records import Epoch
from credid.watermark.schemes.baselines.base import Baseline, Parts, PartScorer
from credid.watermark.schemes.baselines.colours import ColourMarker, ColourParams, ColourScorer
from credid.watermark.text.contexts import Tokens


class MpacParams(ColourParams):
    digit_bits: int = Field(default=2, ge=1, le=8)  # radix 4

    @model_validator(mode="after")
    def _lists_fit(self) -> Self:
        if self.gamma * 2**self.digit_bits > 1:
            raise ValueError(f"{2**self.digit_bits} lists cannot each hold {self.gamma} of the vocabulary")
        return self


class MpacScheme(Baseline):
    params = MpacParams

    def marker(self, epoch: Epoch, seeds: Sequence[int], *, sampling: bool, model: LanguageModel | None) -> Marker:
        params = parse_params(MpacParams, epoch.params)
        return ColourMarker(epoch, params, Parts(epoch.bits, params.digit_bits), seeds)

    def scorer(self, tokens: Tokens, epoch: Epoch, model: LanguageModel | None) -> PartScorer:
        params = parse_params(MpacParams, epoch.params)
        return ColourScorer(tokens, epoch, params, Parts(epoch.bits, params.digit_bits))
