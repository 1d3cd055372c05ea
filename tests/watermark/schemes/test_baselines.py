import random

import numpy as np
import pytest
import torch

from credid.vendor_adapters.engines.transformers.generation import generate_marked
from credid.vendor_adapters.engines.transformers.models import load_model
from credid.watermark import SeedSpace, WatermarkError, extract, get_scheme
from credid.watermark.schemes.baselines.base import Parts
from credid.watermark.schemes.baselines.levels import Levels, pack_contexts
from credid.watermark.text.contexts import Tokens
from tests.harness.tiny_model import BASELINES, WORDS, random_words, save_tiny_model
from tests.watermark.support import make_epoch

MULTI_BIT = BASELINES[1:]


@pytest.fixture(scope="module")
def tiny(tmp_path_factory):
    return load_model(str(save_tiny_model(tmp_path_factory.mktemp("tiny"))), "cpu")


def write(tiny, epoch, seeds, tokens=200, **options):
    inputs = tiny.hf_tokenizer(WORDS[: len(seeds)], return_tensors="pt")
    torch.manual_seed(0)
    options = {"do_sample": True, "top_k": 50, "min_new_tokens": tokens, "max_new_tokens": tokens} | options
    return [each.text for each in generate_marked(tiny.model, tiny.hf_tokenizer, inputs, epoch, seeds, **options)]


def scorer(tiny, epoch, text):
    return get_scheme(epoch.scheme).scorer(Tokens(tiny.tokenizer.encode(text)[0]), epoch, tiny)


class FixedProxy:
    def __init__(self, probs):
        self.probs = torch.tensor(probs)

    def next_token_probs(self, runs):
        return self.probs.expand(len(runs), -1)


@pytest.mark.parametrize("bits", [5, 25])
@pytest.mark.parametrize("name", MULTI_BIT)
def test_both_decoders_recover_the_seed_from_the_whole_space(tiny, name, bits):
    epoch, seeds = make_epoch(name, bits), [2**bits - 1, 0b10110]
    for text, seed in zip(write(tiny, epoch, seeds), seeds, strict=True):
        assert scorer(tiny, epoch, text).published_guess() == seed
        (found,) = extract([text], tiny.tokenizer, [SeedSpace(epoch, 2, None)], model=tiny)[0].findings
        assert (found.candidates[0].seed, found.candidates[0].log10_p < -6) == (seed, True)


@pytest.mark.parametrize(("name", "params"), [("mpac", {}), ("ctwl", {}), ("cyclic-shift", {"rule": "green"})])
def test_beams_carry_their_own_replys_seed(tiny, name, params):
    epoch, seeds = make_epoch(name, 8, **params), [200, 3]
    texts = write(tiny, epoch, seeds, 60, do_sample=False, num_beams=2, no_repeat_ngram_size=1)
    assert [scorer(tiny, epoch, text).published_guess() for text in texts] == seeds


def test_kgws_z_test_needs_the_key_and_is_not_moved_by_repeats(tiny):
    epoch = make_epoch("kgw", 0)
    (text,) = write(tiny, epoch, [0], 60)
    assert scorer(tiny, epoch, text).published_guess() == 0
    assert scorer(tiny, make_epoch("kgw", 0, "another"), text).published_guess() is None
    assert scorer(tiny, epoch, " ".join(text.split()[:4] * 100)).published_guess() is None


@pytest.mark.parametrize(("issued", "listed"), [(1, (77,)), (3, (77, 5, 6)), (2000, None)])
def test_kgw_is_sure_of_the_key_and_never_of_a_seed(tiny, issued, listed):
    epoch = make_epoch("kgw")
    (found,) = extract(write(tiny, epoch, [77]), tiny.tokenizer, [SeedSpace(epoch, issued, listed)])[0].findings
    assert found.log10_p_any < -6
    assert max(each.confidence for each in found.candidates) < 0.6


@pytest.mark.parametrize(
    ("name", "params"),
    [
        ("kgw", {"delta": 1.0}),
        ("mpac", {"delta": 1.0}),
        ("cyclic-shift", {"context": 1}),
        ("cyclic-shift", {"context": 1, "rule": "green", "delta": 1.0}),
        ("ctwl", {}),
    ],
)
def test_the_ratio_of_a_repetitive_text_has_mean_one_over_keys(name, params):
    """On the gentlest curve, where 500 keys fix the mean to about 0.04."""
    tokens, proxy = Tokens(np.array([1, 2, 1, 0] * 5)), FixedProxy([0.45, 0.3, 0.2, 0.05])
    scorers = (get_scheme(name).scorer(tokens, make_epoch(name, 8, f"{key}", **params), proxy) for key in range(500))
    ratios = np.array([each.log_ratios(0, len(tokens), 9)[2].sum() for each in scorers])
    assert ratios.std() > 0.1
    assert np.exp(ratios).mean() == pytest.approx(1, abs=0.12)


@pytest.mark.parametrize("name", BASELINES)
def test_ratios_depend_on_neither_the_stop_nor_the_text_before_the_start(tiny, name):
    epoch, draws = make_epoch(name, 24, **{"window": 1} if name == "ctwl" else {}), random.Random(0)
    text = " ".join(draws.choices(WORDS[:9], k=150))
    alone = scorer(tiny, epoch, text).log_ratios(0, 150, 12345)
    within = scorer(tiny, epoch, f"{' '.join(WORDS[:9])} {text}").log_ratios(9, 139, 12345)
    assert np.count_nonzero(within)
    np.testing.assert_allclose(within, alone[:, :130], atol=1e-6)


@pytest.mark.parametrize("name", BASELINES)
def test_unmarked_empty_and_tiny_texts_give_no_finding(tiny, name):
    texts = ["", WORDS[0], " ".join(WORDS[:3]), random_words(random.Random(1), 150)]
    epoch = make_epoch(name, 13)
    spaces = [SeedSpace(epoch, 2, None), SeedSpace(epoch, 2, (1, 2))]
    assert [each.findings for each in extract(texts, tiny.tokenizer, spaces, model=tiny)] == [()] * 4
    assert scorer(tiny, epoch, "").published_guess() in (0, None)


def test_cyclic_shift_samples_the_models_own_distribution():
    probs, rows = torch.tensor([0.6, 0.3, 0.1, 0.0]), 2000
    marker = get_scheme("cyclic-shift").marker(make_epoch("cyclic-shift", 8), [7] * rows, sampling=True, model=None)
    winners = marker(np.arange(4 * rows).reshape(rows, 4), probs.log().repeat(rows, 1)).argmax(1)
    assert (torch.bincount(winners, minlength=4) / rows).tolist() == pytest.approx(probs.tolist(), abs=0.04)


def test_mpacs_four_lists_share_out_the_vocabulary():
    marker = get_scheme("mpac").marker(make_epoch("mpac", 2), range(4), sampling=True, model=None)
    bias = marker(np.full((4, 1), 5), torch.zeros(4, 8000))
    assert (bias.sum(0) == 2).all()
    assert (bias > 0).float().mean(1).tolist() == pytest.approx([0.25] * 4, abs=0.02)


def test_ctwl_favours_half_of_the_proxys_probability_and_if_centred_never_a_certain_token():
    def bias(probs, **params):
        epoch = make_epoch("ctwl", **params)
        marker = get_scheme("ctwl").marker(epoch, range(40), sampling=True, model=FixedProxy(probs))
        return marker(np.full((40, 1), 5), torch.zeros(40, len(probs)))

    probs = torch.tensor([0.04] * 20 + [0.001] * 200)
    favoured = (bias(probs.tolist()) > 0).float() @ probs
    assert favoured.min() > 0.499
    assert favoured.max() < 0.63
    assert (bias([0.9] + [0.001] * 100)[:, 0] == 1.5).all()
    assert (bias([0.9] + [0.001] * 100, centred=True)[:, 0] == 0).all()


def test_levels_are_the_same_however_they_are_asked_for_and_differ_by_context():
    levels = Levels(bytes(32), "test")
    contexts = pack_contexts(np.array([[0, 0, 0, 0], [1, 0, 0, 0], [0, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]]))
    run = levels.run(contexts, 5, 30)
    assert np.array_equal(run, levels.at(contexts, np.tile(np.arange(5, 35), (5, 1))))
    assert len(np.unique(run)) > 140


@pytest.mark.parametrize(("bits", "width"), [(1, 2), (5, 2), (20, 20), (21, 20), (128, 20)])
def test_parts_hold_every_bit(bits, width):
    parts, seed = Parts(bits, width), random.Random(0).getrandbits(bits) | 1 << bits - 1
    assert (sum(parts.widths), max(parts.widths) <= width) == (bits, True)
    assert parts.join(parts.split([seed])[:, 0].tolist()) == seed


@pytest.mark.parametrize(
    ("name", "params", "bits", "cause"),
    [
        ("mpac", {"gamma": 0.5}, 20, "4 lists cannot"),
        ("mpac", {}, 0, "1 to 128 bits"),
        ("kgw", {"detla": 2}, 20, "detla"),
        ("cyclic-shift", {"context": 5}, 20, "context"),
        ("ctwl", {}, 129, "1 to 128 bits"),
    ],
)
def test_bad_settings_are_refused(name, params, bits, cause):
    with pytest.raises(WatermarkError, match=cause):
        get_scheme(name).resolve_params(params, bits)


def test_ctwl_says_that_it_needs_a_model():
    with pytest.raises(WatermarkError, match="needs the vendor's model"):
        get_scheme("ctwl").marker(make_epoch("ctwl"), [1], sampling=True, model=None)
