"""What `lanes` costs a vendor: a step of the vLLM processor beside vLLM's own watermark, and its share of a reply."""

import os
import string
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import islice, product
from pathlib import Path
from tempfile import TemporaryDirectory
from types import SimpleNamespace
from typing import Any
from unittest.mock import patch

import numpy as np
import tokenizers
import torch
from torch import Tensor

from credid.toolkit.benchmarks.figures import Figure, at_most
from credid.toolkit.benchmarks.vllm_code import VllmCode, vllm_code
from credid.toolkit.errors import ToolkitError
from credid.toolkit.experiments.intervals import geometric_mean, paired_ratio
from credid.vendor_adapters.engines.transformers.generation import generate_marked
from credid.vendor_adapters.engines.transformers.models import LoadedModel, load_model, resolve_device
from credid.vendor_adapters.engines.vllm.tickets import ticket_for
from credid.vendor_adapters.vendor import Generation, tokenizer_at
from credid.watermark import Epoch, Marker, get_scheme
from credid.watermark.arrays import Ints

_REPLY_SO_FAR = 256  # tokens
_ZIPF = 1.2  # at 152,000 tokens, the likeliest has a fifth of the probability and top-p 0.9 keeps about 3,600
_SETTINGS: dict[str, dict[str, Any]] = {
    "chat setting": {"temperature": 0.7, "top_p": 0.9, "top_k": 50},
    "no top-k or top-p": {"temperature": 1.0, "top_p": 1.0, "top_k": 0},
}
_TOPICS = ("tides", "bread", "chess", "volcanoes", "bicycles", "bees", "glass", "maps")


def beside_vllm(
    folder: Path | None, device: str, rows: int, width: int, rounds: int, *, fused: bool = False
) -> Iterator[Figure]:
    """With `fused`, vLLM's watermark goes through `torch.compile`, which makes it a far harder yardstick on a CPU."""
    target = resolve_device(device)
    if folder and target.type != "cpu":
        raise ToolkitError("vLLM's GPU kernels do not run from a folder: install vLLM, or give --device cpu")
    draws = torch.Generator().manual_seed(0)
    ranks = torch.stack([torch.randperm(width, generator=draws) for _ in range(rows)])
    logits = (-_ZIPF * ranks.float().log1p()).to(target)
    history = torch.randint(width, (rows, _REPLY_SO_FAR + rounds + 1), generator=draws, dtype=torch.int32).to(target)
    # The tickets are sealed in a home of their own.
    with vllm_code(folder) as vllm, TemporaryDirectory() as home, patch.dict(os.environ, CREDID_HOME=home):
        _write_tokenizer(Path(home), width)
        epoch = Epoch("marking", "lanes", bytes(32), 32, {}, tokenizer_at(home))
        watermarker = vllm.watermarker(key=1)
        sample = torch.compile(watermarker.sample) if fused else watermarker.sample
        for top_p in (1.0, 0.9):
            cut = partial(vllm.top_k_top_p, k=None, p=logits.new_full((rows,), top_p) if top_p < 1 else None)
            ours, after, theirs = _steps(_processor(vllm, epoch, history, width, top_p), cut, sample, logits, history)
            name = f"{rows} x {width:,}, {f'top-p {top_p}' if top_p < 1 else 'no top-p'}"
            rival = f"vLLM's watermark{', fused' if fused else ''}"
            yield Figure(f"{name}: lanes, ms a step", str(geometric_mean([1000 * each for each in ours])))
            yield Figure(f"{name}: {rival}, ms a step", str(geometric_mean([1000 * each for each in theirs])))
            yield at_most(f"{name}: lanes / {rival}", paired_ratio(ours, theirs), 1.5)
            both = [sum(pair) for pair in zip(ours, after, strict=True)]
            yield at_most(f"{name}: the same, with vLLM's pass after ours", paired_ratio(both, theirs), 1.5)


def _steps(
    mark: Callable[[Tensor, int], Tensor], cut: Any, sample: Any, logits: Tensor, history: Tensor
) -> list[list[float]]:
    """Seconds at each step but the first: ours, what vLLM still does with our result, and its own watermark."""

    def plain_sampling(scores: Tensor) -> Tensor:
        probs: Tensor = cut(scores).softmax(1)
        return probs.div_(torch.empty_like(probs).exponential_()).argmax(1)

    def their_mark(scores: Tensor, length: int) -> Any:
        return sample(cut(scores), history[:, length - 4 : length].contiguous())

    seconds = []
    for length in range(_REPLY_SO_FAR, history.shape[1]):
        scores = logits.clone()
        jobs = (
            partial(mark, scores, length),
            partial(plain_sampling, scores),
            partial(their_mark, logits.clone(), length),
        )
        seconds.append([_seconds(job, logits.device) for job in jobs])
    return [list(column) for column in zip(*seconds[1:], strict=True)]


def _processor(
    vllm: VllmCode, epoch: Epoch, history: Tensor, width: int, top_p: float
) -> Callable[[Tensor, int], Tensor]:
    """Our processor with a request in every slot, as a function of the logits and the replies' length."""
    rows = len(history)
    slots, no_prompts = torch.arange(rows, device=history.device), SimpleNamespace(np=np.zeros(rows, np.int32))
    states = vllm.interface.LogitsProcRequestState(
        history.device, rows, width, SimpleNamespace(gpu=history), no_prompts, no_prompts, None
    )
    processor = vllm.processor(SimpleNamespace(), states)
    for slot in range(rows):
        ticket = ticket_for(Generation(str(slot), epoch, slot % 64))
        processor.add_request(slot, SimpleNamespace(temperature=1.0, min_p=0, top_k=0, top_p=top_p, extra_args=ticket))

    def step(logits: Tensor, length: int) -> Any:
        positions, lengths = torch.full_like(slots, length - 1), np.full(rows, length)
        layout = slots, slots, np.arange(rows), torch.zeros_like(slots), history[:, length - 1], positions, lengths
        return processor.apply(logits, vllm.interface.LogitsContext(*layout))

    return step


def _write_tokenizer(folder: Path, width: int) -> None:
    """Made-up words that each are a class of their own, which is the dearest case."""
    words = map("".join, islice(product(string.ascii_lowercase, repeat=5), width))
    model = tokenizers.models.WordLevel({word: token for token, word in enumerate(words)}, "aaaaa")
    tokenizers.Tokenizer(model).save(str(folder / "tokenizer.json"))


def share_of_replies(model: str, device: str, batches: Sequence[int], tokens: int, rounds: int) -> Iterator[Figure]:
    """The marker's time over the rest of the same `generate`, so that both meet the same load."""
    loaded = load_model(model, device)
    _overhead(loaded, _TOPICS[:1], 2, _SETTINGS["chat setting"])  # tables and kernels are made once for a process
    for (setting, options), rows in product(_SETTINGS.items(), batches):
        topics = [[_TOPICS[(first + row) % len(_TOPICS)] for row in range(rows)] for first in range(rounds)]
        percents = [100 * _overhead(loaded, each, tokens, options) for each in topics]
        yield at_most(f"whole reply, {setting}, batch {rows}: % added by lanes", geometric_mean(percents), 3)


def _overhead(loaded: LoadedModel, topics: Sequence[str], tokens: int, options: dict[str, Any]) -> float:
    scheme, device, marking = get_scheme("lanes"), loaded.model.device, []
    make = scheme.marker

    def timed_marker(*arguments: Any, **keywords: Any) -> Marker:
        started = _clock(device)
        marker = make(*arguments, **keywords)
        marking.append(_clock(device) - started)

        def mark(replies: Ints, scores: Tensor) -> Tensor:
            started = _clock(device)
            marked = marker(replies, scores)
            marking.append(_clock(device) - started)
            return marked

        return mark

    hf_tokenizer, prompts = loaded.hf_tokenizer, [f"Write a short essay about {topic}." for topic in topics]
    if hf_tokenizer.chat_template:
        turns = [[{"role": "user", "content": prompt}] for prompt in prompts]
        prompts = hf_tokenizer.apply_chat_template(turns, add_generation_prompt=True, tokenize=False)
    inputs = hf_tokenizer(prompts, return_tensors="pt", padding=True)
    epoch, seeds = Epoch("marking", "lanes", bytes(32), 32, {}, loaded.tokenizer), np.arange(len(topics)) % 64
    options = options | {"do_sample": True, "min_new_tokens": tokens, "max_new_tokens": tokens}
    with patch.object(scheme, "marker", timed_marker):
        whole = _seconds(
            lambda: generate_marked(loaded.model, hf_tokenizer, inputs, epoch, seeds.tolist(), **options), device
        )
    return sum(marking) / (whole - sum(marking))


def _seconds(job: Callable[[], object], device: torch.device) -> float:
    started = _clock(device)
    job()
    return _clock(device) - started


def _clock(device: torch.device) -> float:
    """On a CPU, this thread's own time, which needs torch to keep to one thread."""
    if device.type == "cpu":
        return time.thread_time()
    torch.accelerator.synchronize(device)
    return time.perf_counter()
