"""The model's one thread, and whose replies are in its next step."""

import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field

from credid.vendor_adapters.engines.transformers.models import LoadedModel
from credid.vendor_adapters.serving.decoding.batch import Batch, can_batch
from credid.vendor_adapters.serving.decoding.rows import Delta, FinishReason, Row
from credid.vendor_adapters.serving.decoding.turns import run_plan
from credid.vendor_adapters.serving.prompts.plans import Plan
from credid.vendor_adapters.vendor import Generation

__all__ = ["Delta", "Engine", "FinishReason", "run_plan"]


@dataclass(repr=False)
class _Job:
    plan: Plan
    generations: Sequence[Generation]
    emit: Callable[[Delta], object]
    cancelled: threading.Event
    outcome: Future[None] = field(default_factory=Future)
    rows: list[Row] = field(default_factory=list)
    """Those that have begun."""

    @property
    def is_over(self) -> bool:
        return self.cancelled.is_set() or self.outcome.done()

    def settle(self) -> None:
        is_written = len(self.rows) == len(self.generations) and all(row.is_done for row in self.rows)
        if not self.outcome.done() and (is_written or self.cancelled.is_set()):
            self.outcome.set_result(None)


@contextmanager
def _failing(*jobs: _Job) -> Iterator[None]:
    """A fault ends these requests, and no other."""
    try:
        yield
    except Exception as error:
        for job in jobs:
            if not job.outcome.done():
                job.outcome.set_exception(error)


class Engine:
    def __init__(self, loaded: LoadedModel, max_batch: int) -> None:
        self._loaded, self._max_batch = loaded, max_batch
        self._thread = ThreadPoolExecutor(1, "model")
        self.is_batching = max_batch > 1 and can_batch(loaded)
        self._waiting: deque[_Job] = deque()

    def submit(
        self, plan: Plan, generations: Sequence[Generation], emit: Callable[[Delta], object], cancelled: threading.Event
    ) -> Future[None]:
        """Done once every reply has had its finish reason, or soon after `cancelled` is set."""
        if not self.is_batching:
            return self._thread.submit(run_plan, self._loaded, plan, generations, emit, cancelled)
        job = _Job(plan, generations, emit, cancelled)
        job.outcome.set_running_or_notify_cancel()  # from here on only the model's thread settles it
        self._waiting.append(job)
        self._thread.submit(self._work)
        return job.outcome

    def _work(self) -> None:
        """Until no reply is left."""
        batch, running = Batch(self._loaded.model), list[tuple[_Job, Row]]()
        while self._waiting or running:
            if self._waiting and len(running) < self._max_batch:
                running += self._admit(batch, self._max_batch - len(running))
            else:
                self._step(batch, running)
            for job, _ in running:
                job.settle()
            kept = [index for index, (job, row) in enumerate(running) if not (job.is_over or row.is_done)]
            with _failing(*(job for job, _ in running)):
                batch.keep(kept)
            running = [running[index] for index in kept]

    def _admit(self, batch: Batch, room: int) -> list[tuple[_Job, Row]]:
        """The oldest request's next prompt. Its replies share one pass over it."""
        job, admitted = self._waiting[0], []
        if not job.is_over:
            with _failing(job):
                first, copies = len(job.rows), job.plan.request.n
                indices = range(first, first + min(room, copies - first % copies))
                rows = [Row(self._loaded, job.plan, index, job.generations[index], job.emit) for index in indices]
                logits = batch.add(rows[0].prompt, len(rows))
                job.rows += rows
                admitted = [(job, row) for row in rows]
                for row in rows:
                    row.advance(logits)
        if job.is_over or len(job.rows) == len(job.generations):
            self._waiting.popleft().settle()
        return admitted

    def _step(self, batch: Batch, running: list[tuple[_Job, Row]]) -> None:
        with _failing(*(job for job, _ in running)):
            logits = batch.step([row.tokens[-1] for _, row in running])
            for (job, row), own in zip(running, logits[:, None], strict=True):
                if not job.is_over:
                    with _failing(job):
                        row.advance(own)
