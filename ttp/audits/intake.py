"""Opening audits. Opening the same one again is harmless: it gives the same jobs, or the same verdict."""

import time
from collections import Counter
from collections.abc import Iterator, Sequence

from sqlalchemy import update

from credid.pipeline.wire.digests import text_sha256
from credid.pipeline.wire.limits import MAX_JOBS_PER_RECORD, MAX_TEXT_BYTES
from credid.pipeline.wire.messages import Job, Manifest
from credid.pipeline.wire.records import Submission
from credid.ttp import api
from credid.ttp.audits import checks, outbox, state
from credid.ttp.audits.canaries import Canaries
from credid.ttp.audits.decisions import sitting
from credid.ttp.audits.recompute import Recomputer
from credid.ttp.audits.state import Audit, Case
from credid.ttp.authority import Authority
from credid.ttp.bridge import text_fingerprint
from credid.ttp.registry import vendors
from credid.ttp.registry.seed_tables import SeedTables
from credid.ttp.storage.database import Lock, chunks
from credid.ttp.storage.tables import audits


class Desk:
    def __init__(self, authority: Authority, seed_tables: SeedTables) -> None:
        self._authority = authority
        self._seed_tables = seed_tables
        self._recomputer = Recomputer(authority)
        self._canaries = Canaries(authority)

    def open(self, intake: api.Intake) -> api.Dispatch:
        ticket = self._authority.ticket
        submissions: dict[str, Submission] = {}
        for item in intake.submissions:
            submissions.setdefault(ticket("audit", item.id, text_sha256(item.text)), item)
        # A rejected record is not an audit: put right and sent again, it gets a real verdict.
        rejections = {ticket("rejected", one.id, one.text_sha256, one.reason): one for one in intake.rejections}
        with self._authority.database.read() as connection:
            table = self._seed_tables.for_checker(connection)
            asked = vendors.active_names(connection)
            decided = outbox.stored(connection, list(submissions))
            is_delegated = intake.reaches_checker and checks.has_checker(connection)
        undecided = {name: item for name, item in submissions.items() if name not in decided}
        drafts = {
            name: _draft(name, item, intake.received_at.get(item.id), len(table.entries), asked)
            for name, item in undecided.items()
        }
        ours = {} if is_delegated else {name: item.text for name, item in undecided.items()}
        own = dict(zip(ours, self._recomputer.search(list(ours.values()), table.entries), strict=True))
        own_checks = checks.Checks(self._authority, table.entries, own)
        canaries = self._draft_canaries(drafts)
        texts = {name: item.text for name, item in submissions.items()} | canaries

        with sitting(self._authority) as current:
            connection = current.connection
            # Read again under the lock: another replica may have been at the same audits.
            decided |= outbox.stored(connection, [*drafts, *rejections])
            known = state.load(connection, list(drafts))
            new = [audit for name, audit in drafts.items() if name not in decided and name not in known]
            own_checks.enter(new)
            state.add(connection, new)
            changed = own_checks.enter(list(known.values())) + [audit for audit in new if audit.case.is_complete()]
            verdicts = [*decided.values(), *current.decide([audit for audit in changed if audit.case.is_complete()])]
            verdicts += current.reject({name: one for name, one in rejections.items() if name not in decided})
            state.save(connection, changed)
            key = self._authority.signing_key(connection)

        # In the order of their tickets, canaries stand anywhere among the real jobs.
        pending = sorted(
            [*new, *(one for one in known.values() if one.ticket not in decided)], key=lambda one: one.ticket
        )
        versions: Counter[str] = Counter()
        for entry in table.entries:
            versions[entry.epoch.vendor] += entry.issued
        sizes = {audit.ticket: len(texts[audit.ticket].encode()) for audit in pending}
        manifests = [
            Manifest(vendor=vendor, table_version=versions[vendor], jobs=jobs).signed(key)
            for vendor in sorted({vendor for audit in pending for vendor in audit.case.ballots})
            for jobs in _packed([audit for audit in pending if audit.case.ballots.get(vendor, True) is None], sizes)
        ]
        return api.Dispatch(
            manifests=manifests,
            canaries=list(canaries.values()),
            verdicts=verdicts,
            checks=list(_packed([audit for audit in pending if audit.case.unchecked], sizes)),
            table_version=table.version,
        )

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


def _draft(ticket: str, item: Submission, received_at: float | None, epochs: int, asked: list[str]) -> Audit:
    case = Case(
        id=item.id,
        metadata=item.metadata,
        text_sha256=text_sha256(item.text),
        fingerprint=text_fingerprint(item.text),
        length=len(item.text),
        received_at=received_at,
        epochs_searched=epochs,
        ballots=dict.fromkeys(asked),
        unchecked=True,
    )
    return Audit(ticket, "opened", time.time(), case)


def _packed(pending: Sequence[Audit], sizes: dict[str, int]) -> Iterator[list[Job]]:
    """Jobs in groups whose texts together are no longer than one text may be, so that each fits in a record."""
    jobs: list[Job] = []
    total = 0
    for audit in pending:
        if len(jobs) == MAX_JOBS_PER_RECORD or (jobs and total + sizes[audit.ticket] > MAX_TEXT_BYTES):
            yield jobs
            jobs, total = [], 0
        jobs.append(Job(ticket=audit.ticket, text_sha256=audit.case.text_sha256))
        total += sizes[audit.ticket]
    if jobs:
        yield jobs


def confirm_dispatched(authority: Authority, tickets: Sequence[str]) -> None:
    """Start the deadline. Until now the vendors could not have answered."""
    with authority.database.write(Lock.AUDITS) as connection:
        for chunk in chunks(tickets):
            waiting = audits.c.ticket.in_(chunk) & (audits.c.phase == "opened")
            connection.execute(update(audits).where(waiting).values(phase="dispatched", since=time.time()))
