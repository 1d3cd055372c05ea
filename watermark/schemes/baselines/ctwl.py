"""`ctwl`: Balance-Marking, from Wang et al., arXiv 2307.15992.

The context and the message pick one of SHUFFLES keyed shuffles of the vocabulary. Its first tokens, up to half of a
proxy model's probability, are favoured. The proxy is the vendor's model on the last few tokens. A long message is cut
into parts that follow one another through the reply, so a token's place matters.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from pydantic import Field

from credid.watermark.arrays import Blocks, Flags, Floats, Ints
from credid.watermark.interface import LanguageModel, Marker, parse_params
from credid.watermark.records import Epoch, WatermarkError
from credid.watermark.schemes.baselines.base import (
    PART_BITS_MAX,
    Baseline,
    BaselineParams,
    Parts,
    PartScorer,
    log_mean_of_favour,
)
from credid.watermark.schemes.baselines.levels import PER_BLOCK, Levels, add_scores, pack_contexts
from credid.watermark.text.contexts import Tokens

if TYPE_CHECKING:
    from torch import Tensor

SHUFFLES = 128  # the paper has 100; a power of two divides the levels evenly
_LEVEL_TO_SHUFFLE = 9
_BINS, _LEVEL_TO_BIN = 256, 8
_LEADERS = 256


class CtwlParams(BaselineParams):
    delta: float = Field(default=1.5, gt=0, le=20)
    sigma: float = Field(default=0.5, gt=0, lt=1)  # the proxy's probability that is favoured
    window: int = Field(default=10, ge=1, le=64)  # tokens that the proxy sees
    reply_tokens: int = Field(default=200, ge=8)  # the seed's parts share this many tokens, and then repeat
    # Subtract the mean over messages, so that a token which they all favour gets nothing. The authors' code does not.
    centred: bool = False


class CtwlScheme(Baseline):
    needs_model = True
    params = CtwlParams

    def marker(self, epoch: Epoch, seeds: Sequence[int], *, sampling: bool, model: LanguageModel | None) -> Marker:
        return _CtwlMarker(_Balance(epoch, model), seeds)

    def scorer(self, tokens: Tokens, epoch: Epoch, model: LanguageModel | None) -> PartScorer:
        return _CtwlScorer(tokens, _Balance(epoch, model))


class _Balance:
    """One epoch's splits of the vocabulary."""

    def __init__(self, epoch: Epoch, model: LanguageModel | None) -> None:
        if model is None:
            raise WatermarkError("the scheme 'ctwl' needs the vendor's model as its proxy, and none was given")
        self.params, self.parts = parse_params(CtwlParams, epoch.params), Parts(epoch.bits, PART_BITS_MAX)
        self.choices = Levels(epoch.key, "ctwl/1/shuffle")
        self._ranks, self._model = Levels(epoch.key, "ctwl/1"), model

    def parts_at(self, places: Ints) -> Ints:
        return places * len(self.parts) // self.params.reply_tokens % len(self.parts)

    def favoured(self, runs: Ints, contexts: Blocks, tokens: Ints) -> Flags:
        """[row, any, shuffle]: whether each of `tokens` [row, any] is favoured after the row's run.

        A shuffle deals the tokens into bins, which needs no sort. The proxy's leaders are dealt one by one, and the
        little probability of all the others is spread evenly.
        """
        probs = self._model.next_token_probs(runs)
        weights, leaders = (each.cpu().numpy() for each in probs.topk(min(_LEADERS, probs.shape[1])))
        favoured = np.empty((*tokens.shape, SHUFFLES), np.bool_)
        for row, context in enumerate(contexts):
            dealt = self._bins(context, leaders[row]).ravel()
            mass = np.bincount(dealt, weights[row].repeat(SHUFFLES), SHUFFLES * _BINS).reshape(SHUFFLES, _BINS)
            mass = mass + (1 - weights[row].sum()) / _BINS
            favoured[row] = (mass.cumsum(1) - mass).ravel()[self._bins(context, tokens[row])] < self.params.sigma
        return favoured

    def _bins(self, context: Blocks, tokens: Ints) -> Ints:
        """[token, shuffle], numbered through all the shuffles."""
        blocks = SHUFFLES // PER_BLOCK
        levels = self._ranks.blocks(context[None], (tokens[:, None] * blocks + np.arange(blocks)).reshape(1, -1))
        return (levels.reshape(len(tokens), SHUFFLES) >> _LEVEL_TO_BIN) + np.arange(SHUFFLES) * _BINS


class _CtwlMarker:
    def __init__(self, balance: _Balance, seeds: Sequence[int]) -> None:
        self._balance, self._values = balance, balance.parts.split(seeds)

    def __call__(self, replies: Ints, scores: "Tensor") -> "Tensor":
        balance, params = self._balance, self._balance.params
        if replies.shape[1] < params.context:
            return scores
        contexts = pack_contexts(replies[:, -params.context :])
        values = self._values[balance.parts_at(np.array([replies.shape[1]]))].T
        shuffles = balance.choices.at(contexts, values)[:, 0] >> _LEVEL_TO_SHUFFLE
        leading = scores.topk(min(_LEADERS, scores.shape[1])).indices
        favoured = balance.favoured(replies[:, -params.window :], contexts, leading.cpu().numpy())
        bias = params.delta * (favoured[np.arange(len(replies)), :, shuffles] - params.centred * favoured.mean(2))
        return scores.scatter_add_(1, leading, scores.new_tensor(bias))


class _CtwlScorer(PartScorer):
    def __init__(self, tokens: Tokens, balance: _Balance) -> None:
        from credid.watermark.schemes.credid.passes import batched_runs, distinct_runs  # loads torch

        params = balance.params
        # A context that comes again picks the same shuffle again, whatever token follows it.
        super().__init__(tokens, params.context, balance.parts, params.tilts, once_per_context=True)
        self._balance = balance
        self._favoured = np.zeros((len(tokens), SHUFFLES), np.float32)
        runs, run_of_token = distinct_runs([tokens], params.window)
        for positions, windows in batched_runs(runs[run_of_token]):
            self._favoured[positions] = balance.favoured(windows, self.contexts[positions], self.ids[positions, None])[
                :, 0
            ]

    def parts_at(self, positions: Ints, start: int) -> Ints:
        return self._balance.parts_at(positions - start)

    def scores(self, positions: Ints, values: Ints) -> Floats:
        shuffles = self._balance.choices.at(self.contexts[positions], values) >> _LEVEL_TO_SHUFFLE
        return np.take_along_axis(self._favoured[positions], shuffles, 1)

    def log_means(self, positions: Ints) -> Floats:
        return log_mean_of_favour(self._tilts, self._favoured[positions].mean(1))

    def totals(self, positions: Ints, width: int) -> Floats:
        totals = np.zeros(1 << width, np.float32)
        for position in positions:
            levels = self._balance.choices.run(self.contexts[position, None], 0, len(totals))
            add_scores(totals, levels[0], self._favoured[position], _LEVEL_TO_SHUFFLE)
        return totals

    def published_guess(self) -> int | None:
        """Every token votes, repeated contexts too."""
        return self.best_seeds(np.arange(self._context, len(self.ids)), 0)[0]
