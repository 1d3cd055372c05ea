"""Forecasters whose passes are kept in the cache, so that other keys and other weights cost no model."""

from collections.abc import Sequence
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from credid.toolkit.data.cache import ResultCache
from credid.vendor_adapters.engines.transformers.models import LoadedModel, load_model
from credid.watermark import Forecast, Forecaster, Tokenizer
from credid.watermark.arrays import Ints

if TYPE_CHECKING:
    from torch import Tensor


class _Remembered:
    def __init__(self, name: str, device: str, cache: ResultCache) -> None:
        self._name, self._device, self._cache = name, device, cache

    @cached_property
    def loaded(self) -> LoadedModel:
        return load_model(self._name, self._device)

    @cached_property
    def lead_in(self) -> list[int]:
        return self._cache.get(["lead-in", self._name], lambda: self.loaded.lead_in)

    def next_token_probs(self, runs: Ints) -> "Tensor":
        return self.loaded.next_token_probs(runs)

    def forecasts(self, runs: Sequence[Ints], leaders: int) -> list[Forecast]:
        kept = [
            self._cache.get(["forecast", self._name, leaders, run.tolist()], partial(self._make, run, leaders))
            for run in runs
        ]
        return [Forecast(np.array(own), np.array(leading, np.int64), np.array(theirs)) for own, leading, theirs in kept]

    def _make(self, run: Ints, leaders: int) -> list[Any]:
        return [part.tolist() for part in self.loaded.forecasts([run], leaders)[0]]


def remembered(name: str, device: str, cache: ResultCache) -> Forecaster:
    model = _Remembered(name, device, cache)
    return Forecaster(name, Tokenizer.from_pretrained(name), model, model.lead_in)
