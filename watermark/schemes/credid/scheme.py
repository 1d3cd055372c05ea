"""`credid`: the paper's scheme (Alg. 1, Eq. 8), on the shared ring code.

The model sees the last few generated tokens. Its probabilities, in a keyed order, are laid round a circle of LEVELS
steps. The context and the seed's symbol pick a point, and every token that touches the arc of 1 - sigma from there
gets delta. So one cumulative sum serves all symbols.
"""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np
from pydantic import Field

from credid.watermark.arrays import Floats, Ints
from credid.watermark.decoding.ring import RingParams, RingScorer, Rows, symbols_of
from credid.watermark.interface import LanguageModel, Marker, Scheme, Scorer, parse_params
from credid.watermark.prf import LEVELS, Prf, level_table, split_draws
from credid.watermark.records import Epoch, WatermarkError
from credid.watermark.text.contexts import Tokens, next_contexts

if TYPE_CHECKING:
    from torch import Tensor

_PURPOSE = "credid/1"


class CredidParams(RingParams):
    delta: float = Field(default=1.5, gt=0, le=20)  # added to favoured logits
    theta: float = Field(default=1.2, ge=0)  # nats of entropy that a step needs to be marked
    sigma: float = Field(default=0.9, gt=0, lt=1)  # about 1 - sigma of the probability is favoured
    tau: float = Field(default=0.8, gt=0, le=1)  # temperature over rival seeds, in the confidence
    window: int = Field(default=10, ge=1, le=64)  # generated tokens that the model sees


class CredidScheme(Scheme):
    needs_model = True

    def resolve_params(self, params: Mapping[str, Any], bits: int) -> dict[str, Any]:
        return CredidParams.resolve(params, bits)

    def marker(self, epoch: Epoch, seeds: Sequence[int], *, sampling: bool, model: LanguageModel | None) -> Marker:
        return _CredidMarker(epoch, seeds, _required(model))

    def read(self, texts: Sequence[Tokens], epochs: Sequence[Epoch], model: LanguageModel | None) -> list[list[Scorer]]:
        from credid.watermark.schemes.credid.passes import measure_tokens  # loads torch

        params = [parse_params(CredidParams, epoch.params) for epoch in epochs]
        scorers: dict[tuple[int, int], Scorer] = {}
        for window in {each.window for each in params}:
            sharing = [index for index, each in enumerate(params) if each.window == window]
            keys = [epochs[index].key for index in sharing]
            for text, measures in enumerate(measure_tokens(texts, window, keys, vocabulary_order, _required(model))):
                for column, index in enumerate(sharing, start=2):
                    scorers[text, index] = _CredidScorer(
                        texts[text], epochs[index], measures[:, 0], measures[:, 1], measures[:, column]
                    )
        return [[scorers[text, index] for index in range(len(epochs))] for text in range(len(texts))]


@lru_cache(maxsize=32)
def vocabulary_order(key: bytes, vocab: int) -> Ints:
    return Prf(key, f"{_PURPOSE}/order").shuffle(vocab)


def _required(model: LanguageModel | None) -> LanguageModel:
    if model is None:
        raise WatermarkError("the scheme 'credid' needs the vendor's model, and none was given")
    return model


class _CredidMarker:
    def __init__(self, epoch: Epoch, seeds: Sequence[int], model: LanguageModel) -> None:
        self._params = parse_params(CredidParams, epoch.params)
        self._key, self._model = epoch.key, model
        self._prf = Prf(epoch.key, _PURPOSE)
        self._symbols = symbols_of(seeds, epoch.bits, self._params.symbol_bits)

    def __call__(self, replies: Ints, scores: "Tensor") -> "Tensor":
        import torch

        contexts, lengths = next_contexts(replies)
        rows = np.flatnonzero(lengths)
        if not len(rows):
            return scores
        offsets, places = split_draws(self._prf(contexts[rows]), len(self._symbols))
        probs = self._model.next_token_probs(replies[rows, -self._params.window :])
        points = probs.new_tensor(level_table()[offsets + self._symbols[places, rows]] / LEVELS)
        order = torch.as_tensor(vocabulary_order(self._key, probs.shape[1]), device=probs.device)
        shuffled = probs[:, order]
        favoured = (shuffled.cumsum(1) - points[:, None]) % 1 < shuffled + (1 - self._params.sigma)
        favoured &= torch.special.entr(probs).sum(1, keepdim=True) > self._params.theta
        bias = torch.empty_like(probs).index_copy_(1, order, favoured * self._params.delta)
        return scores.index_add_(0, torch.as_tensor(rows, device=scores.device), bias.to(scores))


class _CredidScorer(RingScorer):
    def __init__(self, tokens: Tokens, epoch: Epoch, entropies: Floats, probs: Floats, cumulative: Floats) -> None:
        """Each array is [token]. `cumulative` is the probability up to and including the token, in the keyed order."""
        self._params = parse_params(CredidParams, epoch.params)
        super().__init__(epoch.bits, self._params.symbol_bits)
        self.rival_temperature = self._params.tau
        self._tokens, self._entropies, self._probs, self._cumulative = tokens, entropies, probs, cumulative
        self._prf = Prf(epoch.key, _PURPOSE)

    def rows(self, start: int, stop: int) -> Rows:
        positions, offsets, places = self._marked(start, stop)
        levels = np.lib.stride_tricks.sliding_window_view(level_table(), 1 << self.width)[offsets]
        bank = self._ratios(positions, levels).reshape(1, -1)
        return Rows(bank, np.arange(len(positions)) << self.width, places, positions)

    def log_ratios(self, start: int, stop: int, seed: int) -> Floats:
        # Without whole rows, which for a long passage would not fit in memory.
        positions, offsets, places = self._marked(start, stop)
        levels = level_table()[offsets[:, None] + symbols_of([seed], self.bits, self.width)[places]]
        ratios = np.zeros((1, stop - start))
        ratios[0, positions - start] = self._ratios(positions, levels)[:, 0]
        return ratios

    def _marked(self, start: int, stop: int) -> tuple[Ints, Ints, Ints]:
        positions, contexts = self._tokens.contexts(start, stop)
        marked = self._entropies[positions] > self._params.theta
        draws = self._prf(contexts[marked])
        return positions[marked], *split_draws(draws, self.bits)

    def _ratios(self, positions: Ints, levels: Ints) -> Floats:
        """[token, any]. Exactly `reach` levels favour a token, so its ratio has mean 1 whatever the model said."""
        last = (self._cumulative[positions, None] * LEVELS).astype(np.int64).astype(np.uint16)
        reach = np.minimum(np.rint((self._probs[positions, None] + 1 - self._params.sigma) * LEVELS), LEVELS)
        missed = -np.log1p(reach / LEVELS * np.expm1(self._params.delta)).astype(np.float32)
        behind = last - levels  # uint16, so it wraps round the circle
        ratios: Floats = np.where(behind < reach, missed + np.float32(self._params.delta), missed)
        return ratios
