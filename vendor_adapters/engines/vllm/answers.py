"""Where the model's words are in one JSON document of an answer, whole or streamed, on any route that is marked."""

import json
from collections.abc import Iterator
from enum import Enum, auto
from typing import Any


class Part(Enum):
    """Of a reply. Its event covers the first of these that it has."""

    TEXT = auto()
    CALLS = auto()  # the arguments of its tool calls
    REASONING = auto()


_Pieces = Iterator[tuple[Part, str | None]]

_RESPONSE_DELTAS = {
    "response.output_text.delta": Part.TEXT,
    "response.function_call_arguments.delta": Part.CALLS,
    "response.custom_tool_call_input.delta": Part.CALLS,
    "response.mcp_call_arguments.delta": Part.CALLS,
    "response.code_interpreter_call_code.delta": Part.CALLS,
    "response.reasoning_text.delta": Part.REASONING,
}


def token_count_of(answer: dict[str, Any]) -> int | None:
    usage = (answer.get("response") or answer).get("usage") or {}
    return usage.get("completion_tokens") or usage.get("output_tokens")


def pieces_of(answer: dict[str, Any]) -> _Pieces:
    """A stream's closing events repeat what its deltas gave, and are passed over."""
    kind = answer.get("type")
    if kind in _RESPONSE_DELTAS:
        yield _RESPONSE_DELTAS[kind], answer.get("delta")
    elif kind == "content_block_delta":
        yield from _of_block(answer["delta"])
    elif kind == "message":
        for block in answer.get("content") or ():
            yield from _of_block(block)
    for item in answer.get("output") or ():
        yield from _of_item(item)
    for choice in answer.get("choices") or ():
        yield from _of_choice(choice)


def _of_choice(choice: dict[str, Any]) -> _Pieces:
    """/v1/completions and /v1/chat/completions."""
    message = choice.get("message") or choice.get("delta") or {}
    yield Part.TEXT, choice.get("text") or message.get("content")
    yield Part.REASONING, message.get("reasoning") or message.get("reasoning_content")
    for call in message.get("tool_calls") or ():
        yield Part.CALLS, (call.get("function") or {}).get("arguments")


def _of_item(item: dict[str, Any]) -> _Pieces:
    """/v1/responses."""
    if item.get("type") in ("message", "reasoning"):
        for content in item.get("content") or ():
            yield Part.TEXT if item["type"] == "message" else Part.REASONING, content.get("text")
    else:
        yield Part.CALLS, item.get("arguments") or item.get("input") or item.get("code")


def _of_block(block: dict[str, Any]) -> _Pieces:
    """/v1/messages, where a whole answer has a call's arguments parsed."""
    yield Part.TEXT, block.get("text")
    yield Part.REASONING, block.get("thinking")
    yield Part.CALLS, json.dumps(block["input"], ensure_ascii=False) if "input" in block else block.get("partial_json")
