"""The requests' bodies. An option that would not be honoured is refused, never ignored."""

import json
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, ValidationInfo, field_validator, model_validator

from credid.vendor_adapters.serving.errors import ApiError

# Clients send these options at the values that ask for nothing.
_NEUTRAL: dict[str, tuple[Any, ...]] = {
    "background": (False,),
    "best_of": (1,),
    "echo": (False,),
    "function_call": ("none",),
    "functions": ([],),
    "logit_bias": ({},),
    "logprobs": (False,),
    "modalities": (["text"],),
    "parallel_tool_calls": (True, False),
    "service_tier": ("auto", "default"),
    "suffix": ("",),
    "tool_choice": ("none", "auto"),
    "tools": ([],),
    "top_logprobs": (0,),
    "truncation": ("disabled",),
}
# These change nothing in a reply.
_BOOKKEEPING = ("metadata", "prompt_cache_key", "prompt_cache_retention", "safety_identifier", "store", "user")
_NOT_KEPT = ": this server keeps no conversations, so send the earlier turns in `input`"
_REASONS = {"conversation": _NOT_KEPT, "previous_response_id": _NOT_KEPT, "functions": ": use `tools`"}
TOOLS_MAX = 128

_Penalty = Annotated[float, Field(ge=-2, le=2)]
_Stop = Annotated[str, Field(min_length=1, max_length=256)]


class Part(BaseModel):
    """Any object in a body. A null is as good as nothing."""

    model_config = ConfigDict(allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _drop_nulls(cls, given: Any) -> Any:
        return {name: value for name, value in given.items() if value is not None} if isinstance(given, dict) else given


def refusal_of(error: ValidationError) -> ApiError:
    fault = error.errors()[0]
    place = ".".join(map(str, fault["loc"]))
    param = place.partition(".")[0] or None
    return ApiError(f"{place or 'the body'}: {fault['msg']}", param=param, code="invalid_value")


class StreamOptions(Part):
    include_usage: bool = False


class JsonSchema(Part):
    schema_: Annotated[dict[str, Any], Field(alias="schema", repr=False)] = {}
    strict: bool | None = None


class ResponseFormat(Part):
    type: Literal["text", "json_object", "json_schema"] = "text"
    json_schema: JsonSchema | None = None

    @model_validator(mode="after")
    def _schema_with_its_type(self) -> Self:
        if (self.type == "json_schema") != (self.json_schema is not None):
            raise ValueError("the type json_schema and a json_schema go together")
        return self


class Request(Part):
    model_config = ConfigDict(extra="allow")

    model: str
    seed: int | None = None
    response_format: ResponseFormat = ResponseFormat()
    max_tokens: Annotated[int, Field(ge=1)] | None = None
    n: Annotated[int, Field(ge=1)] = 1
    temperature: Annotated[float, Field(ge=0, le=2)] = 1
    top_p: Annotated[float, Field(ge=0, le=1)] = 1
    frequency_penalty: _Penalty = 0
    presence_penalty: _Penalty = 0
    stop: Annotated[list[_Stop], Field(max_length=16, repr=False)] = []
    stream: bool = False
    stream_options: StreamOptions = StreamOptions()
    # Beyond OpenAI's API, and named as in vLLM's.
    top_k: Annotated[int, Field(ge=-1, lt=2**31)] = 0
    min_tokens: Annotated[int, Field(ge=0)] = 0

    @field_validator("stop", mode="before")
    @classmethod
    def _stop_as_list(cls, stop: Any) -> Any:
        return [stop] if isinstance(stop, str) else stop

    @classmethod
    def parse(cls, body: bytes) -> Self:
        try:
            request = cls.model_validate_json(body)
        except ValidationError as error:
            raise refusal_of(error) from None
        for name, value in (request.model_extra or {}).items():
            # By type too: `logprobs: 0` asks for something, and `logprobs: false` does not.
            is_neutral = any(value == one and type(value) is type(one) for one in _NEUTRAL.get(name, ()))
            if not (is_neutral or name in _BOOKKEEPING):
                message = f"{name[:60]} is not supported{_REASONS.get(name, '')}"
                raise ApiError(message, param=name[:60], code="unsupported_parameter")
        return request


class CompletionRequest(Request):
    prompt: Annotated[list[str | list[int]], Field(min_length=1, repr=False)]

    @field_validator("prompt", mode="before")
    @classmethod
    def _prompt_as_list(cls, prompt: Any) -> Any:
        is_one = not isinstance(prompt, list) or (prompt and isinstance(prompt[0], int))
        return [prompt] if is_one else prompt


class TextPart(BaseModel):
    type: Literal["text"]
    text: str


class FunctionCall(Part):
    name: str
    arguments: str

    def for_template(self) -> dict[str, Any]:
        """Templates want an object. A call that was cut short has none, and stays as it was."""
        try:
            return {"name": self.name, "arguments": json.loads(self.arguments or "{}")}
        except (ValueError, RecursionError):
            return self.model_dump()


class ToolCall(Part):
    id: str
    function: FunctionCall


class ChatMessage(Part):
    role: Literal["system", "developer", "user", "assistant", "tool"]
    content: list[TextPart] = []
    tool_calls: list[ToolCall] = []
    tool_call_id: str | None = None

    @field_validator("content", mode="before")
    @classmethod
    def _content_as_parts(cls, content: Any) -> Any:
        return [{"type": "text", "text": content}] if isinstance(content, str) else content

    @model_validator(mode="after")
    def _says_something(self) -> Self:
        if "content" not in self.model_fields_set and not self.tool_calls:
            raise ValueError("a message needs content or tool_calls")
        return self

    def for_template(self) -> dict[str, Any]:
        role = "system" if self.role == "developer" else self.role
        calls = [{"id": one.id, "type": "function", "function": one.function.for_template()} for one in self.tool_calls]
        # Templates ask whether these are defined.
        given = {name: one for name, one in (("tool_calls", calls), ("tool_call_id", self.tool_call_id)) if one}
        return {"role": role, "content": "\n".join(part.text for part in self.content), **given}


class Function(Part):
    name: Annotated[str, Field(pattern=r"^[A-Za-z0-9_.-]{1,64}$")]
    description: str | None = None
    parameters: dict[str, Any] | None = None
    strict: bool | None = None


class Tool(Part):
    type: Literal["function"]
    function: Function


class ChatRequest(Request):
    messages: Annotated[list[ChatMessage], Field(min_length=1, repr=False)]
    max_completion_tokens: Annotated[int, Field(ge=1)] | None = None
    tools: Annotated[list[Tool], Field(max_length=TOOLS_MAX, repr=False)] = []
    tool_choice: Literal["none", "auto", "required"] | Tool = "auto"
    parallel_tool_calls: bool = True
    reasoning_effort: str | None = None
    chat_template_kwargs: Annotated[dict[str, Any], Field(repr=False)] = {}

    @field_validator("tools")
    @classmethod
    def _names_differ(cls, tools: list[Tool]) -> list[Tool]:
        if len({tool.function.name for tool in tools}) < len(tools):
            raise ValueError("two tools have the same name")
        return tools

    @field_validator("tool_choice")
    @classmethod
    def _can_be_met(cls, choice: str | Tool, given: ValidationInfo) -> str | Tool:
        names = [tool.function.name for tool in given.data.get("tools", ())]
        if choice.function.name not in names if isinstance(choice, Tool) else choice == "required" and not names:
            raise ValueError("it asks for a tool that is not in `tools`")
        return choice

    @property
    def offered_tools(self) -> list[Tool]:
        return [] if self.tool_choice == "none" else self.tools

    @property
    def callable_tools(self) -> list[Tool]:
        if isinstance(self.tool_choice, Tool):
            return [tool for tool in self.tools if tool.function.name == self.tool_choice.function.name]
        return self.offered_tools
