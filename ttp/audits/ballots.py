"""Reports come in. A vendor's first sound report on a text stands; an audit with all of them in is decided."""

import time
from collections import Counter
from collections.abc import Iterable

from sqlalchemy import insert

from credid.pipeline.wire.messages import Report, ReportBatch
from credid.ttp import api, metrics
from credid.ttp.audits import state
from credid.ttp.audits.decisions import Sitting, sitting
from credid.ttp.audits.evidence import Weigher
from credid.ttp.audits.state import Audit, Case
from credid.ttp.authority import Authority
from credid.ttp.registry import vendors
from credid.ttp.registry.inbox import authentic
from credid.ttp.registry.seed_tables import SeedTables
from credid.ttp.storage.tables import headway
from credid.ttp.vote import Ballot


def _fault(vendor: str, report: Report, case: Case, weigher: Weigher) -> str | None:
    if report.text_sha256 != case.text_sha256:
        return "other_text"
    if vendor not in case.ballots:
        return "not_asked"
    if case.ballots[vendor] is not None:
        return "replayed"
    if any(weigher.owner(claim) != vendor for claim in report.claims):
        return "other_epoch"
    if any(not 0 <= start < end <= case.length for claim in report.claims for start, end in claim.spans):
        return "bad_span"
    return None


def _judge_canary(current: Sitting, vendor: str, ballot: Ballot, case: Case) -> str:
    if not any(map(current.bar(case).passes, ballot.evidence)):
        return "passed"
    if vendor not in vendors.suspended_names(current.connection):
        vendors.suspend(current.connection, vendor)
    return "claimed"


def hand_in(authority: Authority, seed_tables: SeedTables, records: Iterable[bytes]) -> list[api.Outgoing]:
    """Take unverified records from `credid.reports`, and return the verdicts that they complete."""
    batches = list(authentic(authority, records, ReportBatch, "report"))
    busy = [(batch.vendor, batch.working_on) for batch in batches if batch.working_on]
    reports = [(batch.vendor, report) for batch in batches for report in batch.reports]
    with authority.database.read() as connection:
        claims = (claim for _, report in reports for claim in report.claims)
        weigher = Weigher(connection, seed_tables.entries(connection, withdrawn_too=True), claims)
    refused: Counter[str] = Counter()
    canaries: Counter[tuple[str, str]] = Counter()
    changed: dict[str, Audit] = {}
    oldest: dict[str, float] = {}
    with sitting(authority) as current:
        audits = state.lock(current.connection, {one.ticket for _, one in reports} | {one for _, one in busy})
        for vendor, ticket in busy:
            if (audit := audits.get(ticket)) and vendor in audit.case.awaited():
                oldest[vendor] = min(audit.since, oldest.get(vendor, audit.since))
        for vendor, report in reports:
            audit = audits.get(report.ticket)
            # An audit that is gone has had every answer, so this one has been here before.
            fault = _fault(vendor, report, audit.case, weigher) if audit else "replayed"
            if audit is None or fault:
                refused[str(fault)] += 1
                continue
            ballot = Ballot(
                failed=report.failed, partial=report.partial, evidence=[weigher.weigh(claim) for claim in report.claims]
            )
            audit.case.ballots[vendor] = ballot
            changed[audit.ticket] = audit
            oldest[vendor] = min(audit.since, oldest.get(vendor, audit.since))
            if audit.case.canary:
                canaries[vendor, _judge_canary(current, vendor, ballot, audit.case)] += 1
            elif audit.phase == "decided":
                refused["late"] += 1
        if oldest:
            rows = [{"vendor": name, "heard_at": time.time(), "oldest_dispatch": at} for name, at in oldest.items()]
            current.connection.execute(insert(headway), rows)
        real = [audit for audit in changed.values() if not audit.case.canary and audit.phase != "decided"]
        verdicts = current.decide([audit for audit in real if audit.case.is_complete()])
        state.save(current.connection, list(changed.values()))
    for cause, count in refused.items():
        metrics.REFUSED.labels("report", cause).inc(count)
    for labels, count in canaries.items():
        metrics.CANARIES.labels(*labels).inc(count)
    return verdicts
