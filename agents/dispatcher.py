"""Records on the audit topic become audits at the TTP, and signed jobs for every vendor and the checker."""

import logging
import time
from collections.abc import Sequence

from credid.agents.role import Broker, Outbound, Record, TTPRole
from credid.pipeline.wire.digests import text_sha256
from credid.pipeline.wire.messages import CheckBatch, JobBatch
from credid.pipeline.wire.records import Rejection, parse_record
from credid.ttp import api

logger = logging.getLogger(__name__)

_ASK_AGAIN_S = 10


class Dispatcher(TTPRole):
    name = "dispatcher"
    _ask_again_at = 0.0

    @property
    def topic(self) -> str:
        return self.topics.audit

    def handle(self, records: Sequence[Record], broker: Broker) -> None:
        intake = api.Intake(reaches_checker=self._reaches_checker(broker))
        for record in records:
            item = parse_record(record.key, record.value, f"{self.topic}-{record.partition}-{record.offset}")
            if isinstance(item, Rejection):
                intake.rejections.append(item)
            else:
                intake.submissions.append(item)
                intake.received_at[item.id] = record.timestamp
        dispatch = self.ttp.open_audits(intake)
        texts = {text_sha256(text): text for text in [*dispatch.canaries, *(one.text for one in intake.submissions)]}
        outbound = []
        for manifest in dispatch.manifests:
            topic = self.topics.extract(manifest["vendor"])
            if broker.has_topic(topic):
                batch = JobBatch(manifest=manifest, texts=[texts[job["text_sha256"]] for job in manifest["jobs"]])
                outbound.append(Outbound(topic, batch.model_dump_json().encode()))
            else:
                # That vendor will be silent, which is better than stopping all the others.
                logger.error("the topic %s is missing: run `credid kafka setup`", topic)
        for jobs in dispatch.checks:
            checks = CheckBatch(
                table_version=dispatch.table_version, texts={job.ticket: texts[job.text_sha256] for job in jobs}
            )
            outbound.append(Outbound(self.topics.checks, checks.model_dump_json().encode()))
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
