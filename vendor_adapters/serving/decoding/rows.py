"""One reply on its way: scores in, a marked token out, and its text to whoever waits for it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Literal

import torch
import transformers

from credid.vendor_adapters.engines.sampling import Cuts, MarkedChoices
from credid.vendor_adapters.engines.transformers.models import LoadedModel
from credid.vendor_adapters.serving.decoding.reply_text import ReplyText
from credid.vendor_adapters.serving.decoding.tool_calls import CallPiece, CallReader
from credid.vendor_adapters.serving.metrics import TOKENS
from credid.vendor_adapters.serving.penalties import penalised
from credid.vendor_adapters.serving.prompts.plans import Plan
from credid.vendor_adapters.vendor import Generation

FinishReason = Literal["stop", "length", "tool_calls"]

# Those of a model's own generation settings that come after top-p: the value that asks for nothing, and the class.
OWN_CUTS = {
    "min_p": (0, "MinPLogitsWarper"),
    "typical_p": (1, "TypicalLogitsWarper"),
    "epsilon_cutoff": (0, "EpsilonLogitsWarper"),
    "eta_cutoff": (0, "EtaLogitsWarper"),
}


@dataclass(frozen=True)
class Delta:
    index: int
    text: str = field(repr=False)
    token_count: int
    """Of this reply so far."""
    finish_reason: FinishReason | None
    calls: Sequence[CallPiece] = ()


class Row:
    def __init__(
        self, loaded: LoadedModel, plan: Plan, index: int, generation: Generation, emit: Callable[[Delta], object]
    ) -> None:
        request, tokenizer, own = plan.request, loaded.hf_tokenizer, loaded.generation_config
        self.prompt, self.is_done = plan.rows[index], False
        self._plan, self._index, self._emit, self._ends = plan, index, emit, loaded.end_tokens
        self._cuts = Cuts(request.temperature, request.top_k, request.top_p)
        self._own_cuts = _own_cuts(own) if self._cuts.is_sampling else []
        self._repetition = own.repetition_penalty or 1
        self._seen_from_prompt = [] if loaded.is_encoder_decoder else self.prompt
        passes = None if loaded.is_gguf else loaded
        self._choices = MarkedChoices(generation, sampling=self._cuts.is_sampling, model=passes)
        self._constraint = plan.constraint.copy() if plan.constraint else None
        decode = partial(tokenizer.decode, skip_special_tokens=True, clean_up_tokenization_spaces=False)
        lead_in = tokenizer.encode("a", add_special_tokens=False) if plan.continues_prompt else []
        self._text = ReplyText(decode, plan.stops, lead_in)
        self._calls = CallReader(plan.dialect, plan.tool_names) if plan.tool_names else None

    @property
    def tokens(self) -> list[int]:
        return self._choices.tokens

    def advance(self, logits: torch.Tensor) -> int:
        """Choose the next token from logits [1, vocab], which are left as they are."""
        token = self._choices.choose(self._allowed(logits.to(torch.float32, copy=True)), self._cut)
        TOKENS.inc()
        count = len(self.tokens)
        if token in self._ends:
            self._hand_over("", count - 1, "stop")
            return token
        if self._constraint:
            self._constraint.follow(token)
        text = self._text.add(token, may_stop=count > self._plan.request.min_tokens)
        is_last = self._text.is_stopped or count == self._plan.max_tokens
        self._hand_over(text, count, "length" if is_last else None)
        return token

    def _allowed(self, scores: torch.Tensor) -> torch.Tensor:
        request = self._plan.request
        if self._repetition != 1:
            seen = torch.tensor([self._seen_from_prompt + self.tokens], dtype=torch.long, device=scores.device)
            theirs = scores.gather(1, seen)
            scores.scatter_(1, seen, torch.where(theirs < 0, theirs * self._repetition, theirs / self._repetition))
        if request.frequency_penalty or request.presence_penalty:
            reply = torch.tensor([self.tokens], dtype=torch.long, device=scores.device)
            scores = penalised(scores, reply, request.frequency_penalty, request.presence_penalty)
        if self._constraint:
            self._constraint.restrict(scores)
        if len(self.tokens) < request.min_tokens:
            longer = scores.clone()
            longer[:, self._ends] = -torch.inf
            # Whole JSON cannot go on.
            return longer if longer.max() > -torch.inf else scores
        return scores

    def _cut(self, scores: torch.Tensor) -> torch.Tensor:
        scores = self._cuts(scores)
        for cut in self._own_cuts:
            scores = cut(None, scores)
        return scores

    def _hand_over(self, text: str, token_count: int, reason: FinishReason | None) -> None:
        pieces: list[CallPiece] = []
        if reason:
            self.is_done, text = True, text + self._text.close()
            reason = "stop" if self._text.is_stopped else reason
        if self._calls:
            text, pieces = self._calls.add(text)
            text += self._calls.close() if reason else ""
            reason = "tool_calls" if reason == "stop" and self._calls.calls else reason
        if text or pieces or reason:
            self._emit(Delta(self._index, text, token_count, reason, pieces))


def _own_cuts(config: Any) -> list[Any]:
    given = [(getattr(config, name), *rest) for name, rest in OWN_CUTS.items()]
    return [getattr(transformers, kind)(value) for value, neutral, kind in given if value not in (None, neutral)]
