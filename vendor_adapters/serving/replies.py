"""One request's replies, from their seeds to their generation events."""

import asyncio
import logging
import threading
import time
from collections.abc import AsyncGenerator, Awaitable, Callable, Sequence
from dataclasses import dataclass, field

from credid.vendor_adapters.engines.transformers.models import LoadedModel
from credid.vendor_adapters.serving.decoding.engine import Engine
from credid.vendor_adapters.serving.decoding.rows import Delta, FinishReason
from credid.vendor_adapters.serving.errors import ApiError
from credid.vendor_adapters.serving.metrics import EVIDENCE, FIRST_TEXT_SECONDS, REPLIES
from credid.vendor_adapters.serving.prompts.plans import Plan
from credid.vendor_adapters.serving.seeds import take_seeds
from credid.vendor_adapters.vendor import Generation, Vendor

logger = logging.getLogger(__name__)


@dataclass(repr=False)
class Call:
    id: str
    name: str
    arguments: str = ""


@dataclass
class Choice:
    index: int
    generation: Generation
    text: str = field(default="", repr=False)
    token_count: int = 0
    finish_reason: FinishReason | None = None
    expected_evidence: float | None = None
    calls: list[Call] = field(default_factory=list)

    @property
    def written(self) -> str:
        """All that the caller got of the model's own writing: the text, then each call's arguments, a line each."""
        return "\n".join(filter(None, [self.text, *(call.arguments for call in self.calls)]))

    def add(self, delta: Delta) -> None:
        self.text += delta.text
        self.token_count, self.finish_reason = delta.token_count, delta.finish_reason
        for piece in delta.calls:
            if piece.name:
                self.calls.append(Call(f"call_{self.generation.id}_{piece.index}", piece.name))
            self.calls[piece.index].arguments += piece.arguments


class Replier:
    def __init__(self, vendor: Vendor, loaded: LoadedModel, max_batch: int = 1) -> None:
        self._vendor, self._engine = vendor, Engine(loaded, max_batch)

    async def begin(self, plan: Plan) -> list[Choice]:
        return [Choice(*numbered) for numbered in enumerate(await take_seeds(self._vendor, len(plan.rows)))]

    async def write(
        self, plan: Plan, choices: Sequence[Choice], hang_up: Callable[[], Awaitable[None]]
    ) -> AsyncGenerator[Delta]:
        """Fill in `choices`, yielding each addition. It ends early, and stops the model, if `hang_up` returns."""
        loop, deltas, cancelled = asyncio.get_running_loop(), asyncio.Queue[Delta | None](), threading.Event()
        generations, started = [choice.generation for choice in choices], time.monotonic()

        def emit(delta: Delta) -> None:
            loop.call_soon_threadsafe(deltas.put_nowait, delta)

        def on_hang_up(_: object) -> None:
            cancelled.set()
            deltas.put_nowait(None)

        work = asyncio.wrap_future(self._engine.submit(plan, generations, emit, cancelled))
        work.add_done_callback(lambda _: deltas.put_nowait(None))
        listening = asyncio.ensure_future(hang_up())
        listening.add_done_callback(on_hang_up)
        try:
            delta = await deltas.get()
            if delta:
                FIRST_TEXT_SECONDS.observe(time.monotonic() - started)
            while delta and not cancelled.is_set():
                self._add(choices[delta.index], delta)
                yield delta
                delta = await deltas.get()
            if work.done() and (error := work.exception()):
                if isinstance(error, ApiError):
                    raise error
                logger.error("a generation failed", exc_info=error)
                raise ApiError("the model failed on this request", status=500, code="generation_failed")
        finally:
            cancelled.set()
            listening.cancel()
            work.cancel()
            for choice in choices:
                if choice.finish_reason is None:
                    REPLIES.labels("abandoned").inc()
                    if plan.request.stream and choice.written:
                        self._vendor.finish(choice.generation, choice.written, choice.token_count)

    def _add(self, choice: Choice, delta: Delta) -> None:
        choice.add(delta)
        if delta.finish_reason:
            REPLIES.labels("length" if delta.finish_reason == "length" else "stop").inc()
            reply = self._vendor.finish(choice.generation, choice.written, choice.token_count)
            choice.expected_evidence = reply.expected_evidence
            if reply.expected_evidence is not None:
                EVIDENCE.observe(reply.expected_evidence)
