import numpy as np
import pytest
import torch
from scipy import stats

from credid.watermark import get_scheme
from credid.watermark.text.contexts import Tokens
from tests.watermark import reference
from tests.watermark.support import make_epoch, marked_texts, model, tokenizer

PROBS = np.array([0.5, 0.0, 0.25, 0.15, 0.07, 0.025, 0.005])


def sample(epoch, seeds, replies):
    marker = get_scheme("trellis").marker(epoch, seeds, sampling=True, model=None)
    return marker(replies, torch.tensor(PROBS, dtype=torch.float32).log().repeat(len(seeds), 1))


def fit(winners):
    counts = np.bincount(winners, minlength=len(PROBS))
    assert counts[PROBS == 0].sum() == 0
    return stats.chisquare(counts[PROBS > 0], PROBS[PROBS > 0] * len(winners)).pvalue


def test_trellis_leaves_the_distribution_unchanged_over_contexts():
    assert fit(sample(make_epoch(), [7] * 20_000, np.arange(20_000)[:, None]).argmax(1)) > 0.001


def test_trellis_leaves_the_distribution_unchanged_over_seeds():
    seeds = np.random.default_rng(0).integers(2**32, size=4000).tolist()
    assert fit(sample(make_epoch(), seeds, np.zeros((4000, 1), np.int64)).argmax(1)) > 0.001


def test_trellis_leaves_the_distribution_unchanged_over_keys():
    reply = np.array([[3, 4]])
    assert fit([int(sample(make_epoch(name=str(key)), [7], reply).argmax()) for key in range(2000)]) > 0.001


def test_trellis_samples_the_references_token_or_leaves_the_step_alone():
    epoch, draws = make_epoch(bits=64), np.random.default_rng(0)
    replies, seeds = draws.integers(2, size=(200, 30)), draws.integers(2**63, size=200).tolist()
    probs = {token: prob for token, prob in enumerate(PROBS) if prob}
    chosen = [reference.trellis_choice(epoch, *row, probs) for row in zip(seeds, replies.tolist(), strict=True)]
    assert 20 < chosen.count(None) < 180

    marked = sample(epoch, seeds, replies).softmax(1).numpy()

    assert marked == pytest.approx(np.array([PROBS if token is None else np.eye(7)[token] for token in chosen]))


def test_without_sampling_the_bias_is_bounded():
    marker = get_scheme("trellis").marker(make_epoch(bias=2.0), range(100), sampling=False, model=None)
    scores = torch.randn(100, 500, generator=torch.Generator().manual_seed(0))
    bias = marker(np.arange(100)[:, None], scores.clone()) - scores
    assert 1.8 < bias.max() - bias.min() <= 2.0001


def test_credid_favours_the_references_tokens_and_its_reader_agrees():
    epoch, ids = make_epoch("credid"), tokenizer().encode(marked_texts()[0])[0][:24].astype(np.int64)
    marker = get_scheme("credid").marker(epoch, [99], sampling=True, model=model())
    ((scorer,),) = get_scheme("credid").read([Tokens(ids)], [epoch], model())
    ratios, marked_steps = scorer.log_ratios(0, len(ids), 99)[0], 0
    for position in range(1, len(ids)):
        probs = model().next_token_probs(ids[None, max(position - 10, 0) : position])[0].double().numpy()
        bias = marker(ids[None, :position], torch.zeros(1, len(probs)))[0].numpy()
        if stats.entropy(probs) <= 1.2 or not reference.context(ids[:position].tolist()):
            assert not bias.any()
            assert ratios[position] == 0
            continue
        marked_steps += 1
        favoured = reference.credid_favoured(epoch, 99, ids[:position].tolist(), probs.tolist())
        assert set(bias.tolist()) == {0, 1.5}
        # float32 sums may put a rare token at either end of the arc on the other side.
        assert probs[list(favoured ^ set(np.flatnonzero(bias)))].sum() < 1e-3
        assert (ratios[position] > 0) == (ids[position] in favoured)
    assert marked_steps > 12
