"""Our readers against the engines' own detectors, and our bound on their marks."""

import math
import random

import numpy as np
import pytest
import torch
from scipy import stats
from transformers import GPT2Config, SynthIDTextWatermarkingConfig, WatermarkDetector

from credid.toolkit.attacks.disguises import DISGUISES
from credid.toolkit.benchmarks.false_alarms import REPETITIVE
from credid.toolkit.engine_marks import measures
from credid.watermark import Epoch, Forecaster, SeedSpace, WatermarkError, extract, get_scheme
from credid.watermark.decoding import spans
from credid.watermark.text.readings import Suspect
from credid.watermark.weights.odds import Weights
from tests.harness.engines import STOCK_NAMES, mark_of, split, stock, stock_texts
from tests.harness.stacks import salad
from tests.watermark.support import model, tokenizer

IDS = np.array([at * at * 7919 % 150_000 for at in range(40)] + [5, 6, 7] * 10)
PAGE = (
    "The library opens at nine and closes at six. The museum opens at ten and closes at five, and the pool opens at "
    "seven and closes at nine. On Sundays the library is shut, the museum is free, and the pool is full of children!"
)


def stock_space(name):
    (params, key), scheme = split(stock(name)["engine"], stock(name)["config"]), stock(name)["engine"]
    return SeedSpace(Epoch(name, scheme, bytes(32), 32, get_scheme(scheme).with_key(params, bytes(32), key)), 1, (0,))


@pytest.fixture(scope="module")
def forecaster():
    return Forecaster("small", tokenizer(), model())


@pytest.mark.parametrize("name", STOCK_NAMES)
def test_our_raw_score_is_the_engines(name):
    mark = mark_of(stock(name)["engine"], stock(name)["config"])
    for text in stock(name)["texts"]:
        theirs = text["detector"] | text["detector"].get("combined", {})
        counts = ("num_scored_tokens", "num_contexts", "num_tokens_scored", "num_unmasked_positions")
        (count,) = (theirs[field] for field in counts if field in theirs)
        total = theirs.get("score") or theirs.get("num_green_tokens") or theirs["mean_g_value"] * count
        assert mark.raw_score(np.array(text["token_ids"])) == pytest.approx((total, count), rel=1e-12)


# What vLLM 0.35.0's and SGLang 0.5.23's detectors say of IDS.
@pytest.mark.parametrize(
    ("engine", "config", "score"),
    [
        ("vllm", {"key": 0, "context_width": 1}, (42.43423090414313, 44)),
        ("vllm", {"key": 2**64 - 1, "context_width": 6}, (46.995451021732265, 49)),
        ("vllm", {"key": 42, "context_width": 9}, (49.879817502663926, 52)),
        (
            "vllm",
            {"key": 2**63, "context_width": 3, "algorithm": "dual_key_gumbel", "alpha": 0.7},
            (39.9951405056143, 46),
        ),
        ("sglang", {"key": "0x1", "context_window": 1}, (35.396006132830976, 43)),
        ("sglang", {"key": "F" * 16, "context_window": 7}, (44.96828310155936, 43)),
        (
            "sglang",
            {"key": "1234", "key_b": "80000000abcdef01", "mixing_probability": 0.2, "context_window": 2},
            (44.34864905625124, 43),
        ),
    ],
)
def test_other_keys_and_settings_score_as_in_the_engine(engine, config, score):
    assert mark_of(engine, config).raw_score(IDS) == pytest.approx(score, rel=1e-12)


def test_sglang_scores_only_as_many_contexts_as_it_marks():
    mark = mark_of("sglang", {"key": "ab"})
    assert [mark.raw_score(np.arange(length)).tokens for length in (4099, 4100, 4101)] == [4095, 4096, 4096]


@pytest.mark.parametrize(
    "config",
    [
        {"hashing_key": 2**63 - 25, "greenlist_ratio": 0.5, "context_width": 3},
        {"hashing_key": -7, "greenlist_ratio": 0.9},
        {"hashing_key": 2**62 + 12345, "seeding_scheme": "selfhash", "context_width": 4, "greenlist_ratio": 0.37},
    ],
)
def test_any_green_list_is_transformers_own(config):
    full = {"greenlist_ratio": 0.25, "context_width": 1} | config
    theirs = WatermarkDetector(GPT2Config(vocab_size=151_936), "cpu", full)(torch.tensor(IDS)[None], return_dict=True)
    ours = mark_of("transformers", config | {"vocab_size": 151_936}).raw_score(IDS)
    assert ours == (theirs.num_green_tokens[0], theirs.num_tokens_scored[0])


@pytest.mark.parametrize("history", [2, 3])
def test_any_synthid_is_transformers_own(history):
    config = {"ngram_len": 3, "keys": [-5, 2**62, 77], "sampling_table_size": 1000, "sampling_table_seed": 2**40 + 9}
    config["context_history_size"] = history
    processor, ids = SynthIDTextWatermarkingConfig(**config).construct_processor(0, "cpu"), torch.tensor(IDS)[None]
    coins = processor.compute_g_values(ids)[processor.compute_context_repetition_mask(ids)]
    assert mark_of("transformers", config).raw_score(IDS) == pytest.approx((int(coins.sum()) / 3, len(coins)))


@pytest.mark.parametrize("name", ["vllm-dual-key", "transformers-lefthash", "transformers-synthid"])
def test_a_disguised_passage_is_found_where_it_lies(name):
    draws, (before, after) = random.Random(0), salad().unmarked(2, 600)
    for disguise in DISGUISES.values():
        parts = [disguise(text, draws) for text in (before, stock_texts(name)[3], after)]
        (finding,) = extract([" ".join(parts)], tokenizer(), [stock_space(name)], floor=-6)[0].findings
        truth = ((len(parts[0]), len(parts[0]) + len(parts[1])),)
        assert spans.overlap(finding.spans, truth) > 0.7 * spans.length(spans.union(finding.spans + truth))


@pytest.mark.parametrize("name", ["vllm-dual-key", "transformers-selfhash", "transformers-synthid"])
def test_a_model_finds_a_mark_too(name, forecaster):
    reading, epoch = Suspect(stock_texts(name)[0], tokenizer()).submitted, stock_space(name).epoch
    ((scorer,),) = get_scheme(epoch.scheme).read([reading.tokens], [epoch], None)
    ratios = scorer.weighted(Weights(reading, forecaster, "proxy")).log_ratios(0, len(reading.tokens), 0)
    assert ratios.sum(1).max() > math.log(1e6)


@pytest.mark.parametrize("name", measures.CONFIGS)
def test_every_tier_obeys_villes_inequality_on_text_that_repeats_itself(name, forecaster):
    reading, keys = Suspect(PAGE * 2, tokenizer()).submitted, 40 if name == "selfhash" else 120
    weights, length, peaks = Weights(reading, forecaster, "proxy"), len(reading.tokens), []
    for number in range(keys):
        epoch, _ = measures.keyed(name, number.to_bytes(32), tokenizer())
        ((table,),) = get_scheme(epoch.scheme).read([reading.tokens], [epoch], None)
        tiers = [table, table.weighted(weights)]
        ratios = np.concatenate([tier.log_ratios(0, length, 0) for tier in tiers])
        assert np.array_equal(np.concatenate([tier.log_ratios(0, 30, 0) for tier in tiers]), ratios[:, :30])
        peaks.append(ratios.cumsum(1).max(1))
    alarms = (np.array(peaks) >= math.log(4)).sum(0)
    assert 0 < alarms.max() <= stats.binom.ppf(0.9999, keys, 0.25)


def test_a_coin_of_a_small_table_counts_once_even_if_all_are_heads():
    mark = mark_of("transformers", {"ngram_len": 2, "keys": list(range(30)), "sampling_table_size": 4})
    dice = mark.dice(np.arange(500))
    dice.coins = np.ones(4, bool)
    assert 1 < dice.by_chance(np.arange(1, 500))[:, -1].prod() <= 1.5**4


@pytest.mark.parametrize("name", measures.CONFIGS)
def test_the_bound_holds_on_peoples_text_and_on_repetitive_text(name, corpus):
    texts = [line[:900] for line in measures.Corpus(corpus).passages("code_humaneval")[:20]]
    texts += [line[:900] for line in measures.Corpus(corpus).passages("udhr")[:20]]
    texts += [text[:900] for text in REPETITIVE.values()]
    epochs = [measures.keyed(name, bytes([number]) * 32, tokenizer())[0] for number in range(3)]
    found = np.concatenate([measures.log10_ps(texts, tokenizer(), epoch) for epoch in epochs])
    assert found.min() > -6
    assert (found <= -2).sum() <= stats.binom.ppf(0.9999, len(found), 0.01)


@pytest.mark.parametrize("name", measures.CONFIGS)
def test_a_text_shorter_than_a_context_has_no_finding(name):
    epoch, _ = measures.keyed(name, bytes(32), tokenizer())
    assert measures.log10_ps(["", "a", "a b c"], tokenizer(), epoch) == [0, 0, 0]


def test_the_keys_that_the_ttp_draws_never_change():
    drawn = [
        measures.keyed(name, bytes(32), tokenizer())[1].key_words()[:2] for name in ("sglang, two keys", "SynthID")
    ]
    assert drawn == [[12219738777776155599, 14474617778893197793], [1422564822, 1685067287]]


@pytest.mark.parametrize(
    ("engine", "config", "complaint"),
    [
        ("transformers", {"hashing_key": 987654321, "device": "cuda"}, "only a CPU's can be reproduced"),
        ("transformers", {"keys": [987654321], "ngram_len": 5, "debug_mode": True}, "debug_mode"),
        ("transformers", {"keys": [987654321]}, "ngram_len: Field required"),
        ("vllm", {"key": 987654321, "prf": "aes"}, "prf"),
        ("vllm", {"key": "987654321"}, "key: Input should be a valid integer"),
        ("vllm", {"key": 2**64}, "key: Input should be less"),
        ("sglang", {"key": 987654321}, "key: Input should be a valid string"),
        ("sglang", {"key": "987654321", "context_width": 4}, "Known: .*context_window"),
    ],
)
def test_a_setting_that_cannot_be_reproduced_is_refused_without_quoting_the_key(engine, config, complaint):
    with pytest.raises(WatermarkError, match=complaint) as refusal:
        split(engine, config)
    assert "987654321" not in str(refusal.value)


def test_a_key_shows_in_no_repr():
    assert "987654321" not in repr(mark_of("vllm", {"key": 987654321})) + str(mark_of("sglang", {"key": "987654321"}))
