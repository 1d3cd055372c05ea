"""Whether a server that marks by itself does so as it was enrolled, and if not, which setting differs."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import httpx

from credid.pipeline.errors import InputError, UnavailableError
from credid.watermark import Tokenizer
from credid.watermark.decoding import spans
from credid.watermark.schemes.engines.marks import Mark
from credid.watermark.schemes.engines.scorer import EngineScorer
from credid.watermark.text.contexts import Tokens

_CLEAR_NATS = math.log(1e6)
_FEWEST_TOKENS = 100
_PROMPT = "Write a long story. The old lighthouse keeper opened the door and"
# Warm and wide, so that even a model that is sure of itself leaves room for a plain mark.
_SAMPLING = {"max_tokens": 400, "temperature": 1.2, "top_p": 1.0}


@dataclass(frozen=True)
class Server:
    """One with OpenAI's API."""

    url: str
    api_key: str | None = field(default=None, repr=False)

    def reply(self, model: str, timeout_s: float) -> str:
        headers = {"authorization": f"Bearer {self.api_key}"} if self.api_key else {}
        try:
            base = self.url.rstrip("/").removesuffix("/v1") + "/v1/"
            with httpx.Client(base_url=base, headers=headers, timeout=timeout_s) as http:
                served = [one["id"] for one in http.get("models").raise_for_status().json()["data"]]
                asked: dict[str, Any] = {"model": model if model in served else served[0], **_SAMPLING}
                answer = http.post(
                    "chat/completions", json=asked | {"messages": [{"role": "user", "content": _PROMPT}]}
                )
                if answer.is_success:
                    return str(answer.json()["choices"][0]["message"]["content"] or "")
                # A base model has no chat template.
                answer = http.post("completions", json=asked | {"prompt": _PROMPT}).raise_for_status()
                return str(answer.json()["choices"][0]["text"])
        except httpx.HTTPStatusError as error:
            raise UnavailableError(f"the server answered {error.response.status_code}") from None
        except (httpx.HTTPError, httpx.InvalidURL) as error:
            raise UnavailableError(f"the server did not answer: {error}") from None
        except (ValueError, LookupError, TypeError):
            raise UnavailableError("the server's answer is not that of OpenAI's API") from None


class MismatchError(InputError):
    def __init__(self, detail: str, fix: str) -> None:
        super().__init__(detail)
        self.fix = fix


def check_reply(reply: str, tokenizer: Tokenizer, marks: Sequence[Mark]) -> str:
    """`marks` are the model's, oldest first. Raises `MismatchError` unless the reply bears the last."""
    tokens, (*earlier, enrolled) = Tokens(tokenizer.encode(reply)[0], tokenizer), marks
    found = _evidence(tokens, enrolled)
    others = [*_mistakes(enrolled), *(("an earlier key or config of this model", old) for old in earlier)]
    best, what = max((_evidence(tokens, mark), what) for what, mark in others)
    if best - math.log(len(others)) > found + (_CLEAR_NATS if found < _CLEAR_NATS else _CLEAR_NATS / 2):
        fix = "Start the server with the enrolled settings, or enrol the ones that it has."
        raise MismatchError(f"the reply was marked with {what}", fix)
    if found > _CLEAR_NATS:
        return f"{len(tokens)} tokens bear the enrolled mark, with {found:.0f} nats of evidence"
    if len(tokens) < _FEWEST_TOKENS:
        raise MismatchError(f"the reply has {len(tokens)} tokens, too few to tell", "Try a longer one.")
    detail = "the reply bears no clear mark under the enrolled key, nor with any one setting changed"
    raise MismatchError(detail, f"Compare the keys. There is also no mark if {enrolled.reasons_for_no_mark()}.")


def _mistakes(enrolled: Mark) -> Iterator[tuple[str, Mark]]:
    for change in enrolled.mistakes():
        ((name, value),) = change.items()
        if value != (was := getattr(enrolled, name)):
            but = "which is not as enrolled" if name in enrolled.key_fields else f"but {was} is enrolled"
            yield f"{name} {'unset' if value is None else value}, {but}", enrolled.model_copy(update=change)


def _evidence(tokens: Tokens, mark: Mark) -> float:
    ratios = EngineScorer(tokens, mark.dice(tokens.ids)).log_ratios(0, len(tokens), 0)
    return spans.best_prefix(ratios)[0]
