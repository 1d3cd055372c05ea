"""Records on the audit topic become audits at the TTP, and signed jobs for every vendor and the checker."""

import logging
import time
from collections.abc import Sequence

from credid.agents.avro import SchemaRegistry
from credid.agents.eraser import ERASE_EVERY_S, Eraser
from credid.agents.role import Broker, Outbound, Record, TTPRole, long_key
from credid.pipeline.errors import SettingsError, TooLargeError
from credid.pipeline.runtime.home import Home
from credid.pipeline.runtime.settings import Settings
from credid.pipeline.wire.digests import text_sha256
from credid.pipeline.wire.limits import LONG_TEXT_BYTES
from credid.pipeline.wire.messages import CheckBatch, JobBatch
from credid.pipeline.wire.records import Rejection, Submission, parse_record
from credid.pipeline.wire.topics import family_of, submitter_of
from credid.pipeline.wire.verdicts import UNDELIVERABLE
from credid.ttp import api

logger = logging.getLogger(__name__)

_ASK_AGAIN_S = 10


class Dispatcher(TTPRole):
    name = "dispatcher"
    holds_texts = True

    def __init__(self, home: Home, settings: Settings) -> None:
        super().__init__(home, settings)
        kafka = settings.kafka
        self._decoder = SchemaRegistry(kafka).decode if kafka.schema_registry_url.get_secret_value() else None
        self._eraser = Eraser(kafka) if kafka.erase_decided_texts else None
        self._ask_again_at = self._erase_at = 0.0

    @property
    def topic(self) -> str:
        return self.topics.audit

    @property
    def pattern(self) -> str:
        return family_of(self.topic)

    def is_long(self, record: Record) -> bool:
        return len(record.value or b"") > LONG_TEXT_BYTES

    def handle(self, records: Sequence[Record], broker: Broker) -> None:
        intakes: dict[str, api.Intake] = {}
        for record in records:
            if record.topic not in intakes:
                submitter = submitter_of(record.topic) or None
                intakes[record.topic] = api.Intake(reaches_checker=self._reaches_checker(broker), submitter=submitter)
            intake, item = intakes[record.topic], self._parsed(record)
            if isinstance(item, Rejection):
                intake.rejections.append(item)
            else:
                intake.submissions.append(item)
                intake.received_at[item.id] = record.timestamp
        for intake in intakes.values():
            self._dispatch(intake, broker)

    def give_up(self, record: Record, cause: TooLargeError, broker: Broker) -> None:
        item = self._parsed(record)
        if isinstance(item, Submission):
            item = Rejection(
                id=item.id,
                text_sha256=text_sha256(item.text),
                reason=f"{UNDELIVERABLE}: {cause}",
                metadata=item.metadata,
                confidential=item.confidential or None,
            )
        try:
            self._dispatch(api.Intake(rejections=[item], submitter=submitter_of(record.topic) or None), broker)
        except TooLargeError as error:
            super().give_up(record, error, broker)

    def tick(self, behind_s: float, broker: Broker) -> None:
        if self._eraser and time.monotonic() >= self._erase_at:
            self._erase_at, asked_at = time.monotonic() + ERASE_EVERY_S, time.time()
            try:
                self._eraser.erase(self.ttp.horizon_s(), asked_at)
            except SettingsError as error:  # no reason to stop deciding
                logger.error("decided texts were not erased: run `credid kafka setup` (%s)", error)

    def _parsed(self, record: Record) -> Submission | Rejection:
        place = f"{record.topic or self.topic}-{record.partition}-{record.offset}"
        return parse_record(record.key, record.value, place, self._decoder)

    def _dispatch(self, intake: api.Intake, broker: Broker) -> None:
        dispatch = self.ttp.open_audits(intake)
        texts = {text_sha256(text): text for text in [*dispatch.canaries, *(one.text for one in intake.submissions)]}
        outbound = []
        for manifest in dispatch.manifests:
            topic = self.topics.extract(manifest["vendor"])
            if broker.has_topic(topic):
                batch = JobBatch(manifest=manifest, texts=[texts[job["text_sha256"]] for job in manifest["jobs"]])
                key = long_key(manifest["jobs"][0]["ticket"], batch.texts[0])
                outbound.append(Outbound(topic, batch.model_dump_json().encode(), key))
            else:
                # That vendor will be silent, which is better than stopping all the others.
                logger.error("the topic %s is missing: run `credid kafka setup`", topic)
        for jobs in dispatch.checks:
            checks = CheckBatch(
                table_stamp=dispatch.table_stamp, texts={job.ticket: texts[job.text_sha256] for job in jobs}
            )
            key = long_key(jobs[0].ticket, texts[jobs[0].text_sha256])
            outbound.append(Outbound(self.topics.checks, checks.model_dump_json().encode(), key))
        tickets = {job["ticket"] for one in dispatch.manifests for job in one["jobs"]}
        if tickets := tickets | {job.ticket for jobs in dispatch.checks for job in jobs}:
            broker.send(outbound)
            self.ttp.confirm_dispatched(list(tickets))
        self.publish(dispatch.verdicts, broker)

    def _reaches_checker(self, broker: Broker) -> bool:
        """A cluster that was set up before there were checkers lacks their topic. Asking costs a round trip."""
        if time.monotonic() >= self._ask_again_at and not broker.has_topic(self.topics.checks):
            self._ask_again_at = time.monotonic() + _ASK_AGAIN_S
        return time.monotonic() >= self._ask_again_at
