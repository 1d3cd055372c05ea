"""Experiments take short cuts to generate quickly. None may change what is generated."""

import json
from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy import stats
from transformers import TopKLogitsWarper, TopPLogitsWarper

from credid.toolkit.data.cache import ResultCache
from credid.toolkit.data.corpus import Corpus
from credid.toolkit.errors import ToolkitError
from credid.toolkit.studies import scoring
from credid.toolkit.writing.bulk_model import roomy_cache
from credid.toolkit.writing.decoding import get_decoding
from credid.toolkit.writing.fast_cpu import QuickSampling
from credid.toolkit.writing.generations import Generator, Recipe
from tests.watermark.support import PROMPTS, SMALL_MODEL, model


@pytest.fixture(scope="module")
def generator(tmp_path_factory):
    folder = tmp_path_factory.mktemp("corpus")
    (folder / "c4_short.jsonl").write_text("".join(json.dumps({"text": text}) + "\n" for text in PROMPTS))
    return Generator(Corpus(folder), SMALL_MODEL, "cpu", "bfloat16", ResultCache(folder / "cache"))


def test_samples_carry_their_seeds_and_are_made_only_once(generator):
    recipe = Recipe("everyday", bits=8, tokens=40)
    samples = generator.samples(recipe, 2)
    guesses = [scoring.best_guess(each.text, each.epoch, generator.tokenizer, None) for each in samples]
    assert guesses == [each.seed for each in samples]
    fresh = replace(generator)
    assert fresh.samples(recipe, 2) == samples
    assert "model" not in vars(fresh)


@torch.no_grad()
def test_the_bulk_model_predicts_as_the_stock_one_does_with_padding_and_reordered_beams(generator):
    inputs, order = model().hf_tokenizer(list(PROMPTS[:2]), return_tensors="pt", padding=True), torch.tensor([1, 1])
    ids = torch.cat([inputs.input_ids[order], torch.tensor([[262], [326]])], 1)
    mask = torch.cat([inputs.attention_mask[order], torch.ones(2, 1, dtype=torch.long)], 1)
    bulk, cache = generator.model.model, roomy_cache(generator.model.model, 20)
    bulk(**inputs, past_key_values=cache)
    cache.reorder_cache(order)

    quick = bulk(ids[:, -1:], attention_mask=mask, past_key_values=cache).logits[:, -1].float().softmax(1)

    stock = model().model(ids, attention_mask=mask).logits[:, -1].softmax(1)
    assert (quick - stock).abs().sum(1).max() / 2 < 0.05


def test_quick_sampling_follows_the_distribution():
    probs = torch.tensor([0.0, 0.6, 0.0, 0.3, 0.1, 0.0])
    torch.manual_seed(0)
    with QuickSampling():
        counts = np.bincount(torch.multinomial(probs.repeat(10_000, 1), num_samples=1)[:, 0], minlength=6)
    assert counts[[0, 2, 5]].sum() == 0
    assert stats.chisquare(counts[[1, 3, 4]], [6000, 3000, 1000]).pvalue > 0.001


def test_the_paper_setting_is_its_penalty_and_then_transformers_own_cuts():
    scores, seen = 3 * torch.randn(50, 40, generator=torch.Generator().manual_seed(0)), torch.tensor([[1, 7, 1]] * 50)
    expected = scores.clone()
    expected[:, [1, 7]] -= 1.5
    expected = TopPLogitsWarper(0.95)(seen, TopKLogitsWarper(5)(seen, expected))
    assert torch.equal(get_decoding("paper").arguments(10)["logits_processor"](seen, scores), expected)


def test_a_bad_corpus_or_setting_is_named(generator, tmp_path):
    with pytest.raises(ToolkitError, match=r"no \.jsonl files"):
        Corpus(tmp_path)
    (tmp_path / "bad.jsonl").write_text('{"text": "fine"}\n[1]\n')
    with pytest.raises(ToolkitError, match=r"bad\.jsonl:2"):
        Corpus(tmp_path).passages("bad")
    with pytest.raises(ToolkitError, match="9 prompts were asked for"):
        generator.samples(Recipe("paper"), 9)
    with pytest.raises(ToolkitError, match="unknown setting 'wild'"):
        generator.samples(Recipe("wild"), 1)
