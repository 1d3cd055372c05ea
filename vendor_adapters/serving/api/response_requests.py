"""A request to `/v1/responses`, which is a chat in other words."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, ValidationError, field_validator

from credid.vendor_adapters.serving.api.requests import (
    TOOLS_MAX,
    ChatRequest,
    Function,
    JsonSchema,
    Part,
    Request,
    refusal_of,
)
from credid.vendor_adapters.serving.errors import ApiError


class _Text(Part):
    type: Literal["input_text", "output_text", "text"]
    text: str


class _Said(Part):
    @field_validator("content", "output", mode="before", check_fields=False)
    @classmethod
    def _as_parts(cls, said: Any) -> Any:
        return [{"type": "text", "text": said}] if isinstance(said, str) else said


class _Message(_Said):
    type: Literal["message"]
    role: Literal["system", "developer", "user", "assistant"]
    content: list[_Text]


class _Call(Part):
    type: Literal["function_call"]
    call_id: str
    name: str
    arguments: str


class _Result(_Said):
    type: Literal["function_call_output"]
    call_id: str
    output: list[_Text]


class _Tool(Function):
    type: Literal["function"]

    def for_chat(self) -> dict[str, Any]:
        return {"type": self.type, "function": self.model_dump(exclude={"type"})}

    @classmethod
    def check_type(cls, tool: Any) -> Any:
        """Else a hosted tool would be refused for having no name."""
        if isinstance(tool, dict) and tool.get("type") != "function":
            raise ValueError("only tools of the type `function` are supported")
        return tool


class _Format(JsonSchema):
    type: Literal["text", "json_object", "json_schema"] = "text"

    def for_chat(self) -> dict[str, Any]:
        schema = {"schema": self.schema_, "strict": self.strict} if self.type == "json_schema" else None
        return {"type": self.type, "json_schema": schema}


class _TextOptions(Part):
    format: _Format = _Format()


class _Reasoning(Part):
    effort: str | None = None


_Item = Annotated[_Message | _Call | _Result, Field(discriminator="type")]
_CheckedTool = Annotated[_Tool, BeforeValidator(_Tool.check_type)]


class _ResponseRequest(Request):
    input: Annotated[list[_Item], Field(min_length=1, repr=False)]
    instructions: Annotated[str, Field(repr=False)] = ""
    max_output_tokens: Annotated[int, Field(ge=1)] | None = None
    text: _TextOptions = _TextOptions()
    tools: Annotated[list[_CheckedTool], Field(max_length=TOOLS_MAX, repr=False, default_factory=list)]
    tool_choice: Literal["none", "auto", "required"] | _Tool = "auto"
    parallel_tool_calls: bool = True
    reasoning: _Reasoning = _Reasoning()
    # There are no reasoning items to have it.
    include: list[Literal["reasoning.encrypted_content"]] = Field(default_factory=list)
    chat_template_kwargs: Annotated[dict[str, Any], Field(repr=False, default_factory=dict)]

    @field_validator("input", mode="before")
    @classmethod
    def _input_as_items(cls, given: Any) -> Any:
        items = [{"role": "user", "content": given}] if isinstance(given, str) else given
        if not isinstance(items, list):
            return items
        return [{"type": "message", **item} if isinstance(item, dict) else item for item in items]

    def messages(self) -> list[dict[str, Any]]:
        messages: list[dict[str, Any]] = [{"role": "system", "content": self.instructions}] if self.instructions else []
        for item in self.input:
            if isinstance(item, _Message):
                messages.append({"role": item.role, "content": _joined(item.content)})
            elif isinstance(item, _Result):
                messages.append({"role": "tool", "tool_call_id": item.call_id, "content": _joined(item.output)})
            else:
                if not messages or messages[-1]["role"] != "assistant":
                    messages.append({"role": "assistant"})
                function = {"name": item.name, "arguments": item.arguments}
                messages[-1].setdefault("tool_calls", []).append({"id": item.call_id, "function": function})
        return messages


def _joined(parts: list[_Text]) -> str:
    return "\n".join(part.text for part in parts)


def parse_as_chat(body: bytes) -> ChatRequest:
    request = _ResponseRequest.parse(body)
    if request.n > 1:
        raise ApiError("a response holds one reply", param="n", code="unsupported_parameter")
    choice = request.tool_choice
    chat = {name: getattr(request, name) for name in (*Request.model_fields, "parallel_tool_calls")} | {
        "messages": request.messages(),
        "max_completion_tokens": request.max_output_tokens,
        "tools": [tool.for_chat() for tool in request.tools],
        "tool_choice": choice if isinstance(choice, str) else choice.for_chat(),
        "reasoning_effort": request.reasoning.effort,
        "chat_template_kwargs": request.chat_template_kwargs,
    }
    if request.text.format.type != "text":
        chat["response_format"] = request.text.format.for_chat()
    try:
        return ChatRequest.model_validate(chat)
    except ValidationError as error:
        raise refusal_of(error) from None
