"""From a request to the tokens and settings of its replies. Whatever is refused here has cost no seed."""

from dataclasses import dataclass, field

from jinja2 import TemplateError, TemplateSyntaxError

from credid.pipeline.errors import SettingsError
from credid.vendor_adapters.engines.transformers.models import LoadedModel
from credid.vendor_adapters.serving.errors import ApiError
from credid.vendor_adapters.serving.options import Limits
from credid.vendor_adapters.serving.requests import ChatRequest, CompletionRequest, Request

_COMPLETION_TOKENS = 16  # OpenAI's default
_CONTEXT_IF_UNSTATED = 4096
_TRANSCRIPT = "{% for turn in messages %}{{ turn.role | capitalize }}: {{ turn.content }}\n{% endfor %}Assistant:"
_NEXT_TURN = "\nUser:"


@dataclass(frozen=True)
class Plan:
    request: Request
    prompts: list[list[int]] = field(repr=False)
    max_tokens: int
    stops: list[str] = field(repr=False)
    continues_prompt: bool

    @property
    def rows(self) -> list[list[int]]:
        """A prompt for each reply."""
        return [prompt for prompt in self.prompts for _ in range(self.request.n)]


class Planner:
    def __init__(self, loaded: LoadedModel, limits: Limits, chat_template: str | None = None) -> None:
        self._tokenizer, self._limits = loaded.hf_tokenizer, limits
        self._template = chat_template
        self._is_transcript = not (chat_template or self._tokenizer.chat_template)
        config = loaded.model.config.get_text_config()
        self._shares_context = not loaded.model.config.is_encoder_decoder
        self._context: int = getattr(config, "max_position_embeddings", None) or _CONTEXT_IF_UNSTATED
        self._vocabulary: int = loaded.model.get_input_embeddings().num_embeddings
        try:
            self._render([{"role": "user", "content": "Hello"}])
        except TemplateSyntaxError as error:
            raise SettingsError(f"the chat template has a fault in line {error.lineno}: {error.message}") from None
        except TemplateError:
            pass  # it may well want other messages than that one

    def completion(self, request: CompletionRequest) -> Plan:
        self._check_choices(len(request.prompt) * request.n)
        prompts = [self._tokenizer.encode(one) if isinstance(one, str) else one for one in request.prompt]
        wanted = request.max_tokens or min(_COMPLETION_TOKENS, self._limits.max_tokens)
        tokens = self._reply_length(request, prompts, wanted, "prompt")
        return Plan(request, prompts, tokens, request.stop, continues_prompt=self._shares_context)

    def chat(self, request: ChatRequest) -> Plan:
        self._check_choices(request.n)
        try:
            text = self._render([message.for_template() for message in request.messages])
        except TemplateError as error:
            raise ApiError(f"the model's chat template refuses these messages: {error}", param="messages") from None
        # A real template writes its own special tokens.
        prompts = [self._tokenizer.encode(text, add_special_tokens=self._is_transcript)]
        tokens = self._reply_length(request, prompts, request.max_completion_tokens or request.max_tokens, "messages")
        stops = [*request.stop, _NEXT_TURN] if self._is_transcript else request.stop
        return Plan(request, prompts, tokens, stops, continues_prompt=False)

    def _render(self, messages: list[dict[str, str]]) -> str:
        template = _TRANSCRIPT if self._is_transcript else self._template
        options = {"chat_template": template, "add_generation_prompt": True, "tokenize": False}
        return str(self._tokenizer.apply_chat_template(messages, **options))

    def _check_choices(self, count: int) -> None:
        if count > self._limits.max_choices:
            raise ApiError(f"that makes {count:,} replies; the limit is {self._limits.max_choices}", param="n")

    def _reply_length(self, request: Request, prompts: list[list[int]], wanted: int | None, param: str) -> int:
        if not all(prompts):
            raise ApiError("a prompt is empty", param=param)
        if not all(0 <= token < self._vocabulary for prompt in prompts for token in prompt):
            raise ApiError(f"a prompt has a token beyond the model's {self._vocabulary:,}", param=param)
        if wanted and wanted > self._limits.max_tokens:
            raise ApiError(f"a reply may have at most {self._limits.max_tokens:,} tokens", param="max_tokens")
        longest = max(map(len, prompts))
        room = self._context - longest if self._shares_context else self._context
        if longest > self._context or room < (wanted or 1):
            raise ApiError(
                f"the model's context is {self._context:,} tokens, and a prompt of {longest:,} "
                f"with a reply of {wanted or 1:,} does not fit",
                param=param,
                code="context_length_exceeded",
            )
        tokens = wanted or min(room, self._limits.max_tokens)
        if request.min_tokens > tokens:
            raise ApiError(f"min_tokens is more than the {tokens:,} that the reply may have", param="min_tokens")
        return tokens
