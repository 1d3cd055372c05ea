"""Deciding once: the verdict, its log entry and its place in the outbox are written in one transaction."""

import json
import logging
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from sqlalchemy import Connection, insert

from credid.pipeline.proofs.verifier import verdict_log_entry
from credid.pipeline.wire.records import Rejection
from credid.pipeline.wire.verdicts import Attribution, Decision, Vote
from credid.ttp import api, log, metrics, vote
from credid.ttp.audits import first_audits
from credid.ttp.audits.attributions import Namer
from credid.ttp.audits.outbox import stored
from credid.ttp.audits.state import Audit, Case
from credid.ttp.authority import Authority
from credid.ttp.registry import generations, vendors
from credid.ttp.storage.database import Lock, hold
from credid.ttp.storage.tables import outbox, verdicts
from credid.ttp.times import iso, iso_now

logger = logging.getLogger(__name__)

ATTRIBUTIONS_MAX = 256  # so that a verdict fits in a record


class Sitting:
    """One transaction's decisions."""

    def __init__(self, authority: Authority, connection: Connection) -> None:
        self.connection = connection
        self.decided: list[Decision] = []
        self.latencies_s: list[float] = []
        self._authority = authority

    def bar(self, case: Case) -> vote.Bar:
        return vote.Bar(self._authority.settings.audit.threshold, case.epochs_searched)

    def reject(self, rejections: dict[str, Rejection], submitter: str | None = None) -> list[api.Outgoing]:
        if not rejections:
            return []
        # A rejection has no row to lock, and another replica may be at the same one.
        hold(self.connection, Lock.LOG)
        earlier = stored(self.connection, list(rejections))
        nothing = {
            "outcome": "rejected",
            "decided_at": iso_now(),
            "attributions": [],
            "votes": [],
            "epochs_searched": 0,
            "power": 0.0,
        }
        new = {
            name: Decision.model_validate(dict(one) | nothing)
            for name, one in rejections.items()
            if name not in earlier
        }
        return [*earlier.values(), *self._seal(new, dict.fromkeys(new, submitter))]

    def decide(self, audits: Sequence[Audit]) -> list[api.Outgoing]:
        """Move each audit to `decided`, or to `lingering` if its generation event may be about to arrive."""
        if not audits:
            return []
        settings, suspended = self._authority.settings.audit, vendors.suspended_names(self.connection)
        tallies = {audit.ticket: self._tally(audit.case, suspended) for audit in audits}
        claimed = [audit for audit in audits if tallies[audit.ticket].findings or self._objections(audit.case)]
        firsts = first_audits.look_up(self._authority, self.connection, claimed)
        awaiting_recorder = set()
        if on_trust := [audit for audit in claimed if self._rests_on_a_vendor(audit.case, tallies[audit.ticket])]:
            recorded_until = generations.recorded_until(self.connection, settings.deadline_s)
            first_audits.enter_objections(self.connection, on_trust, firsts)
            for audit in on_trust:
                tallies[audit.ticket] = self._tally(audit.case, suspended)
                if vote.NO_EVENT in self._objections(audit.case) and recorded_until < firsts[audit.ticket]:
                    awaiting_recorder.add(audit.ticket)
        found = [(finding, audit.case) for audit in claimed for finding in tallies[audit.ticket].findings]
        namer = Namer(self._authority, self.connection, found)
        now, decisions = time.time(), {}
        for audit in audits:
            case, tally = audit.case, tallies[audit.ticket]
            attributions = _listed([namer.attribution(one, case, firsts[audit.ticket]) for one in tally.findings])
            may_lack_event = any(map(namer.may_lack_its_event, attributions)) and case.is_complete()
            if may_lack_event or audit.ticket in awaiting_recorder:
                if audit.phase != "lingering":
                    audit.phase, audit.since = "lingering", now
                # Our own recorder's delay must not cost a vendor its claim.
                patience_s = settings.max_wait_s if audit.ticket in awaiting_recorder else settings.event_grace_s
                if now - audit.since < patience_s:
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
                confidential=case.confidential or None,
                unchecked_vendors=case.unchecked_vendors or None,
            )
        return self._seal(decisions, {audit.ticket: audit.case.submitter for audit in audits})

    def _objections(self, case: Case) -> set[str]:
        return {said.objection for said in case.on_trust() if said.objection and self.bar(case).passes(said)}

    def _rests_on_a_vendor(self, case: Case, tally: vote.Tally) -> bool:
        """One that lingers has been objected to, for want of an event that may have come since."""
        return any(one.assurance == "attested" for one in tally.findings) or bool(self._objections(case))

    def _tally(self, case: Case, suspended: set[str]) -> vote.Tally:
        obstacle = "the TTP's checker did not answer in time" if case.unchecked else case.obstacle
        blind = case.unchecked or case.check_failed
        return vote.tally(
            case.ballots,
            case.recomputed,
            self.bar(case),
            suspended=suspended,
            obstacle=obstacle,
            blind=blind,
            unread_epochs=case.unread_epochs,
            unchecked_vendors=case.unchecked_vendors,
        )

    def _seal(self, decisions: dict[str, Decision], submitters: dict[str, str | None]) -> list[api.Outgoing]:
        if not decisions:
            return []
        key = self._authority.signing_key(self.connection)
        documents = [decision.model_dump(mode="json") for decision in decisions.values()]
        inclusions = log.append_with_proofs(self.connection, [verdict_log_entry(one) for one in documents], key)
        sealed = []
        for ticket, document, inclusion in zip(decisions, documents, inclusions, strict=True):
            value = json.dumps(key.sign({**document, "log": inclusion.model_dump()}), separators=(",", ":"))
            sealed.append(api.Outgoing(ticket=ticket, id=document["id"], value=value, submitter=submitters[ticket]))
        now = time.time()
        self.connection.execute(
            insert(verdicts), [one.model_dump(exclude={"id"}) | {"decided_at": now} for one in sealed]
        )
        self.connection.execute(insert(outbox), [{"ticket": ticket, "handed_out_at": now} for ticket in decisions])
        self.decided += decisions.values()
        return sealed


def _listed(attributions: list[Attribution]) -> list[Attribution]:
    """Of too many, the strongest, and every model's best."""
    if len(attributions) <= ATTRIBUTIONS_MAX:
        return attributions
    leaders = {id(one) for one in {(one.vendor, one.model): one for one in reversed(attributions)}.values()}
    return sorted(attributions, key=lambda one: id(one) not in leaders)[:ATTRIBUTIONS_MAX]


@contextmanager
def sitting(authority: Authority, lock: Lock | None = None) -> Iterator[Sitting]:
    """Lock each audit with `state.lock` before deciding it. Replicas then take turns only to append to the log."""
    with authority.database.write(lock) as connection:
        current = Sitting(authority, connection)
        yield current
    for decision in current.decided:
        _announce(decision, with_id=not authority.settings.audit.verdict_retention_days)
    for seconds in current.latencies_s:
        metrics.AUDIT_SECONDS.observe(seconds)


def _announce(decision: Decision, *, with_id: bool) -> None:
    """An id that is to expire stays out of the log."""
    fields = {"audit_id": decision.id} if with_id else {}
    logger.info("decided", extra={"fields": fields | {"outcome": decision.outcome}})
    metrics.VERDICTS.labels(decision.outcome).inc()
    for cast in decision.votes:
        metrics.VOTES.labels(cast.vendor, cast.status).inc()
    if decision.outcome == "attributed":
        for vendor, model in {(one.vendor, one.model) for one in decision.attributions}:
            metrics.ATTRIBUTIONS.labels(vendor, model).inc()
        for one in decision.attributions:
            metrics.EVIDENCE.labels(one.vendor).observe(-one.log10_p)
