"""Epochs, models and marked text for the engine's tests. Whatever is slow is made once a run."""

import hashlib
import random
from functools import cache

import torch

from credid.vendor_adapters.engines.transformers.generation import generate_marked
from credid.vendor_adapters.engines.transformers.models import load_model
from credid.watermark import Epoch, SeedSpace, Tokenizer, extract, get_scheme

SMALL_MODEL = "distilbert/distilgpt2"
PROMPTS = (
    "The council met on Tuesday to",
    "Scientists say",
    "After the storm had passed, the people of the town",
    "In",
)
SEEDS = (0xDEADBEEF, 0x00000001, 0x12345678, 0xFFFFFFFF)


def make_epoch(scheme="trellis", bits=32, name="test", **params):
    key = hashlib.sha256(name.encode()).digest()
    return Epoch(name, scheme, key, bits, get_scheme(scheme).resolve_params(params, bits))


def whole(epoch, issued=100_000):
    return SeedSpace(epoch, issued, None)


def listed(epoch, *seeds):
    others = random.Random(0).sample(range(2 ** min(epoch.bits, 32)), 20)
    return SeedSpace(epoch, len(seeds) + len(others), (*seeds, *others))


@cache
def model(name=SMALL_MODEL, dtype="float32"):
    return load_model(name, "cpu", dtype)


@cache
def tokenizer():
    return Tokenizer.from_pretrained(SMALL_MODEL)


def sampling(loaded, tokens):
    # Left alone, distilgpt2 often writes nothing but line breaks, which can carry no mark.
    breaks = loaded.hf_tokenizer(["\n", "\n\n"], add_special_tokens=False).input_ids
    lengths = {"min_new_tokens": tokens, "max_new_tokens": tokens}
    return {"do_sample": True, "top_k": 50, "suppress_tokens": [ids[0] for ids in breaks if ids] or None, **lengths}


def generate(loaded, epoch, prompts, seeds, tokens, **options):
    inputs = loaded.hf_tokenizer(list(prompts), return_tensors="pt", padding=True)
    torch.manual_seed(0)
    options = sampling(loaded, tokens) | options
    return generate_marked(loaded.model, loaded.hf_tokenizer, inputs, epoch, seeds, **options)


@cache
def marked_texts():
    """120 tokens for each of SEEDS, under `make_epoch()`. The penalty keeps this small model out of loops."""
    return [reply.text for reply in generate(model(), make_epoch(), PROMPTS, SEEDS, 120, repetition_penalty=1.2)]


@cache
def unmarked_texts():
    loaded = model()
    inputs = loaded.hf_tokenizer(list(PROMPTS), return_tensors="pt", padding=True)
    torch.manual_seed(1)
    replies = loaded.model.generate(**inputs, **sampling(loaded, 120))
    return loaded.hf_tokenizer.batch_decode(replies, skip_special_tokens=True)


def findings(text, *spaces, reader=None, **options):
    """Those that pass the default threshold."""
    return extract([text], reader or tokenizer(), spaces, **{"floor": -6.0} | options)[0].findings


def seeds_found(text, *spaces, **options):
    return [finding.candidates[0].seed for finding in findings(text, *spaces, **options)]


class CountingModel:
    """A real model that counts the second passes asked of it."""

    def __init__(self):
        self.passes = 0

    def forecasts(self, runs, leaders):
        self.passes += 1
        return model().forecasts(runs, leaders)
