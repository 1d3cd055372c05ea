"""From a request to the tokens and settings of its replies. Whatever is refused here has cost no seed."""

from dataclasses import dataclass, field

from credid.vendor_adapters.engines.transformers.models import LoadedModel
from credid.vendor_adapters.serving.api.requests import ChatRequest, CompletionRequest, Request
from credid.vendor_adapters.serving.errors import ApiError
from credid.vendor_adapters.serving.options import Limits
from credid.vendor_adapters.serving.prompts.chats import NEXT_TURN, ChatFormat
from credid.vendor_adapters.serving.prompts.dialects import COMMON, Dialect
from credid.vendor_adapters.serving.prompts.grammars import Constraint, Grammars

_COMPLETION_TOKENS = 16  # OpenAI's default
_CONTEXT_IF_UNSTATED = 4096


@dataclass(frozen=True)
class Plan:
    request: Request
    prompts: list[list[int]] = field(repr=False)
    max_tokens: int
    stops: list[str] = field(repr=False)
    continues_prompt: bool
    constraint: Constraint | None = None
    """Each reply follows a copy."""
    tool_names: list[str] = field(default_factory=list, repr=False)
    dialect: Dialect = COMMON

    @property
    def rows(self) -> list[list[int]]:
        """A prompt for each reply."""
        return [prompt for prompt in self.prompts for _ in range(self.request.n)]


class Planner:
    def __init__(self, loaded: LoadedModel, limits: Limits, chat_template: str | None = None) -> None:
        self._tokenizer, self._limits = loaded.hf_tokenizer, limits
        self._chats = ChatFormat(loaded, chat_template)
        self._grammars = Grammars(loaded, self._chats.dialect)
        self._shares_context = not loaded.is_encoder_decoder
        self._context, self._vocabulary = loaded.context or _CONTEXT_IF_UNSTATED, loaded.known_tokens
        own_stops = loaded.generation_config.stop_strings or []
        self._stops = [own_stops] if isinstance(own_stops, str) else list(own_stops)

    def completion(self, request: CompletionRequest) -> Plan:
        self._check_choices(len(request.prompt) * request.n)
        prompts = [self._tokenizer.encode(one) if isinstance(one, str) else one for one in request.prompt]
        tokens = self._reply_length(request, prompts, request.max_tokens or _COMPLETION_TOKENS, "prompt")
        stops = [*request.stop, *self._stops]
        return Plan(request, prompts, tokens, stops, self._shares_context, self._grammars.constraint(request))

    def chat(self, request: ChatRequest) -> Plan:
        self._check_choices(request.n)
        chats = self._chats
        # A real template writes its own special tokens.
        prompts = [self._tokenizer.encode(chats.render(request), add_special_tokens=chats.is_transcript)]
        tokens = self._reply_length(request, prompts, request.max_completion_tokens or request.max_tokens, "messages")
        return Plan(
            request,
            prompts,
            tokens,
            stops=[*request.stop, *self._stops, *([NEXT_TURN] if chats.is_transcript else [])],
            continues_prompt=False,
            constraint=self._grammars.constraint(request),
            tool_names=[tool.function.name for tool in request.callable_tools],
            dialect=chats.dialect,
        )

    def _check_choices(self, count: int) -> None:
        if count > self._limits.max_choices:
            raise ApiError(f"that makes {count:,} replies; the limit is {self._limits.max_choices}", param="n")

    def _reply_length(self, request: Request, prompts: list[list[int]], wanted: int | None, param: str) -> int:
        """What is wanted is only a ceiling, so the server's own and the context's may lower it."""
        if not all(prompts):
            raise ApiError("a prompt is empty", param=param)
        if not all(0 <= token < self._vocabulary for prompt in prompts for token in prompt):
            raise ApiError(f"a prompt has a token beyond the model's {self._vocabulary:,}", param=param)
        longest = max(map(len, prompts))
        room = self._context - longest if self._shares_context else self._context
        if longest > self._context or room < 1:
            raise ApiError(
                f"the model's context is {self._context:,} tokens, and a prompt of {longest:,} leaves no room",
                param=param,
                code="context_length_exceeded",
            )
        tokens = min(wanted or room, room, self._limits.max_tokens)
        if request.min_tokens > tokens:
            raise ApiError(f"min_tokens is more than the {tokens:,} that the reply may have", param="min_tokens")
        return tokens
