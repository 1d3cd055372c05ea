"""The numbers that `credid.scripts.fit_weights` fitted to a chat model's replies."""

import json
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from credid.watermark.arrays import Floats

FILE = Path(__file__).with_name("fitted.json")


@dataclass(frozen=True)
class Network:
    """Dense layers, with a ReLU between each and the next."""

    layers: list[tuple[Floats, Floats]]

    def __call__(self, inputs: Floats) -> Floats:
        for depth, (weights, biases) in enumerate(self.layers):
            inputs = (np.maximum(inputs, 0) if depth else inputs) @ weights + biases
        return inputs


@dataclass(frozen=True)
class Fitted:
    words: list[str]  # the commonest folded tokens
    word_vectors: Floats  # [1 + word, any]; the first serves for every other token
    table: Network
    grade_mixtures: Floats  # [grade, chance]
    forecast: Network
    power: dict[str, list[float]]  # by tier: a logistic curve's offset and slope
    nats_per_word: float


@cache
def fitted() -> Fitted:
    stored = json.loads(FILE.read_text(encoding="utf-8"))
    table, forecast = (
        Network([(np.array(weights), np.array(biases)) for weights, biases in stored[name]])
        for name in ("table", "forecast")
    )
    mixtures = np.array(stored["grade_mixtures"])
    vectors, mixtures = np.array(stored["word_vectors"]), mixtures / mixtures.sum(1, keepdims=True)
    return Fitted(stored["words"], vectors, table, mixtures, forecast, stored["power"], stored["nats_per_word"])
