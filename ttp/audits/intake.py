"""Opening audits. Opening the same one again is harmless: it gives the same jobs, or the same verdict."""

import time
from collections.abc import Iterator, Sequence

from sqlalchemy import Connection, select, update

from credid.pipeline.wire.digests import text_sha256
from credid.pipeline.wire.limits import LONG_TEXT_BYTES, MAX_JOBS_PER_RECORD, MAX_TEXT_BYTES
from credid.pipeline.wire.messages import Job, Manifest
from credid.pipeline.wire.records import Rejection, Submission
from credid.pipeline.wire.verdicts import UNDELIVERABLE
from credid.ttp import api
from credid.ttp.audits import checks, first_audits, outbox, state
from credid.ttp.audits.canaries import Canaries
from credid.ttp.audits.decisions import sitting
from credid.ttp.audits.recompute import Recomputer
from credid.ttp.audits.state import Audit, Case
from credid.ttp.authority import Authority
from credid.ttp.bridge import RECOMPUTED_SCHEMES, text_fingerprint
from credid.ttp.registry import vendors
from credid.ttp.registry.seed_tables import SeedTables
from credid.ttp.storage.database import chunks
from credid.ttp.storage.tables import audits


class Desk:
    def __init__(self, authority: Authority, seed_tables: SeedTables) -> None:
        self._authority = authority
        self._seed_tables = seed_tables
        self._recomputer = Recomputer(authority)
        self._canaries = Canaries(authority)

    def open(self, intake: api.Intake) -> api.Dispatch:
        submissions: dict[str, Submission] = {}
        for item in intake.submissions:
            submissions.setdefault(self._ticket(intake, item, "audit", text_sha256(item.text)), item)
        with self._authority.database.read() as connection:
            table, versions = self._seed_tables.for_checker(connection), self._seed_tables.versions(connection)
            asked = vendors.active_names(connection)
            decided = outbox.stored(connection, list(submissions))
            is_delegated = intake.reaches_checker and checks.has_checker(connection)
        undecided = {name: item for name, item in submissions.items() if name not in decided}
        ours = {} if is_delegated else {name: item.text for name, item in undecided.items()}
        own = dict(zip(ours, self._recomputer.search(list(ours.values()), table.entries), strict=True))
        own_checks = checks.Checks(self._authority, table.entries, own)
        drafts = {name: _draft(name, item, intake, table, asked) for name, item in undecided.items()}
        canaries = self._draft_canaries(drafts)
        texts = {name: item.text for name, item in submissions.items()} | canaries

        with sitting(self._authority) as current:
            connection = current.connection
            first_audits.note(self._authority, connection, list(drafts.values()))
            state.add(connection, list(drafts.values()))
            held = state.lock(connection, drafts)
            # Read again under their locks: another replica may have been at the same audits.
            decided |= outbox.stored(connection, list(drafts))
            state.drop(connection, [name for name in decided if name in held and held[name].phase != "decided"])
            pending = [audit for name, audit in held.items() if name not in decided and audit.phase != "decided"]
            changed = own_checks.enter(pending)
            self._abandon_undeliverable(connection, intake)
            verdicts = [*decided.values(), *current.decide([audit for audit in changed if audit.case.is_complete()])]
            # A rejected record is not an audit: put right and sent again, it gets a real verdict.
            rejections = {
                self._ticket(intake, one, "rejected", one.text_sha256, one.reason): one for one in intake.rejections
            }
            verdicts += current.reject(rejections, intake.submitter)
            state.save(connection, changed)
            key = self._authority.signing_key(connection)
        own_checks.count_unread(changed)

        # In the order of their tickets, canaries stand anywhere among the real jobs.
        sizes = {audit.ticket: len(texts[audit.ticket].encode()) for audit in pending}
        manifests = [
            Manifest(
                vendor=vendor,
                table_version=versions[vendor],
                table_stamp=api.stamp_of(entry for entry in table.entries if entry.epoch.vendor == vendor),
                jobs=jobs,
            ).signed(key)
            for vendor in sorted({vendor for audit in pending for vendor in audit.case.ballots})
            for jobs in _packed([audit for audit in pending if audit.case.ballots.get(vendor, True) is None], sizes)
        ]
        return api.Dispatch(
            manifests=manifests,
            canaries=list(canaries.values()),
            verdicts=verdicts,
            checks=list(_packed([audit for audit in pending if audit.case.unchecked], sizes)),
            table_stamp=table.stamp,
        )

    def _ticket(self, intake: api.Intake, item: Submission | Rejection, kind: str, *parts: str) -> str:
        """A named submitter's audit is no one else's, and a confidential one is not the one that vendors saw."""
        kind += f" for {intake.submitter}" if intake.submitter else ""
        return self._authority.ticket(f"confidential {kind}" if item.confidential else kind, item.id, *parts)

    def _abandon_undeliverable(self, connection: Connection, intake: api.Intake) -> None:
        """Their audits were opened before the broker refused the jobs."""
        refused = (one for one in intake.rejections if one.reason.startswith(UNDELIVERABLE))
        held = state.lock(connection, [self._ticket(intake, one, "audit", one.text_sha256) for one in refused])
        state.drop(connection, [name for name, audit in held.items() if audit.phase == "opened"])

    def _draft_canaries(self, drafts: dict[str, Audit]) -> dict[str, str]:
        """Add canaries to `drafts`, and return their texts."""
        texts = {}
        for real in list(drafts.values()):
            if real.case.ballots and (canary := self._canaries.beside(real.ticket, real.case.length)):
                ticket, texts[canary[0]] = canary
                case = Case(
                    canary=True,
                    text_sha256=text_sha256(texts[ticket]),
                    length=len(texts[ticket]),
                    epochs_searched=real.case.epochs_searched,
                    ballots=dict.fromkeys(real.case.ballots),
                )
                drafts[ticket] = Audit(ticket, "opened", real.since, case)
        return texts


def _draft(ticket: str, item: Submission, intake: api.Intake, table: api.CheckerTable, asked: list[str]) -> Audit:
    case = Case(
        id=item.id,
        metadata=item.metadata,
        text_sha256=text_sha256(item.text),
        fingerprint=text_fingerprint(item.text),
        length=len(item.text),
        received_at=intake.received_at.get(item.id),
        epochs_searched=len(table.entries),
        ballots={} if item.confidential else dict.fromkeys(asked),
        unchecked=True,
        submitter=intake.submitter,
        confidential=item.confidential,
        has_vendors=bool(asked),
    )
    if item.confidential:
        attested = {entry.epoch.vendor for entry in table.entries if entry.epoch.scheme not in RECOMPUTED_SCHEMES}
        case.unchecked_vendors = sorted(attested.intersection(asked))
    return Audit(ticket, "opened", time.time(), case)


def _packed(pending: Sequence[Audit], sizes: dict[str, int]) -> Iterator[list[Job]]:
    """Jobs in groups whose texts together are no longer than one text may be, so that each fits in a record.

    A long text goes alone, since it waits in another queue.
    """
    jobs: list[Job] = []
    total = 0
    for audit in pending:
        job, size = Job(ticket=audit.ticket, text_sha256=audit.case.text_sha256), sizes[audit.ticket]
        if size > LONG_TEXT_BYTES:
            yield [job]
            continue
        if len(jobs) == MAX_JOBS_PER_RECORD or total + size > MAX_TEXT_BYTES:
            yield jobs
            jobs, total = [], 0
        jobs.append(job)
        total += size
    if jobs:
        yield jobs


def confirm_dispatched(authority: Authority, tickets: Sequence[str]) -> None:
    """Start the deadline. Until now the vendors could not have answered."""
    with authority.database.write() as connection:
        for chunk in chunks(sorted(tickets)):
            connection.execute(state.locking(connection, select(audits.c.ticket).where(audits.c.ticket.in_(chunk))))
            waiting = audits.c.ticket.in_(chunk) & (audits.c.phase == "opened")
            connection.execute(update(audits).where(waiting).values(phase="dispatched", since=time.time()))
