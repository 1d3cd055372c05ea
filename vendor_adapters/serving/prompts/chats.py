"""A chat as the text that the model continues."""

import json
from inspect import signature
from typing import Any

from jinja2 import TemplateError, TemplateSyntaxError
from transformers.utils.chat_template_utils import render_jinja_template

from credid.pipeline.errors import SettingsError
from credid.vendor_adapters.engines.transformers.models import LoadedModel
from credid.vendor_adapters.serving.api.requests import ChatMessage, ChatRequest
from credid.vendor_adapters.serving.errors import ApiError
from credid.vendor_adapters.serving.prompts.dialects import COMMON, lists_tools, own_dialect

_TRANSCRIPT = "{% for turn in messages %}{{ turn.role | capitalize }}: {{ turn.content }}\n{% endfor %}Assistant:"
NEXT_TURN = "\nUser:"
_HOW_TO_CALL = f"To call a tool, write:\n{COMMON.spell('NAME', {'PARAMETER': 'VALUE'})}"
# A template is a program, and what a caller sends can make it raise any of these.
_REFUSALS = (TemplateError, TypeError, ValueError, LookupError, AttributeError, ArithmeticError, RecursionError)

_Turn = dict[str, Any]


class ChatFormat:
    def __init__(self, loaded: LoadedModel, template: str | None = None) -> None:
        self._tokenizer = loaded.hf_tokenizer
        self.is_transcript = not (template or self._tokenizer.chat_template)
        self._template = _TRANSCRIPT if self.is_transcript else template
        # Under these names a caller would not set a variable, but bring a template of its own, for one.
        ours = signature(self._tokenizer.apply_chat_template), signature(render_jinja_template)
        self._reserved = {"self", "messages", *(name for one in ours for name in one.parameters)}
        self._lists_tools = lists_tools(self._probe)
        self._own_dialect = own_dialect(self._probe, loaded.tokenizer.special_entries())
        self.dialect = self._own_dialect or COMMON

    def render(self, request: ChatRequest) -> str:
        variables = {"reasoning_effort": request.reasoning_effort} if request.reasoning_effort else {}
        if taken := self._reserved.intersection(request.chat_template_kwargs):
            raise ApiError(f"chat_template_kwargs cannot set {min(taken)}", param="chat_template_kwargs")
        tools = [tool.model_dump(exclude_none=True, exclude={"function": {"strict"}}) for tool in request.offered_tools]
        turns = self._turns(request.messages)
        if notes := self._notes(request, tools):
            # Not a turn of its own: some templates refuse a system message, or take only one.
            turns[0]["content"] = "\n\n".join([*notes, turns[0]["content"]])
        try:
            return self._apply(turns, tools, add_generation_prompt=True, **variables | request.chat_template_kwargs)
        except _REFUSALS as error:
            raise ApiError(f"the model's chat template refuses these messages: {error}", param="messages") from None

    def _notes(self, request: ChatRequest, tools: list[dict[str, Any]]) -> list[str]:
        """What the model must know, and its template would not tell it."""
        notes = []
        if tools and not self._lists_tools:
            notes.append("\n".join(["You have these tools:", *(_json(tool["function"]) for tool in tools)]))
        if tools and not self._own_dialect:
            notes.append(_HOW_TO_CALL)
        if request.response_format.json_schema:
            notes.append(f"Answer in JSON with this schema:\n{_json(request.response_format.json_schema.schema_)}")
        return notes

    def _turns(self, messages: list[ChatMessage]) -> list[_Turn]:
        if self._own_dialect:
            return [message.for_template() for message in messages]
        turns: list[_Turn] = []
        for before, message in zip([None, *messages], messages, strict=False):
            turn = message.for_template()
            calls = [COMMON.spell(**call["function"]) for call in turn.get("tool_calls", ())]
            text = "\n".join(filter(None, [turn["content"], *calls]))
            if message.role == "tool":
                text = f"<tool_response>\n{text}\n</tool_response>"
            # Results become the user's turn, and some templates insist that turns alternate.
            if before and before.role == "tool" and message.role in ("tool", "user"):
                turns[-1]["content"] += f"\n{text}"
            else:
                turns.append({"role": "user" if message.role == "tool" else turn["role"], "content": text})
        return turns

    def _apply(self, turns: list[_Turn], tools: list[dict[str, Any]], /, **variables: Any) -> str:
        options = {"tools": tools or None, "chat_template": self._template, "tokenize": False}
        return str(self._tokenizer.apply_chat_template(turns, **options, **variables))

    def _probe(self, turns: list[_Turn], tools: list[dict[str, Any]]) -> str:
        try:
            return self._apply(turns, tools)
        except TemplateSyntaxError as error:
            raise SettingsError(f"the chat template has a fault in line {error.lineno}: {error.message}") from None
        except _REFUSALS:
            return ""  # it may well want other messages than these


def _json(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False)
