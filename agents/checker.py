"""The TTP's own search, beside the vendors': texts in, and evidence to the TTP's vote."""

import logging
import time
import uuid
from collections.abc import Sequence

from prometheus_client import Counter, Gauge
from pydantic import ValidationError

from credid.agents.role import Broker, Leisure, PublishingRole, Record, in_halves
from credid.pipeline.runtime.home import Home
from credid.pipeline.runtime.settings import CheckerSettings, Settings
from credid.pipeline.wire.digests import text_sha256
from credid.pipeline.wire.messages import CheckBatch
from credid.ttp import api
from credid.ttp.checking import TextChecker
from credid.ttp.client import CheckerClient
from credid.ttp.warm_up import warm_up
from credid.watermark import Forecaster, Tokenizer

logger = logging.getLogger(__name__)

CHECKED = Counter("credid_checked_texts", "Texts that the checker searched, by the best tier at hand.", ["weighting"])
PROXY_MISSING = Gauge("credid_proxy_missing", "1 while a checker lacks the proxy model that its settings name.")

_HEARTBEAT_S = 2.0
_TEXTS_AT_ONCE = 64  # so that a backlog's verdicts flow


def _load_proxy(settings: CheckerSettings) -> Forecaster | None:
    if not settings.proxy:
        logger.info("checker.proxy is empty, so texts are weighted by the table alone")
        return None
    try:
        from credid.vendor_adapters.engines.transformers.proxy import load_proxy

        return load_proxy(settings.proxy, settings.device, settings.dtype)
    except Exception as error:  # no torch, no network, no memory: none is a reason to stop deciding
        logger.warning("the proxy %s did not load, so texts are weighted by the table alone: %s", settings.proxy, error)
        PROXY_MISSING.set(1)
        return None


class Checker(PublishingRole[CheckerClient]):
    name = "checker"
    holds_texts = True

    def __init__(self, home: Home, settings: Settings) -> None:
        super().__init__(home, settings, CheckerClient)
        self._id = uuid.uuid4().hex
        self._leisure = Leisure(settings.checker.thorough_when_idle)
        for weighting in ("table", "proxy"):
            CHECKED.labels(weighting)

    @property
    def topic(self) -> str:
        return self.topics.checks

    def start(self) -> None:
        self._table = self.ttp.table()
        warm_up()
        self._checker = TextChecker(self._tokenizer, _load_proxy(self.settings.checker))
        self._checker.check([], self._table)
        self._announce()

    def handle(self, records: Sequence[Record], broker: Broker) -> None:
        batches = [batch for record in records if (batch := _parsed(record))]
        table = self._table
        if any(batch.table_stamp != table.stamp for batch in batches):
            self._table = table = self.ttp.table()
        work = [pair for batch in batches for pair in batch.texts.items()]
        with self._leisure.working(len(work)) as thorough:
            for first in range(0, len(work), _TEXTS_AT_ONCE):
                budget = 1 if thorough else self.settings.checker.proxy_budget
                self._check(work[first : first + _TEXTS_AT_ONCE], table, budget, broker)

    def tick(self, behind_s: float, broker: Broker) -> None:
        if time.monotonic() - self._announced_at >= _HEARTBEAT_S:
            self._announce()

    def _check(
        self, work: Sequence[tuple[str, str]], table: api.CheckerTable, proxy_budget: float, broker: Broker
    ) -> None:
        checks = self._checker.check(
            [text for _, text in work], table, proxy_budget, self.settings.audit.search_timeout_s
        )
        results = [
            api.CheckedJob(ticket=ticket, text_sha256=text_sha256(text), check=check)
            for (ticket, text), check in zip(work, checks, strict=True)
        ]

        def hand_in(part: Sequence[api.CheckedJob]) -> None:
            self.publish(self.ttp.hand_in_checks(list(part)), broker)

        def hand_in_failure(job: api.CheckedJob, _: Exception) -> None:
            nothing = job.check.model_copy(update={"claims": [], "unread_epochs": [], "failed": True})
            hand_in([job.model_copy(update={"check": nothing})])

        in_halves(results, hand_in, hand_in_failure)
        for check in checks:
            CHECKED.labels("proxy" if check.proxy else "table").inc()

    def _announce(self) -> None:
        self.ttp.announce(self._id)
        self._announced_at = time.monotonic()

    def _tokenizer(self, fingerprint: str) -> Tokenizer:
        return Tokenizer.from_json(self.ttp.tokenizer(fingerprint))


def _parsed(record: Record) -> CheckBatch | None:
    try:
        return CheckBatch.model_validate_json(record.value or b"")
    except ValidationError:
        logger.warning("passed over a record that is no batch of texts, at offset %d", record.offset)
        return None
