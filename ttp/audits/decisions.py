"""Deciding once: the verdict, its log entry and its place in the outbox are written in one transaction."""

import json
import logging
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from sqlalchemy import Connection, insert

from credid.pipeline.proofs.verifier import verdict_log_entry
from credid.pipeline.wire.records import Rejection
from credid.pipeline.wire.verdicts import Decision, Vote
from credid.ttp import api, log, metrics, vote
from credid.ttp.audits.attributions import Namer
from credid.ttp.audits.state import Audit, Case
from credid.ttp.authority import Authority
from credid.ttp.registry import vendors
from credid.ttp.storage.database import Lock
from credid.ttp.storage.tables import outbox, verdicts
from credid.ttp.times import iso, iso_now

logger = logging.getLogger(__name__)


class Sitting:
    """One transaction's decisions."""

    def __init__(self, authority: Authority, connection: Connection) -> None:
        self.connection = connection
        self.decided: list[Decision] = []
        self.latencies_s: list[float] = []
        self._authority = authority

    def bar(self, case: Case) -> vote.Bar:
        return vote.Bar(self._authority.settings.audit.threshold, case.epochs_searched)

    def reject(self, rejections: dict[str, Rejection]) -> list[api.Outgoing]:
        nothing = {
            "outcome": "rejected",
            "decided_at": iso_now(),
            "attributions": [],
            "votes": [],
            "epochs_searched": 0,
            "power": 0.0,
        }
        return self._seal({ticket: Decision.model_validate(dict(one) | nothing) for ticket, one in rejections.items()})

    def decide(self, audits: Sequence[Audit]) -> list[api.Outgoing]:
        """Move each audit to `decided`, or to `lingering` if its generation event may be about to arrive."""
        if not audits:
            return []
        suspended = vendors.suspended_names(self.connection)
        tallies = [self._tally(audit.case, suspended) for audit in audits]
        found = [(finding, audit.case) for audit, one in zip(audits, tallies, strict=True) for finding in one.findings]
        namer = Namer(self._authority, self.connection, found)
        now, grace_s = time.time(), self._authority.settings.audit.event_grace_s
        decisions = {}
        for audit, tally in zip(audits, tallies, strict=True):
            case = audit.case
            attributions = [namer.attribution(finding, case) for finding in tally.findings]
            if any(map(namer.may_lack_its_event, attributions)) and case.is_complete():
                if audit.phase != "lingering":
                    audit.phase, audit.since = "lingering", now
                if now - audit.since < grace_s:
                    continue
            audit.phase = "decided"
            if case.received_at:
                self.latencies_s.append(max(0.0, now - case.received_at))
            decisions[audit.ticket] = Decision(
                id=case.id,
                outcome=tally.outcome,
                reason=tally.reason,
                text_sha256=case.text_sha256,
                decided_at=iso(now),
                metadata=case.metadata,
                attributions=attributions,
                votes=[Vote(vendor=vendor, status=status) for vendor, status in tally.votes.items()],
                epochs_searched=case.epochs_searched,
                power=case.power,
                weighting=None if case.unchecked else "proxy" if case.proxy else "table",
                proxy=case.proxy,
            )
        return self._seal(decisions)

    def _tally(self, case: Case, suspended: set[str]) -> vote.Tally:
        obstacle = "the TTP's checker did not answer in time" if case.unchecked else case.obstacle
        blind = case.unchecked or case.check_failed
        return vote.tally(
            case.ballots, case.recomputed, self.bar(case), suspended=suspended, obstacle=obstacle, blind=blind
        )

    def _seal(self, decisions: dict[str, Decision]) -> list[api.Outgoing]:
        if not decisions:
            return []
        key = self._authority.signing_key(self.connection)
        documents = [decision.model_dump(mode="json") for decision in decisions.values()]
        inclusions = log.append_with_proofs(self.connection, [verdict_log_entry(one) for one in documents], key)
        sealed = []
        for ticket, document, inclusion in zip(decisions, documents, inclusions, strict=True):
            value = json.dumps(key.sign({**document, "log": inclusion.model_dump()}), separators=(",", ":"))
            sealed.append(api.Outgoing(ticket=ticket, id=document["id"], value=value))
        now = time.time()
        self.connection.execute(insert(verdicts), [{"ticket": one.ticket, "value": one.value} for one in sealed])
        self.connection.execute(insert(outbox), [{"ticket": ticket, "handed_out_at": now} for ticket in decisions])
        self.decided += decisions.values()
        return sealed


@contextmanager
def sitting(authority: Authority) -> Iterator[Sitting]:
    with authority.database.write(Lock.AUDITS) as connection:
        current = Sitting(authority, connection)
        yield current
    for decision in current.decided:
        _announce(decision)
    for seconds in current.latencies_s:
        metrics.AUDIT_SECONDS.observe(seconds)


def _announce(decision: Decision) -> None:
    logger.info("decided", extra={"fields": {"audit_id": decision.id, "outcome": decision.outcome}})
    metrics.VERDICTS.labels(decision.outcome).inc()
    for cast in decision.votes:
        metrics.VOTES.labels(cast.vendor, cast.status).inc()
    if decision.outcome == "attributed":
        for vendor, model in {(one.vendor, one.model) for one in decision.attributions}:
            metrics.ATTRIBUTIONS.labels(vendor, model).inc()
        for one in decision.attributions:
            metrics.EVIDENCE.labels(one.vendor).observe(-one.log10_p)
