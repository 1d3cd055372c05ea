"""How a model spells a call to a tool, learnt from what its chat template makes of one."""

import json
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

_NAME, _PLAIN, _ID, _RESULT = "probe_tool", "probe_text", "probe0123", "probe_result"
_ARGUMENTS = {"probe_key": "probe_value"}
_SCHEMA = {"type": "object", "properties": {"probe_key": {"type": "string", "description": "A key."}}}
_TOOLS = [{"type": "function", "function": {"name": _NAME, "description": "A tool.", "parameters": _SCHEMA}}]
_QUESTION = {"role": "user", "content": "Hello"}
_CALL = {
    "role": "assistant",
    "content": "",
    "tool_calls": [{"id": _ID, "type": "function", "function": {"name": _NAME, "arguments": _ARGUMENTS}}],
}
_SPELT = re.compile(rf'(\S.*){_NAME}(.*?)\{{\s*"probe_key":\s*"probe_value"\s*\}}(.*)', re.DOTALL)

Render = Callable[[list[dict[str, Any]], list[dict[str, Any]]], str]
"""Messages and tools, as the template spells them. Empty if it refuses them."""


@dataclass(frozen=True)
class Dialect:
    """A call is `opening`, the tool's name, `middle`, the arguments in JSON, and `closing`."""

    opening: str
    middle: str
    closing: str

    @property
    def tag(self) -> str:
        """What announces a call amid prose. With none, as for Llama 3, a reply is either prose or one call."""
        return self.opening.partition("{")[0].rstrip()

    def head(self, name: str) -> str:
        return f"{self.opening}{name}{self.middle}"

    def spell(self, name: str, arguments: Any) -> str:
        return f"{self.head(name)}{json.dumps(arguments, ensure_ascii=False)}{self.closing}"


COMMON = Dialect('<tool_call>\n{"name": "', '", "arguments": ', "}\n</tool_call>")
"""That of Hermes and Qwen, which we teach to a model whose own we cannot follow."""


def lists_tools(render: Render) -> bool:
    return _NAME in render([_QUESTION], _TOOLS)


def own_dialect(render: Render, special_tokens: Iterable[str]) -> Dialect | None:
    """None unless the template shows calls and results, and spells a call in text with its arguments in JSON."""
    before, is_shown, after = render([_QUESTION, {"role": "assistant", "content": _PLAIN}], _TOOLS).partition(_PLAIN)
    called = render([_QUESTION, _CALL], _TOOLS)
    result = {"role": "tool", "tool_call_id": _ID, "name": _NAME, "content": _RESULT}
    if not (is_shown and called.startswith(before) and called.endswith(after)):
        return None
    call = called.removeprefix(before).removesuffix(after).strip()
    if any(token in call for token in (_ID, *special_tokens)) or not (parts := _SPELT.fullmatch(call)):
        return None
    return Dialect(*parts.groups()) if _RESULT in render([_QUESTION, _CALL, result], _TOOLS) else None
