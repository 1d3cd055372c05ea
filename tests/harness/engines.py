"""Texts marked by the engines' own code."""

import json
import random
from functools import cache
from pathlib import Path

import pytest
import torch

from credid.toolkit.engine_marks.originals import Step, draw, original_of
from credid.watermark import get_scheme
from tests.harness.stacks import salad

STOCK = Path(__file__).resolve().parents[3] / "shared" / "stock_marks"
STOCK_NAMES = (
    *("vllm-gumbel", "vllm-dual-key", "sglang-gumbel", "sglang-dual-key"),
    *("transformers-lefthash", "transformers-selfhash", "transformers-synthid"),
)
GPT2_LOGITS = 50_257


@cache
def stock(name):
    if not STOCK.is_dir():
        pytest.skip("the engines' texts are not at ../shared/stock_marks")
    return json.loads((STOCK / f"{name}.json").read_text())


def stock_texts(name, marked=True):
    return [one["text"] for one in stock(name)["texts"] if one["marked"] == marked]


def split(engine, config):
    """The parameters and the key, for gpt2."""
    scheme = get_scheme(engine)
    takes_size = "vocab_size" in scheme.kind_of(config).model_fields
    return scheme.split(({"vocab_size": GPT2_LOGITS} if takes_size else {}) | config)


def mark_of(engine, config):
    return get_scheme(engine).mark_with(*split(engine, config))


def written_by_transformers(mark, tokens=200):
    """Random words, each drawn from 16 by transformers' own processor."""
    original, dice, reply = original_of(mark, None), random.Random(0), []
    words = salad().tokenizer.encode(salad().unmarked(1, 1000)[0])[0].tolist()
    for _ in range(tokens):
        choices = torch.tensor(dice.sample(sorted(set(words)), 16))
        reply.append(draw(original, Step(words[:4], reply, choices, torch.full((16,), 1 / 16)), dice))
    return salad()._spell(reply)
