"""Loading a vendor's transformers model, and the passes that schemes ask of it."""

import inspect
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, cast

import numpy as np
import torch
from transformers import AutoConfig, AutoModelForCausalLM, AutoModelForSeq2SeqLM, AutoTokenizer

from credid.watermark import Forecast, Tokenizer, WatermarkError
from credid.watermark.arrays import Ints
from credid.watermark.text.gguf import is_gguf

_DTYPES = {"float32": torch.float32, "bfloat16": torch.bfloat16, "float16": torch.float16}
_RUNS_PER_PASS = 2  # each holds logits for all its tokens


@dataclass(repr=False)
class ModelPasses:
    """A causal or encoder-decoder model as a `credid.watermark.LanguageModel`."""

    model: Any

    @torch.no_grad()
    def next_token_probs(self, runs: Ints) -> torch.Tensor:
        return self._logits(self._on_device(runs), last_only=True)[:, -1].float().softmax(-1)

    @torch.no_grad()
    def forecasts(self, runs: Sequence[Ints], leaders: int) -> list[Forecast]:
        # Padding on the right needs no mask, since no token attends to those after it.
        longest = max(map(len, runs))
        padded = self._on_device(np.stack([np.pad(run, (0, longest - len(run))) for run in runs]))
        results = []
        for batch in torch.split(padded, _RUNS_PER_PASS):
            for ids, logits in zip(batch, self._logits(batch, last_only=False), strict=True):
                log_probs = logits[:-1].float().log_softmax(-1)
                leading = log_probs.topk(leaders)
                results.append((log_probs.gather(1, ids[1:, None])[:, 0], leading.indices, leading.values))
        parts = [torch.stack(part).cpu().numpy() for part in zip(*results, strict=True)]
        return [Forecast(*(part[row, : len(run) - 1] for part in parts)) for row, run in enumerate(runs)]

    def _on_device(self, runs: Ints) -> torch.Tensor:
        # A suspect text can spell out an added token that the model has no embedding for.
        known = np.minimum(runs, self.model.get_input_embeddings().num_embeddings - 1)
        return torch.as_tensor(known, dtype=torch.long, device=self.model.device)

    def _logits(self, ids: torch.Tensor, *, last_only: bool) -> torch.Tensor:
        """[row, token, vocab]: the logits after each token."""
        if self.model.config.is_encoder_decoder:
            # The prompt is unknown at extraction, so the encoder gets an empty one.
            config = self.model.generation_config
            empty = ids.new_full((len(ids), 1), int(np.ravel(config.eos_token_id)[0]))
            started = torch.cat([torch.full_like(empty, config.decoder_start_token_id), ids], dim=1)
            logits = self.model(input_ids=empty, decoder_input_ids=started, use_cache=False).logits[:, 1:]
        else:
            can_skip = last_only and "logits_to_keep" in inspect.signature(self.model.forward).parameters
            options = {"logits_to_keep": 1} if can_skip else {}
            logits = self.model(input_ids=ids, attention_mask=torch.ones_like(ids), use_cache=False, **options).logits
        return cast(torch.Tensor, logits)


@dataclass(repr=False)
class LoadedModel(ModelPasses):
    hf_tokenizer: Any
    tokenizer: Tokenizer
    is_gguf: ClassVar[bool] = False

    @property
    def is_encoder_decoder(self) -> bool:
        return bool(self.model.config.is_encoder_decoder)

    @property
    def context(self) -> int | None:
        """The most tokens that it takes, if it says."""
        return getattr(self.model.config.get_text_config(), "max_position_embeddings", None)

    @property
    def known_tokens(self) -> int:
        return int(self.model.get_input_embeddings().num_embeddings)

    @property
    def generation_config(self) -> Any:
        return self.model.generation_config

    @property
    def end_tokens(self) -> list[int]:
        return [token for token in np.ravel(self.generation_config.eos_token_id).tolist() if token is not None]

    @property
    def lead_in(self) -> list[int]:
        """The tokens with which the model's own turn opens, if it has a chat template."""
        if not self.hf_tokenizer.chat_template:
            return []
        turn = [{"role": "user", "content": "?"}]
        asked, opened = (
            self.hf_tokenizer.apply_chat_template(turn, add_generation_prompt=opens, return_dict=False)
            for opens in (False, True)
        )
        return list(opened[len(asked) :])


def load_model(name_or_folder: str, device: str = "auto", dtype: str = "float32") -> LoadedModel:
    """A model ready to generate in batches and to extract. `device` is auto, cpu, cuda, cuda:N or mps.

    A GGUF file is run by llama.cpp, in the file's own number format.
    """
    if is_gguf(name_or_folder):
        from credid.vendor_adapters.engines.llama_cpp.models import load_gguf

        return load_gguf(name_or_folder, device)
    if dtype not in _DTYPES:
        raise WatermarkError(f"unknown dtype {dtype!r}. Known: {', '.join(_DTYPES)}")
    target = resolve_device(device)
    tokenizer = Tokenizer.from_pretrained(name_or_folder)
    try:
        encoder_decoder = AutoConfig.from_pretrained(name_or_folder).is_encoder_decoder
        kind: Any = AutoModelForSeq2SeqLM if encoder_decoder else AutoModelForCausalLM
        model = kind.from_pretrained(name_or_folder, dtype=_DTYPES[dtype])
        hf_tokenizer = AutoTokenizer.from_pretrained(
            name_or_folder, padding_side="right" if encoder_decoder else "left"
        )
    except (OSError, ValueError) as error:
        raise WatermarkError(f"the model {name_or_folder!r} did not load: {error}") from error
    if hf_tokenizer.pad_token is None:
        hf_tokenizer.pad_token = hf_tokenizer.eos_token
    if model.generation_config.pad_token_id is None:
        model.generation_config.pad_token_id = hf_tokenizer.pad_token_id
    return LoadedModel(model.to(target).eval(), hf_tokenizer, tokenizer)


def resolve_device(device: str) -> torch.device:
    present = {"cuda": torch.cuda.is_available(), "mps": torch.backends.mps.is_available(), "cpu": True}
    if device == "auto":
        return torch.device(next(kind for kind, there in present.items() if there))
    kind, _, index = device.partition(":")
    if kind not in present or (index and not index.isdigit()):
        raise WatermarkError(f"unknown device {device!r}. Known: auto, cpu, cuda, cuda:N, mps")
    if not present[kind] or (kind == "cuda" and int(index or 0) >= torch.cuda.device_count()):
        raise WatermarkError(f"torch finds no device {device!r} on this machine")
    return torch.device(device)
