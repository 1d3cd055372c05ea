"""The two completion routes' answers: OpenAI's, with a `generation_id` and `expected_evidence` in every choice."""

import json
import time
from collections.abc import AsyncGenerator, AsyncIterator, Sequence
from contextlib import aclosing
from typing import Any

from credid.vendor_adapters.serving.api.requests import ChatRequest
from credid.vendor_adapters.serving.decoding.rows import Delta
from credid.vendor_adapters.serving.errors import ApiError
from credid.vendor_adapters.serving.prompts.plans import Plan
from credid.vendor_adapters.serving.replies import Choice


def _event(body: dict[str, Any]) -> str:
    return f"data: {json.dumps(body)}\n\n"


def _message(choice: Choice) -> dict[str, Any]:
    if not choice.calls:
        return {"role": "assistant", "content": choice.text}
    calls = [
        {"id": call.id, "type": "function", "function": {"name": call.name, "arguments": call.arguments}}
        for call in choice.calls
    ]
    return {"role": "assistant", "content": choice.text or None, "tool_calls": calls}


class Answer:
    def __init__(self, plan: Plan, choices: Sequence[Choice], fingerprint: str | None = None) -> None:
        self._plan, self._choices = plan, choices
        self._is_chat = isinstance(plan.request, ChatRequest)
        self._head = {
            "id": f"{'chatcmpl' if self._is_chat else 'cmpl'}-{choices[0].generation.id}",
            "created": int(time.time()),
            "model": plan.request.model,
            "system_fingerprint": fingerprint,
        }

    def whole(self) -> dict[str, Any]:
        choices = [self._choice(one.index, one.finish_reason, one.text, message=_message(one)) for one in self._choices]
        kind = "chat.completion" if self._is_chat else "text_completion"
        return {**self._head, "object": kind, "choices": choices, "usage": self._usage()}

    async def events(self, deltas: AsyncGenerator[Delta]) -> AsyncIterator[str]:
        head = {**self._head, "object": "chat.completion.chunk" if self._is_chat else "text_completion"}
        if self._is_chat:
            for one in self._choices:
                opening = self._choice(one.index, None, "", delta={"role": "assistant", "content": ""})
                yield _event({**head, "choices": [opening]})
        try:
            async with aclosing(deltas):
                async for delta in deltas:
                    choice = self._choice(delta.index, delta.finish_reason, delta.text, delta=self._addition(delta))
                    yield _event({**head, "choices": [choice]})
        except ApiError as error:
            yield _event(error.body())
            return
        if self._plan.request.stream_options.include_usage:
            yield _event({**head, "choices": [], "usage": self._usage()})
        yield "data: [DONE]\n\n"

    def _addition(self, delta: Delta) -> dict[str, Any]:
        # One entry for each call: some clients do not join two of them within a chunk.
        calls: dict[int, dict[str, Any]] = {}
        for piece in delta.calls:
            call = calls.setdefault(piece.index, {"index": piece.index, "function": {"arguments": ""}})
            call["function"]["arguments"] += piece.arguments
            if piece.name:
                call["function"]["name"] = piece.name
                call |= {"id": self._choices[delta.index].calls[piece.index].id, "type": "function"}
        return {"content": delta.text, **({"tool_calls": list(calls.values())} if calls else {})}

    def _choice(self, index: int, finish_reason: str | None, text: str, **for_chat: Any) -> dict[str, Any]:
        return {
            "index": index,
            **(for_chat if self._is_chat else {"text": text}),
            "logprobs": None,
            "finish_reason": finish_reason,
            "generation_id": self._choices[index].generation.id,
            "expected_evidence": self._choices[index].expected_evidence if finish_reason else None,
        }

    def _usage(self) -> dict[str, int]:
        read, written = sum(map(len, self._plan.prompts)), sum(choice.token_count for choice in self._choices)
        return {"prompt_tokens": read, "completion_tokens": written, "total_tokens": read + written}
