"""A vendor's agent: the TTP's signed jobs in, the vendor's signed reports out."""

import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial

from prometheus_client import Counter, Histogram
from pydantic import ValidationError

from credid.agents.role import Broker, Leisure, Outbound, Record, Role
from credid.pipeline.errors import UnavailableError, VerificationError
from credid.pipeline.proofs.keyring import Keyring
from credid.pipeline.proofs.signing import verify_signature
from credid.pipeline.runtime.home import Home
from credid.pipeline.wire.digests import text_sha256
from credid.pipeline.wire.limits import MAX_JOBS_PER_RECORD, MAX_RECORD_BYTES, MAX_TEXT_BYTES
from credid.pipeline.wire.messages import Job, JobBatch, Manifest, Report, ReportBatch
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

    def __init__(self, home: Home, vendor: str) -> None:
        self._account = Account(home, vendor)
        super().__init__(self._account.settings)
        self.vendor = vendor
        self._keyring = Keyring(home, self.settings.ttp)
        self._examiner = IsolatedExaminer(self.settings.vendor)
        self._leisure = Leisure(self.settings.vendor.thorough_when_idle)
        self._table_version = -1
        self._slice_characters = _FIRST_SLICE_CHARACTERS
        for cause in ("malformed", "forged", "other_vendor", "other_text"):
            REFUSED_JOBS.labels(vendor, cause)

    @property
    def topic(self) -> str:
        return self.topics.extract(self.vendor)

    def start(self) -> None:
        self._fetch_table(lambda: None)

    def handle(self, records: Sequence[Record], broker: Broker) -> None:
        orders = [order for record in records if (order := self._order(record))]
        work = [pair for manifest, texts in orders for pair in zip(manifest.jobs, texts, strict=True)]
        if work and max(manifest.table_version for manifest, _ in orders) > self._table_version:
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
                Report(ticket=job.ticket, text_sha256=job.text_sha256, failed=claims is None, claims=claims or [])
                for (job, _), claims in zip(part, found, strict=True)
            ]
            broker.send(list(self._signed(reports)))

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
        self._table_version = table.version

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

    def _signed(self, reports: list[Report]) -> Iterator[Outbound]:
        value = ReportBatch(vendor=self.vendor, reports=reports).signed_bytes(self._account.key)
        if len(value) <= MAX_RECORD_BYTES // 2 or len(reports) == 1:
            yield Outbound(self.topics.reports, value)
        else:
            for report in reports:
                yield from self._signed([report])

    def _pulse(self, job: Job, broker: Broker) -> None:
        note = ReportBatch(vendor=self.vendor, reports=[], working_on=job.ticket)
        # Not worth throwing the work away for.
        with suppress(UnavailableError):
            broker.send([Outbound(self.topics.reports, note.signed_bytes(self._account.key))])
