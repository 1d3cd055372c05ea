"""The model's passes for reading `credid`. Texts, readings and epochs share them, and results leave the device once."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
import torch

from credid.watermark.arrays import Floats, Ints
from credid.watermark.interface import LanguageModel
from credid.watermark.text.contexts import NO_TOKEN, Tokens

RUNS_PER_PASS = 96


def measure_tokens(
    texts: Sequence[Tokens],
    window: int,
    keys: Sequence[bytes],
    order_of: Callable[[bytes, int], Ints],
    model: LanguageModel,
) -> list[Floats]:
    """For each text, [token, 2 + key]: the step's entropy, the token's probability, and its cumulative one by key."""
    runs, run_of_token = distinct_runs(texts, window)
    measures = np.zeros((len(runs), 2 + len(keys)), np.float32)
    ranks: list[torch.Tensor] = []
    done: list[Ints] = []
    results: list[torch.Tensor] = []
    for batch, contexts in batched_runs(runs):
        probs = model.next_token_probs(contexts)
        ranks = ranks or [
            torch.as_tensor(order_of(key, probs.shape[1]), device=probs.device).argsort().int() for key in keys
        ]
        tokens = torch.as_tensor(runs[batch, -1:], device=probs.device).long().clamp(max=probs.shape[1] - 1)
        entropy = -(probs * probs.clamp(min=1e-30).log_()).sum(1)
        cumulative = [probs.where(rank <= rank[tokens], 0).sum(1) for rank in ranks]
        results.append(torch.stack([entropy, probs.gather(1, tokens)[:, 0], *cumulative], dim=1))
        done.append(batch)
    if results:
        measures[np.concatenate(done)] = torch.cat(results).cpu().numpy()
    return np.split(measures[run_of_token], np.cumsum([len(tokens) for tokens in texts])[:-1])


def batched_runs(runs: Ints) -> Iterator[tuple[Ints, Ints]]:
    """The indices of runs of one length, so that none needs padding, and those runs without their last token."""
    lengths = np.count_nonzero(runs[:, :-1] != NO_TOKEN, axis=1)
    for length in range(1, runs.shape[1]):
        same_length = np.flatnonzero(lengths == length)
        for first in range(0, len(same_length), RUNS_PER_PASS):
            batch = same_length[first : first + RUNS_PER_PASS]
            yield batch, runs[batch, -1 - length : -1]


def distinct_runs(texts: Sequence[Tokens], window: int) -> tuple[Ints, Ints]:
    """Each distinct token with the `window` before it [run, window + 1], and the run of every token of the texts."""
    padding = np.full(window + 1, NO_TOKEN, np.int32)
    view = np.lib.stride_tricks.sliding_window_view
    runs = np.concatenate([view(np.concatenate([padding, tokens.ids]), window + 1)[1:] for tokens in texts])
    return np.unique(runs, axis=0, return_inverse=True)
