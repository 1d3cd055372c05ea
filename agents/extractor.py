"""A vendor's agent: the TTP's signed jobs in, the vendor's signed reports out."""

import copy
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial
from typing import Self

from prometheus_client import Counter, Histogram
from pydantic import ValidationError

from credid.agents.role import Broker, Leisure, Outbound, Record, Role, in_halves
from credid.pipeline.errors import TooLargeError, UnavailableError, VerificationError
from credid.pipeline.proofs.keyring import Keyring
from credid.pipeline.proofs.signing import verify_signature
from credid.pipeline.runtime.home import Home
from credid.pipeline.wire.digests import text_sha256
from credid.pipeline.wire.limits import MAX_JOBS_PER_RECORD, MAX_TEXT_BYTES
from credid.pipeline.wire.messages import Job, JobBatch, Manifest, Report, ReportBatch
from credid.ttp import api
from credid.vendor_adapters.events import EventSender
from credid.vendor_adapters.extraction.isolation import IsolatedExaminer, Pulse
from credid.vendor_adapters.identity import Account

EXTRACTION_SECONDS = Histogram(
    "credid_extraction_seconds",
    "A text's share of its batch's extraction time.",
    ["vendor"],
    buckets=(0.0005, 0.001, 0.0025, 0.005, 0.01, 0.05, 0.25, 1, 5, 30, 300),
)
REFUSED_JOBS = Counter("credid_refused_jobs", "Records on a vendor's topic that it ignored.", ["vendor", "cause"])

_SLICE_S = 2.0  # reports leave about this often, however slow the scheme
_FIRST_SLICE_CHARACTERS = 4000

_Work = tuple[Job, str]


class Extractor(Role):
    name = "extractor"
    holds_texts = True

    def __init__(self, home: Home, vendor: str) -> None:
        self._account = Account(home, vendor)
        super().__init__(self._account.settings)
        self.vendor = vendor
        self._keyring = Keyring(home, self.settings.ttp)
        self._examiner = IsolatedExaminer(self.settings.vendor)
        self._leisure = Leisure(self.settings.vendor.thorough_when_idle)
        self._table_stamp: str | None = None
        self._slice_characters = _FIRST_SLICE_CHARACTERS
        for cause in ("malformed", "forged", "other_vendor", "other_text"):
            REFUSED_JOBS.labels(vendor, cause)

    @property
    def topic(self) -> str:
        return self.topics.extract(self.vendor)

    def start(self) -> None:
        self._fetch_table(lambda: None)
        self._events = EventSender(self._account)  # for what a process that has ended left in the spool

    def for_long_texts(self) -> Self:
        """With an examiner of its own, which starts with the first such text."""
        twin = copy.copy(self)
        twin._examiner, twin._leisure, twin._table_stamp = IsolatedExaminer(self.settings.vendor), Leisure(False), None
        return twin

    def handle(self, records: Sequence[Record], broker: Broker) -> None:
        orders = [order for record in records if (order := self._order(record))]
        work = [pair for manifest, texts in orders for pair in zip(manifest.jobs, texts, strict=True)]
        if work and any(manifest.table_stamp != self._table_stamp for manifest, _ in orders):
            self._fetch_table(partial(self._pulse, work[0][0], broker))
        with self._leisure.working(len(work)) as thorough:
            self._examine(work, thorough, broker)

    def _examine(self, work: list[_Work], thorough: bool, broker: Broker) -> None:
        for part in self._slices(work):
            started = time.monotonic()
            found = self._examiner.examine(
                [text for _, text in part], partial(self._pulse, part[0][0], broker), thorough
            )
            self._note_speed(part, time.monotonic() - started)
            reports = [
                Report(
                    **dict(job),
                    failed=claims is None,
                    claims=claims or [],
                    partial=claims is not None and claims.partial,
                )
                for (job, _), claims in zip(part, found, strict=True)
            ]
            in_halves(reports, partial(self._send, broker), partial(self._send_failure, broker))

    def _order(self, record: Record) -> tuple[Manifest, list[str]] | None:
        try:
            batch = JobBatch.model_validate_json(record.value or b"")
            self._keyring.check(partial(verify_signature, batch.manifest))
            manifest = Manifest.model_validate(batch.manifest)
        except ValidationError:
            cause = "malformed"
        except VerificationError:
            cause = "forged"
        else:
            if manifest.vendor != self.vendor:
                cause = "other_vendor"
            elif [job.text_sha256 for job in manifest.jobs] != list(map(text_sha256, batch.texts)):
                cause = "other_text"
            else:
                return manifest, batch.texts
        REFUSED_JOBS.labels(self.vendor, cause).inc()
        return None

    def _fetch_table(self, pulse: Pulse) -> None:
        table = self._account.ttp.table()
        self._examiner.use(table, self._account.identity.models, pulse)
        self._table_stamp = api.stamp_of(table.entries)

    def _slices(self, work: list[_Work]) -> Iterator[list[_Work]]:
        part: list[_Work] = []
        size = 0
        for job, text in work:
            if part and (len(part) == MAX_JOBS_PER_RECORD or size + len(text) > self._slice_characters):
                yield part
                part, size = [], 0
            part.append((job, text))
            size += len(text)
        if part:
            yield part

    def _note_speed(self, part: list[_Work], seconds: float) -> None:
        per_second = sum(len(text) for _, text in part) / max(seconds, 1e-6)
        self._slice_characters = int(min(per_second * _SLICE_S, MAX_TEXT_BYTES))
        histogram = EXTRACTION_SECONDS.labels(self.vendor)
        for _ in part:
            histogram.observe(seconds / len(part))

    def _send(self, broker: Broker, reports: Sequence[Report]) -> None:
        value = ReportBatch(vendor=self.vendor, reports=list(reports)).signed_bytes(self._account.key)
        broker.send([Outbound(self.topics.reports, value)])

    def _send_failure(self, broker: Broker, report: Report, _: TooLargeError) -> None:
        self._send(broker, [report.model_copy(update={"claims": [], "failed": True})])

    def _pulse(self, job: Job, broker: Broker) -> None:
        note = ReportBatch(vendor=self.vendor, reports=[], working_on=job.ticket)
        # Not worth throwing the work away for.
        with suppress(UnavailableError):
            broker.send([Outbound(self.topics.reports, note.signed_bytes(self._account.key))])
