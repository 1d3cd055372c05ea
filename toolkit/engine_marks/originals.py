"""Each engine's own code, to mark with and to detect with. vLLM's and SGLang's come from their wheels."""

import importlib.util
import math
import random
import sys
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from types import SimpleNamespace
from typing import Any, NamedTuple

import torch
from scipy import stats
from transformers import SynthIDTextWatermarkingConfig, WatermarkDetector

from credid.toolkit.benchmarks.vllm_code import vllm_code
from credid.toolkit.errors import ToolkitError
from credid.watermark.schemes.engines.green_list import GreenListMark
from credid.watermark.schemes.engines.marks import Mark
from credid.watermark.schemes.engines.sglang import SglangMark
from credid.watermark.schemes.engines.synthid import SynthIdMark
from credid.watermark.schemes.engines.vllm import VllmMark

_SGLANG = "sglang/srt/sampling/watermarking"


class Step(NamedTuple):
    prompt: list[int]
    reply: list[int]
    tokens: torch.Tensor  # those that the decoding left possible
    probs: torch.Tensor


class Original(NamedTuple):
    tilt: Callable[[Step], torch.Tensor]
    """The tokens' probabilities under the mark."""
    log10_p: Callable[[list[int]], float]
    """Its own figure or, where it gives only a score, that score's normal tail."""


def original_of(mark: Mark, folder: Path | None) -> Original:
    """`folder` is where the wheels were unzipped, if the engines are not installed."""
    if isinstance(mark, GreenListMark):
        return _green_list(mark)
    if isinstance(mark, SynthIdMark):
        return _synthid(mark)
    if isinstance(mark, SglangMark) and not mark.key_b:
        return _sglang(mark, folder)
    if isinstance(mark, VllmMark) and mark.algorithm == "gumbel":
        return _vllm(mark, folder)
    raise ToolkitError("the engines' own code is not wired up for two keys")


def draw(original: Original, step: Step, dice: random.Random) -> int:
    return int(dice.choices(step.tokens.tolist(), original.tilt(step).tolist())[0])


def _is_repeat(tokens: list[int], width: int) -> bool:
    return any(tokens[at : at + width] == tokens[-width:] for at in range(len(tokens) - width))


def _winner(step: Step, uniforms: torch.Tensor) -> torch.Tensor:
    return torch.eye(len(step.tokens))[(uniforms.log() / step.probs).argmax()]


def _log10_tail(z: float) -> float:
    return float(stats.norm.logsf(z)) / math.log(10)


def _vllm(mark: VllmMark, folder: Path | None) -> Original:
    with vllm_code(folder):
        detector = import_module("vllm.v1.watermarking.gumbel").GumbelWatermarkDetector(mark.key, mark.context_width)

    def tilt(step: Step) -> torch.Tensor:
        padded = [-1] * mark.context_width + step.reply
        if _is_repeat(padded, mark.context_width):
            return step.probs
        return _winner(step, detector.prf.uniform(torch.tensor(padded[-mark.context_width :]), step.tokens))

    return Original(tilt, lambda ids: math.log10(max(detector.detect(ids).p_value, 1e-300)))


def _sglang(mark: SglangMark, folder: Path | None) -> Original:
    code, (key,), width = _sglang_code(folder), mark.key_words(), mark.context_window
    detector = code.WatermarkDetector(mark.key, context_window=width)

    def tilt(step: Step) -> torch.Tensor:
        history = step.prompt[-width:] + step.reply
        if _is_repeat(history, width):
            return step.probs
        context = code.hash_context(history[-width:])
        hashes = [code.watermark_hash(key, context, token) for token in step.tokens.tolist()]
        return _winner(step, (torch.tensor(hashes, dtype=torch.float64) + 0.5) / 2**32)

    return Original(tilt, lambda ids: float(detector.detect_tokens(ids).combined.log_p_value) / math.log(10))


def _sglang_code(folder: Path | None) -> Any:
    try:
        if folder is None:
            return import_module(f"{_SGLANG.replace('/', '.')}.detector")
        # This part of SGLang stands alone, by design.
        spec = importlib.util.spec_from_file_location("sglang_watermarking", folder / _SGLANG / "__init__.py")
        assert spec is not None
        assert spec.loader is not None
        sys.modules[spec.name] = package = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(package)
        return package.detector
    except (ImportError, OSError) as error:
        raise ToolkitError(f"SGLang's watermark did not load ({error}). It needs its wheel, and msgspec.") from error


def _green_list(mark: GreenListMark) -> Original:
    model: Any = SimpleNamespace(vocab_size=mark.vocab_size, bos_token_id=None, is_encoder_decoder=False)
    detector: Any = WatermarkDetector(model, "cpu", mark.model_dump(exclude=set(mark.our_fields)))

    def tilt(step: Step) -> torch.Tensor:
        scores = torch.full((1, mark.vocab_size), -torch.inf).index_put_(
            (torch.tensor(0), step.tokens), step.probs.log()
        )
        probs: torch.Tensor = detector.processor(torch.tensor([step.prompt + step.reply]), scores)[0, step.tokens]
        return probs.softmax(0)

    return Original(tilt, lambda ids: _log10_tail(detector(torch.tensor([ids]), return_dict=True).z_score[0]))


def _synthid(mark: SynthIdMark) -> Original:
    processor: Any = SynthIDTextWatermarkingConfig(**mark.config()).construct_processor(0, "cpu")
    width = mark.ngram_len - 1

    def tilt(step: Step) -> torch.Tensor:
        padded = [0] * width + step.reply
        if _is_repeat(padded, width):
            return step.probs
        runs = torch.tensor([[*padded[-width:], token] for token in step.tokens.tolist()])
        coins = processor.compute_g_values(runs).transpose(0, 1)
        scores: torch.Tensor = processor.update_scores(step.probs.log()[None], coins)
        return scores[0].exp()

    def log10_p(ids: list[int]) -> float:
        tokens = torch.tensor([ids])
        coins = processor.compute_g_values(tokens)[processor.compute_context_repetition_mask(tokens)]
        return _log10_tail((2 * float(coins.sum()) - coins.numel()) / math.sqrt(coins.numel()))

    return Original(tilt, log10_p)
