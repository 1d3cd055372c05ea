"""One request's replies, from their seeds to their generation events."""

import asyncio
import logging
import threading
import time
from collections.abc import AsyncGenerator, Awaitable, Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field

from credid.vendor_adapters.engines.transformers.models import LoadedModel
from credid.vendor_adapters.serving.engine import Delta, FinishReason, run_plan
from credid.vendor_adapters.serving.errors import ApiError
from credid.vendor_adapters.serving.metrics import EVIDENCE, FIRST_TEXT_SECONDS, REPLIES
from credid.vendor_adapters.serving.plans import Plan
from credid.vendor_adapters.serving.seeds import take_seeds
from credid.vendor_adapters.vendor import Generation, Vendor

logger = logging.getLogger(__name__)


@dataclass
class Choice:
    index: int
    generation: Generation
    text: str = field(default="", repr=False)
    token_count: int = 0
    finish_reason: FinishReason | None = None
    expected_evidence: float | None = None


class Replier:
    def __init__(self, vendor: Vendor, loaded: LoadedModel) -> None:
        self._vendor, self._loaded = vendor, loaded
        # Requests take turns: the model fills its device with one batch.
        self._model_thread = ThreadPoolExecutor(1, "model")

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

        work = loop.run_in_executor(self._model_thread, run_plan, self._loaded, plan, generations, emit, cancelled)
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
                logger.error("a generation failed", exc_info=error)
                raise ApiError("the model failed on this request", status=500, code="generation_failed")
        finally:
            cancelled.set()
            listening.cancel()
            work.cancel()
            for choice in choices:
                if choice.finish_reason is None:
                    REPLIES.labels("abandoned").inc()
                    if plan.request.stream and choice.text:
                        self._vendor.finish(choice.generation, choice.text, choice.token_count)

    def _add(self, choice: Choice, delta: Delta) -> None:
        choice.text += delta.text
        choice.token_count, choice.finish_reason = delta.token_count, delta.finish_reason
        if delta.finish_reason:
            REPLIES.labels(delta.finish_reason).inc()
            reply = self._vendor.finish(choice.generation, choice.text, choice.token_count)
            choice.expected_evidence = reply.expected_evidence
            if reply.expected_evidence is not None:
                EVIDENCE.observe(reply.expected_evidence)
