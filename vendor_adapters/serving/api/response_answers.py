"""The answers of `/v1/responses`: OpenAI's, with a `generation_id` and `expected_evidence` in the response."""

import json
import time
from collections.abc import AsyncGenerator, AsyncIterator, Iterator, Sequence
from contextlib import aclosing
from itertools import count
from typing import Any

from credid.vendor_adapters.serving.api.requests import ChatRequest
from credid.vendor_adapters.serving.decoding.rows import Delta
from credid.vendor_adapters.serving.errors import ApiError
from credid.vendor_adapters.serving.prompts.plans import Plan
from credid.vendor_adapters.serving.replies import Call, Choice

_Json = dict[str, Any]


class ResponseAnswer:
    """Its output is a message, unless the reply is only calls, and then an item for each call."""

    def __init__(self, plan: Plan, choices: Sequence[Choice], fingerprint: str | None = None) -> None:
        assert isinstance(plan.request, ChatRequest)
        (self._choice,), self._prompt_tokens, request = choices, len(plan.prompts[0]), plan.request
        self._numbers, self._opened = count(), 0
        choice = request.tool_choice
        self._head = {
            "id": f"resp_{self._choice.generation.id}",
            "object": "response",
            "created_at": int(time.time()),
            "generation_id": self._choice.generation.id,
            "system_fingerprint": fingerprint,
            "max_output_tokens": plan.max_tokens,
            "store": False,
            "tools": [{"type": "function", **tool.function.model_dump()} for tool in request.tools],
            "tool_choice": choice if isinstance(choice, str) else {"type": "function", "name": choice.function.name},
            **request.model_dump(include={"model", "temperature", "top_p", "parallel_tool_calls"}),
        }

    def whole(self) -> _Json:
        is_cut, read, written = self._choice.finish_reason == "length", self._prompt_tokens, self._choice.token_count
        usage = {
            "input_tokens": read,
            "input_tokens_details": {"cached_tokens": 0, "cache_write_tokens": 0},
            "output_tokens": written,
            "output_tokens_details": {"reasoning_tokens": 0},
            "total_tokens": read + written,
        }
        return self._response("incomplete" if is_cut else "completed") | {
            "incomplete_details": {"reason": "max_output_tokens"} if is_cut else None,
            "output": [self._item(index) for index in range(self._first_call + len(self._choice.calls))],
            "usage": usage,
            "expected_evidence": self._choice.expected_evidence,
        }

    async def events(self, deltas: AsyncGenerator[Delta]) -> AsyncIterator[str]:
        yield self._event("created", response=self._response("in_progress"))
        yield self._event("in_progress", response=self._response("in_progress"))
        try:
            async with aclosing(deltas):
                async for delta in deltas:
                    yield "".join(self._additions(delta))
        except ApiError as error:
            fault = {"code": "server_error" if error.status >= 500 else "invalid_prompt", "message": str(error)}
            yield self._event("failed", response=self._response("failed") | {"error": fault})
            return
        if self._choice.finish_reason:
            whole = self.whole()
            yield "".join([*self._closing(self._opened - 1), self._event(whole["status"], response=whole)])

    @property
    def _first_call(self) -> int:
        return int(bool(self._choice.text) or not self._choice.calls)

    def _call(self, index: int) -> Call | None:
        return self._choice.calls[index - self._first_call] if index >= self._first_call else None

    def _response(self, status: str) -> _Json:
        return {**self._head, "status": status, "error": None, "incomplete_details": None, "output": [], "usage": None}

    def _item(self, index: int) -> _Json:
        is_last = index == self._first_call + len(self._choice.calls) - 1
        status = "incomplete" if is_last and self._choice.finish_reason == "length" else "completed"
        if call := self._call(index):
            called = {"call_id": call.id, "name": call.name, "arguments": call.arguments}
            return {"type": "function_call", "id": f"fc_{call.id}", "status": status, **called}
        said = {"role": "assistant", "content": [_part(self._choice.text)]}
        return {"type": "message", "id": f"msg_{self._choice.generation.id}", "status": status, **said}

    def _additions(self, delta: Delta) -> Iterator[str]:
        if delta.text or (delta.finish_reason and not self._choice.calls):
            yield from self._opening(0)
            yield self._event("output_text.delta", **self._place(0), content_index=0, delta=delta.text, logprobs=[])
        for piece in delta.calls:
            yield from self._opening(index := self._first_call + piece.index)
            yield self._event("function_call_arguments.delta", **self._place(index), delta=piece.arguments)

    def _opening(self, index: int) -> Iterator[str]:
        """Unless it is open already. It closes the item before it."""
        if index < self._opened:
            return
        if index:
            yield from self._closing(index - 1)
        self._opened += 1
        empty: _Json = {"arguments": ""} if self._call(index) else {"content": []}
        item = self._item(index) | empty | {"status": "in_progress"}
        yield self._event("output_item.added", output_index=index, item=item)
        if not self._call(index):
            yield self._event("content_part.added", **self._place(index), content_index=0, part=_part(""))

    def _closing(self, index: int) -> Iterator[str]:
        place, text = self._place(index), self._choice.text
        if call := self._call(index):
            yield self._event("function_call_arguments.done", **place, name=call.name, arguments=call.arguments)
        else:
            yield self._event("output_text.done", **place, content_index=0, text=text, logprobs=[])
            yield self._event("content_part.done", **place, content_index=0, part=_part(text))
        yield self._event("output_item.done", output_index=index, item=self._item(index))

    def _place(self, index: int) -> _Json:
        return {"item_id": self._item(index)["id"], "output_index": index}

    def _event(self, kind: str, **fields: Any) -> str:
        body = {"type": f"response.{kind}", "sequence_number": next(self._numbers), **fields}
        return f"event: response.{kind}\ndata: {json.dumps(body)}\n\n"


def _part(text: str) -> _Json:
    return {"type": "output_text", "text": text, "annotations": [], "logprobs": []}
