"""A marked model, as lm-evaluation-harness sees one."""

import random
from typing import Any, NoReturn

from lm_eval.api.model import LM
from lm_eval.models.utils import normalize_gen_kwargs

from credid.toolkit.errors import ToolkitError
from credid.vendor_adapters.engines.transformers.generation import generate_marked, reply_text
from credid.vendor_adapters.engines.transformers.models import LoadedModel
from credid.watermark import Epoch

_BATCH = 16
_REPLY_TOKENS = 256


class MarkedLM(LM):  # type: ignore[misc]
    """Each reply gets a seed of its own. With no epoch, replies are unmarked."""

    def __init__(self, loaded: LoadedModel, epoch: Epoch | None, seed: int = 0) -> None:
        super().__init__()
        self._loaded, self._epoch, self._draws = loaded, epoch, random.Random(seed)

    def generate_until(self, requests: list[Any], disable_tqdm: bool = False) -> list[str]:
        replies: list[str] = []
        while waiting := requests[len(replies) : len(replies) + _BATCH]:
            options = waiting[0].args[1]
            alike = next((index for index, each in enumerate(waiting) if each.args[1] != options), len(waiting))
            replies += self._reply([each.args[0] for each in waiting[:alike]], options)
        return replies

    def loglikelihood(self, requests: list[Any], disable_tqdm: bool = False) -> NoReturn:
        raise ToolkitError("this task scores given answers, which no watermark touches: choose a generative task")

    loglikelihood_rolling = loglikelihood

    def _reply(self, prompts: list[str], task_options: dict[str, Any]) -> list[str]:
        model, tokenizer = self._loaded.model, self._loaded.hf_tokenizer
        options = dict(normalize_gen_kwargs(task_options, _REPLY_TOKENS))
        stops = [stop for stop in options.pop("until") if stop]
        options["max_new_tokens"] = options.pop("max_gen_toks")
        if not options["do_sample"]:
            options.pop("temperature", None)
        if stops:
            options |= {"stop_strings": stops, "tokenizer": tokenizer}
        inputs = dict(tokenizer(prompts, return_tensors="pt", padding=True).to(model.device))
        if limit := getattr(model.config, "max_position_embeddings", None):
            if limit <= options["max_new_tokens"]:
                raise ToolkitError(f"the task asks for {options['max_new_tokens']} tokens, and the model holds {limit}")
            # As the harness does: the end of a long prompt holds the question.
            inputs = {name: each[:, options["max_new_tokens"] - limit :] for name, each in inputs.items()}
        if self._epoch is None:
            first = 0 if model.config.is_encoder_decoder else inputs["input_ids"].shape[1]
            ids = model.generate(**inputs, **options)[:, first:]
            texts = [reply_text(tokenizer, row, continues_prompt=first > 0) for row in ids.tolist()]
        else:
            seeds = [self._draws.getrandbits(self._epoch.bits) for _ in prompts]
            texts = [each.text for each in generate_marked(model, tokenizer, inputs, self._epoch, seeds, **options)]
        return [text[: min((text.index(stop) for stop in stops if stop in text), default=None)] for text in texts]
