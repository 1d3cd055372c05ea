"""How strongly a reply is marked, as its own vendor can tell, and a floor under that."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from credid.watermark.arrays import Ints
from credid.watermark.decoding import spans
from credid.watermark.records import Epoch
from credid.watermark.schemes.registry import get_scheme
from credid.watermark.text.contexts import Tokens

if TYPE_CHECKING:
    from torch import Tensor


def reply_evidence(ids: Ints, epoch: Epoch, seed: int) -> float:
    """The nats that a reader with no model finds in a whole reply, before it pays for its search."""
    ((first,),) = get_scheme(epoch.scheme).read([Tokens(ids, epoch.tokenizer)], [epoch], None)
    scorers = filter(None, [first, first.by_table()])
    return max(spans.best_prefix(scorer.log_ratios(0, len(ids), seed))[0] for scorer in scorers) if len(ids) else 0.0


class Floor:
    """A marker that runs before temperature, top-k and top-p, which may leave the dice no choice.

    While a reply holds less than `nats` for each 100 tokens, it gets the bounded bias of greedy decoding.
    """

    def __init__(self, epoch: Epoch, seeds: Sequence[int], nats: float) -> None:
        self._epoch, self._seeds, self._nats = epoch, seeds, nats
        self._bias = get_scheme(epoch.scheme).marker(epoch, seeds, sampling=False, model=None)

    def __call__(self, replies: Ints, scores: "Tensor") -> "Tensor":
        due = self._nats * replies.shape[1] / 100
        rows = zip(replies, self._seeds, strict=True)
        if behind := [row for row, (ids, seed) in enumerate(rows) if reply_evidence(ids, self._epoch, seed) < due]:
            scores[behind] = self._bias(replies, scores.clone())[behind]
        return scores
