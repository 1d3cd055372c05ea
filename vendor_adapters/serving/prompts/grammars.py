"""What a reply may say, where the request asks for JSON or offers tools. llguidance holds it to that."""

import json
import re
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import torch
from llguidance import LLMatcher, LLTokenizer, TokenizerWrapper

from credid.vendor_adapters.engines.transformers.models import LoadedModel
from credid.vendor_adapters.serving.api.requests import ChatRequest, Function, Request, ResponseFormat
from credid.vendor_adapters.serving.errors import ApiError
from credid.vendor_adapters.serving.prompts.dialects import Dialect

# Forced tokens would need the tokenizer's own splits. Without them, the model may spell a key as it likes.
_OPTIONS = '%llguidance {"no_forcing": true}'
# With free white space, a weak model can write line breaks until its tokens run out.
_LAYOUT = {"whitespace_flexible": False, "whitespace_pattern": None, "item_separator": ", ", "key_separator": ": "}
_GAP = r"/[ \n]{1,2}/?"
_JSON_PIECE = re.compile(r'"[^"]*"|[:,] |.', re.DOTALL)
_SIMPLE_KEYWORDS = {"type", "properties", "required", "title", "description", "$defs", "$schema"}
_NEVER_WRITTEN = b"\xff<special>"  # llguidance's sign for a token that matches no text
_CAUSE_CHARACTERS = 300


class Constraint:
    """Follows one reply."""

    def __init__(self, matcher: LLMatcher, end_tokens: Sequence[int], param: str) -> None:
        self._matcher, self._end_tokens, self._param = matcher, list(end_tokens), param

    def copy(self) -> "Constraint":
        return Constraint(self._matcher.deep_copy(), self._end_tokens, self._param)

    def restrict(self, scores: torch.Tensor) -> None:
        """Rule out, in scores [1, vocab], what cannot come next."""
        known = np.frombuffer(self._matcher.compute_logit_bias(), np.uint8)[: scores.shape[1]]
        self.check()
        allowed = np.zeros(scores.shape[1], bool)
        allowed[: len(known)] = known
        allowed[self._end_tokens] = self._matcher.is_accepting()
        scores.masked_fill_(torch.as_tensor(~allowed, device=scores.device), -torch.inf)

    def follow(self, token: int) -> None:
        self._matcher.consume_token(token)
        self.check()

    def check(self) -> None:
        if self._matcher.is_error():
            cause = self._matcher.get_error().strip().partition("\n")[0][:_CAUSE_CHARACTERS]
            raise ApiError(f"{self._param} cannot be followed: {cause}", param=self._param, code="invalid_value")


class Grammars:
    def __init__(self, loaded: LoadedModel, dialect: Dialect) -> None:
        self._loaded, self._dialect = loaded, dialect

    def constraint(self, request: Request) -> Constraint | None:
        answer = _answer_rule(request.response_format)
        if isinstance(request, ChatRequest) and request.callable_tools:
            rules, param = _tool_rules(request, self._dialect, answer), "tools"
        elif answer:
            rules, param = [f"start: {_GAP} {answer}"], "response_format"
        else:
            return None
        if not self._loaded.end_tokens:
            raise ApiError(f"{param} needs a model that can end its reply, and this has no end token", param=param)
        grammar = LLMatcher.grammar_from_lark("\n".join([_OPTIONS, *rules]))
        constraint = Constraint(LLMatcher(self._tokenizer, grammar, log_level=0), self._loaded.end_tokens, param)
        constraint.check()
        return constraint

    @cached_property
    def _tokenizer(self) -> LLTokenizer:
        return LLTokenizer(TokenizerWrapper(_Spellings(self._loaded)))


class _Spellings:
    """The vocabulary by its bytes. Given a tokenizer.json, llguidance would take `<tool_call>` for no text at all."""

    def __init__(self, loaded: LoadedModel) -> None:
        self._tokenizer = loaded.tokenizer
        spellings = loaded.tokenizer.vocabulary.spellings
        self.tokens = spellings + [b""] * (loaded.known_tokens - len(spellings))
        # The tokenizer that decodes the reply may hide more tokens than the enrolled one.
        hidden = {index for index, token in loaded.hf_tokenizer.added_tokens_decoder.items() if token.special}
        hidden.update(loaded.end_tokens)
        self.tokens = [one if one and at not in hidden else _NEVER_WRITTEN for at, one in enumerate(self.tokens)]
        self.eos_token_id, self.bos_token_id = loaded.end_tokens[0], None

    def __call__(self, text: bytes) -> list[int]:
        return list(self._tokenizer.encode(text.decode(errors="replace"))[0].tolist())


def _json_rule(schema: dict[str, Any], strict: bool | None) -> str:
    """Unless `strict`, a keyword that cannot be enforced is passed over, as OpenAI does."""
    options = {**_LAYOUT, "lenient": not strict, "coerce_one_of": not strict}
    return f"%json {json.dumps({**_closed(schema), 'x-guidance': options})}"


def _closed(schema: dict[str, Any]) -> dict[str, Any]:
    """A schema that simply lists its properties allows others too, but its caller has no use for them."""
    listed, required = schema.get("properties"), schema.get("required", [])
    if not (isinstance(listed, dict) and isinstance(required, list) and schema.keys() <= _SIMPLE_KEYWORDS):
        return schema
    return {**schema, "additionalProperties": not all(str(name) in listed for name in required)}


def _answer_rule(wanted: ResponseFormat) -> str | None:
    if wanted.json_schema:
        return _json_rule(wanted.json_schema.schema_, wanted.json_schema.strict)
    return _json_rule({"type": "object"}, strict=True) if wanted.type == "json_object" else None


def _literal(text: str) -> str:
    return json.dumps(text, ensure_ascii=False) if text else ""


def _call_rule(function: Function, dialect: Dialect) -> str:
    """All that follows the tag."""
    arguments = _json_rule({**(function.parameters or {"properties": {}}), "type": "object"}, function.strict)
    head = dialect.head(function.name).removeprefix(dialect.tag)
    # With no tag, a call and a JSON answer can open alike. The lexer never goes back, so both must be cut alike.
    pieces = [head] if dialect.tag else _JSON_PIECE.findall(head)
    return f"{' '.join(map(_literal, pieces))} {arguments} {_literal(dialect.closing)}"


def _tool_rules(request: ChatRequest, dialect: Dialect, answer: str | None) -> list[str]:
    tag, may_answer = _literal(dialect.tag), request.tool_choice == "auto"
    is_one = not (tag and request.parallel_tool_calls and isinstance(request.tool_choice, str))
    more = "" if is_one else f"({_GAP} {tag} call)*"
    calls = f"{tag} call {more}"
    rules = ["call: " + " | ".join(_call_rule(tool.function, dialect) for tool in request.callable_tools)]
    if not may_answer:
        return [f"start: {_GAP} {calls}", *rules]
    if answer:
        return [f"start: {_GAP} ({calls} | {answer})", *rules]
    if tag:
        return [f"start: PROSE | opened call {more}", f"opened[lazy]: PROSE {tag}", "PROSE: /(?s:.*)/", *rules]
    return [f"start: {_GAP} ({calls} | PROSE)", r"PROSE: /[^{ \n](?s:.*)/", *rules]
