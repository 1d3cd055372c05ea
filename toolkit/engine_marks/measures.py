"""False alarms, speed, and chat replies found. Every key is drawn as the TTP draws it."""

import math
import random
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import torch

from credid.toolkit.attacks.copying import first_words
from credid.toolkit.benchmarks.false_alarms import REPETITIVE
from credid.toolkit.benchmarks.figures import Figure, at_least, at_most
from credid.toolkit.benchmarks.timing import interleaved
from credid.toolkit.chat.batching import Row, write_rows
from credid.toolkit.chat.replies import ChatWriter, Recipe
from credid.toolkit.data.cache import ResultCache, digest
from credid.toolkit.data.corpus import Corpus, pieces
from credid.toolkit.engine_marks.originals import Original, Step, draw, original_of
from credid.toolkit.experiments.intervals import Rate, mean, paired_ratio
from credid.toolkit.writing.decoding import TopKThenTopP
from credid.ttp.bridge import engine_scheme
from credid.watermark import Epoch, Forecaster, SeedSpace, Tokenizer, extract
from credid.watermark.schemes.engines.marks import Mark

CONFIGS: dict[str, tuple[str, dict[str, Any]]] = {
    "vllm": ("vllm", {}),
    "vllm, two keys": ("vllm", {"algorithm": "dual_key_gumbel"}),
    "sglang": ("sglang", {}),
    "sglang, two keys": ("sglang", {"key_b": True}),
    "lefthash": ("transformers", {"seeding_scheme": "lefthash"}),
    "selfhash": ("transformers", {"seeding_scheme": "selfhash"}),
    "SynthID": ("transformers", {"ngram_len": 5}),
}
COMPARED = ("vllm", "sglang", "lefthash", "SynthID")
_PIECE_TOKENS, _PIECES_PER_KEY = 200, 100
_LEVELS = (-2, -3, -6)
_FEWEST_WORDS = 30


def keyed(name: str, key: bytes, tokenizer: Tokenizer) -> tuple[Epoch, Mark]:
    scheme_name, config = CONFIGS[name]
    scheme = engine_scheme(scheme_name)
    assert scheme is not None
    size = {"vocab_size": len(tokenizer.vocabulary.ids)} if "seeding_scheme" in config else {}
    epoch = Epoch(key.hex(), scheme_name, key, 32, scheme.split(config | size)[0])
    return epoch, scheme.mark_of(epoch)


def log10_ps(texts: Sequence[str], tokenizer: Tokenizer, epoch: Epoch, **options: Any) -> list[float]:
    options.setdefault("floor", _LEVELS[0])
    found = extract(texts, tokenizer, [SeedSpace(epoch, 1, (0,))], **options)
    return [min((one.candidates[0].log10_p for one in each.findings), default=0) for each in found]


def false_alarms(corpus: Corpus, tokenizer: Tokenizer, count: int) -> Iterator[Figure]:
    """The bound is over keys, so they change every so many texts, and each repetitive text meets many."""
    texts, draws = _pieces(corpus, tokenizer, count), random.Random("engine keys")
    code = (text[:1200] for text in corpus.passages("code_lcc") if "license" in text[:1200].lower())
    hard = [*(text[:1200] for text in REPETITIVE.values()), *islice(code, 2)]
    batches = {
        "people's text": [texts[at : at + _PIECES_PER_KEY] for at in range(0, len(texts), _PIECES_PER_KEY)],
        "repetitive text": [hard] * -(-count // 5 // len(hard)),
    }
    for name in CONFIGS:
        for kind, groups in batches.items():
            epochs = (keyed(name, draws.randbytes(32), tokenizer)[0] for _ in groups)
            found = [p for group, epoch in zip(groups, epochs, strict=True) for p in log10_ps(group, tokenizer, epoch)]
            for level in _LEVELS:
                yield at_most(f"{name}, {kind}: p <= 1e{level}", Rate.of(p <= level for p in found), 10**level)


def speed(corpus: Corpus, tokenizer: Tokenizer, count: int, folder: Path | None) -> Iterator[Figure]:
    """On people's text, of which no piece is read twice, so that what either side remembers helps as it would."""
    texts = _pieces(corpus, tokenizer, 2 * count)
    runs = [tokenizer.encode(text)[0] for text in texts[count:]]
    for name in COMPARED:
        epoch, mark = keyed(name, digest(["speed", name]), tokenizer)
        detect = original_of(mark, folder).log10_p
        on_ids = interleaved({"theirs": lambda ids: detect(ids.tolist()), "ours": mark.raw_score}, runs)  # noqa: B023
        on_text = interleaved(
            {
                "theirs": lambda text: detect(tokenizer.encode(text)[0].tolist()),  # noqa: B023
                "ours": lambda text: extract([text], tokenizer, [SeedSpace(epoch, 1, (0,))]),  # noqa: B023
                "of which tokenising": tokenizer.encode,
                "all that keys share": lambda text: extract([text], tokenizer, []),
            },
            texts[:count],
        )
        for what, seconds in (("its score, from token ids", on_ids), ("our whole search, from text", on_text)):
            yield at_least(f"{name}: {what}, times as fast", paired_ratio(seconds["theirs"], seconds["ours"]), 5)
            medians = ", ".join(f"{job} {1000 * np.median(each):.2f}" for job, each in seconds.items())
            yield Figure(f"{name}: {what}, median ms", medians)


def chat(
    writer: ChatWriter, cache: ResultCache, prompts: Sequence[str], proxy: Forecaster | None, folder: Path | None
) -> Iterator[Figure]:
    """Both sides read the same text, under the one key that marked it."""
    tokenizer = writer.tokenizer
    marks = {name: keyed(name, digest(["chat", name]), tokenizer) for name in COMPARED}
    originals = {name: original_of(mark, folder) for name, (_, mark) in marks.items()}
    for name, replies in _replies(writer, cache, prompts, originals).items():
        epoch, long_enough = marks[name][0], [text for text in replies if len(text.split()) >= _FEWEST_WORDS]
        for cut, texts in (("whole", long_enough), ("100 words", [first_words(text, 100) for text in long_enough])):
            found = {
                "its detector": [originals[name].log10_p(tokenizer.encode(text)[0].tolist()) for text in texts],
                "table": log10_ps(texts, tokenizer, epoch, floor=math.inf),
            }
            if proxy:
                found["proxy"] = log10_ps(texts, tokenizer, epoch, floor=math.inf, threshold=-math.inf, proxy=proxy)
            for reader, scores in found.items():
                yield Figure(f"{name}, {cut}, {reader}: mean log10 p", str(mean(scores)))
                for level in (_LEVELS[0], _LEVELS[-1]):
                    yield Figure(f"{name}, {cut}, {reader}: p <= 1e{level}", str(Rate.of(p <= level for p in scores)))


def _pieces(corpus: Corpus, tokenizer: Tokenizer, count: int) -> list[str]:
    """One from each of so many passages, of every source."""
    passages = [passage for name in corpus.sources for passage in corpus.passages(name)]
    chosen = random.Random("engine texts").sample(passages, min(count, len(passages)))
    return [next(pieces(passage[: 10 * _PIECE_TOKENS], tokenizer, _PIECE_TOKENS), passage) for passage in chosen]


def _replies(
    writer: ChatWriter, cache: ResultCache, prompts: Sequence[str], originals: dict[str, Original]
) -> dict[str, list[str]]:
    """In the chat setting. Each mark has prompts of its own."""
    setting, names, rows = Recipe(None), list(originals), {}
    jobs = [["engine chat", writer.model_name, names[at % len(names)], prompt] for at, prompt in enumerate(prompts)]

    def choose(original: Original, ids: list[int], dice: random.Random, reply: list[int], logits: Any) -> int | None:
        scores = TopKThenTopP(setting.top_k, setting.top_p)(logits, logits / setting.temperature)[0]
        (tokens,) = (scores > -torch.inf).nonzero().T
        token = draw(original, Step(ids, reply, tokens, scores[tokens].softmax(0)), dice)
        return None if token in np.ravel(writer.model.model.generation_config.eos_token_id) else token

    for job in (job for job in jobs if not cache.has(job)):
        turn = [{"role": "user", "content": job[3]}]
        ids = writer.model.hf_tokenizer.apply_chat_template(turn, add_generation_prompt=True, return_dict=False)
        rows[Row(ids, setting.max_tokens, partial(choose, originals[job[2]], ids, random.Random(digest(job))))] = job
    for row in write_rows(writer.model.model, list(rows)) if rows else ():
        cache.get(rows[row], partial(writer.model.hf_tokenizer.decode, row.reply, skip_special_tokens=True))
    return {name: [cache.get(job, str) for job in jobs if job[2] == name] for name in names}
