"""Stealing a mark: learn which pairs of tokens a vendor's replies favour, and write new text that favours them too.

The forger has the vendor's model and its replies under one key. It has neither the key nor a detector to ask.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import asdict
from functools import partial
from itertools import pairwise
from typing import Any

import torch
from transformers import LogitsProcessor

from credid.toolkit.data.cache import digest
from credid.toolkit.experiments import results
from credid.toolkit.experiments.cells import UNMARKED, ForgeryCell
from credid.toolkit.experiments.lab import Lab
from credid.toolkit.experiments.results import Column, Figure, Measured, Row
from credid.toolkit.studies import scoring
from credid.toolkit.writing.bulk_model import roomy_cache
from credid.toolkit.writing.decoding import get_decoding
from credid.toolkit.writing.fast_cpu import QuickSampling
from credid.toolkit.writing.generations import TEXTS_PER_KEY, Sample
from credid.toolkit.writing.writer import Writer, issue, recipe_of
from credid.watermark import LISTED_SEEDS_MAX, SeedSpace, Tokenizer

_PRIOR_COUNT = 0.5


def count_pairs(texts: Iterable[str], tokenizer: Tokenizer) -> Counter[tuple[int, int]]:
    """In how many texts each pair of neighbouring tokens comes."""
    return Counter(pair for text in texts for pair in set(pairwise(tokenizer.encode(text)[0].tolist())))


class Forger(LogitsProcessor):
    """Lifts each pair by how much more often it comes in marked text than in as much unmarked text."""

    def __init__(self, marked: Counter[tuple[int, int]], plain: Counter[tuple[int, int]], strength: float) -> None:
        self.lifts: dict[int, dict[int, float]] = defaultdict(dict)
        for (previous, token), count in marked.items():
            excess = math.log((count + _PRIOR_COUNT) / (plain[previous, token] + _PRIOR_COUNT))
            if excess > 0:
                self.lifts[previous][token] = strength * min(excess, 1)

    def __call__(self, input_ids: torch.Tensor, scores: torch.Tensor) -> Any:
        for row, previous in enumerate(input_ids[:, -1].tolist()):
            if lifts := self.lifts.get(previous):
                scores[row, list(lifts)] += scores.new_tensor(list(lifts.values()))
        return scores


def measure(cell: ForgeryCell, lab: Lab) -> Measured:
    writer = lab.writer(cell.model)
    prompts = lab.prompts(cell, cell.model, cell.texts + cell.replies)
    own_prompts, asked = prompts[: cell.texts], prompts[cell.texts :]
    epoch, seeds = issue(cell, "victim", cell.replies)
    marked = [each.text for each in writer.marked(cell, asked, epoch, seeds)]
    plain = [each.text for each in writer.replies(recipe_of(cell.model_copy(update={"scheme": UNMARKED})), asked)]
    learnt = count_pairs(marked, writer.tokenizer)
    forger = Forger(learnt, count_pairs(plain, writer.tokenizer), cell.strength)
    forged: list[str] = []
    for first in range(0, cell.texts, TEXTS_PER_KEY):
        batch = own_prompts[first : first + TEXTS_PER_KEY]
        name = [
            writer.model_name,
            writer.dtype,
            asdict(get_decoding(cell.setting)),
            cell.strength,
            marked,
            plain,
            batch,
        ]
        forged += lab.cache.get(["forged", name], partial(_forge, cell, writer, forger, batch, digest(name)))
    space = SeedSpace(epoch, len(seeds), tuple(seeds) if len(seeds) <= LISTED_SEEDS_MAX else None)
    pairs = [count_pairs([text], writer.tokenizer).keys() for text in forged]
    figures: dict[Column, Figure] = {
        "attributed": results.rate(
            bool(scoring.attributions(text, [space], writer.tokenizer, writer.model)) for text in forged
        ),
        "copied": results.mean([len(each & learnt.keys()) / max(len(each), 1) for each in pairs], 1),
    }
    samples = [Sample(prompt, text, None, 0) for prompt, text in zip(own_prompts, forged, strict=True)]
    if cell.oracle:
        figures["perplexity"] = lab.perplexity(cell.oracle, samples)
    texts = [{"text": each.text, "prompt": each.prompt, "label": "forged"} for each in samples]
    return Measured(rows=[Row(labels=cell.labels(), figures=figures)], texts=texts)


def _forge(cell: ForgeryCell, writer: Writer, forger: Forger, prompts: Sequence[str], entropy: bytes) -> list[str]:
    model, hf_tokenizer = writer.model.model, writer.model.hf_tokenizer
    inputs = hf_tokenizer(list(prompts), return_tensors="pt", padding=True).to(model.device)
    arguments = get_decoding(cell.setting).arguments(cell.tokens)
    arguments["logits_processor"].insert(0, forger)
    cache = roomy_cache(model, inputs.input_ids.shape[1] + cell.tokens)
    torch.manual_seed(int.from_bytes(entropy[:7]))
    with QuickSampling():
        replies = model.generate(**inputs, **arguments, past_key_values=cache)[:, -cell.tokens :]
    return list(hf_tokenizer.batch_decode(replies, skip_special_tokens=True, clean_up_tokenization_spaces=False))
