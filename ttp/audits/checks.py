"""The results of the TTP's own search enter their audits, whether a checker made them or this service."""

import time
from collections.abc import Mapping, Sequence

from sqlalchemy import Connection, delete, insert, select

from credid.ttp import api, metrics
from credid.ttp.audits import state
from credid.ttp.audits.decisions import sitting
from credid.ttp.audits.evidence import Weigher
from credid.ttp.audits.state import Audit
from credid.ttp.authority import Authority
from credid.ttp.registry import seeds
from credid.ttp.registry.seed_tables import SeedTables
from credid.ttp.storage.database import Lock
from credid.ttp.storage.tables import checkers
from credid.ttp.vote import Evidence

CHECKER_AWAY_S = 20  # unheard for so long, a checker gets no new texts


def note_checker(authority: Authority, checker: str) -> None:
    with authority.database.write(Lock.AUDITS) as connection:
        now = time.time()
        connection.execute(
            delete(checkers).where((checkers.c.id == checker) | (checkers.c.seen_at < now - CHECKER_AWAY_S))
        )
        connection.execute(insert(checkers).values(id=checker, seen_at=now))


def has_checker(connection: Connection) -> bool:
    return (
        connection.execute(select(checkers).where(checkers.c.seen_at > time.time() - CHECKER_AWAY_S)).first()
        is not None
    )


class Checks:
    """Looked up in the ledger ahead of the transaction that enters them."""

    def __init__(
        self, authority: Authority, entries: Sequence[api.TableEntry], checks: Mapping[str, api.Check]
    ) -> None:
        self._checks, self._owners = checks, {entry.epoch.id: entry.epoch.vendor for entry in entries}
        with authority.database.read() as connection:
            self._weigher = Weigher(connection, entries, (claim for check in checks.values() for claim in check.claims))
            digests = [excerpt.digest for check in checks.values() for excerpt in check.excerpts]
            self._replies = seeds.by_digest(connection, digests)

    def enter(self, audits: Sequence[Audit]) -> list[Audit]:
        """Returns those that changed. An audit's first check stands."""
        awaiting = [
            one for one in audits if one.case.unchecked and one.phase != "decided" and one.ticket in self._checks
        ]
        for audit in awaiting:
            case, check = audit.case, self._checks[audit.ticket]
            # All are known, but for a return to a backup.
            weighed = (self._weigh(check, at) for at, claim in enumerate(check.claims) if claim.epoch in self._owners)
            case.recomputed = [evidence for evidence in weighed if evidence.log10_p < 0]
            case.epochs_searched = max(case.epochs_searched, check.epochs_searched)
            case.unchecked, case.check_failed = False, check.failed
            case.obstacle = check.obstacle if case.ballots or case.has_vendors else "no vendor is enrolled"
            case.unread_epochs = [epoch for epoch in check.unread_epochs if epoch in self._owners]
            case.unchecked_vendors = sorted(
                {*case.unchecked_vendors, *(self._owners[one] for one in case.unread_epochs)}
            )
            case.power, case.proxy = 0.0 if check.failed else check.power, check.proxy
        return awaiting

    def _weigh(self, check: api.Check, number: int) -> Evidence:
        """With the longest passage there that is word for word a reply."""
        claim = check.claims[number]
        evidence = self._weigher.weigh(claim, check.seeds_searched[claim.epoch])
        for excerpt in sorted(check.excerpts, key=lambda one: one.span[0] - one.span[1]):
            reply = self._replies.get((claim.epoch, excerpt.digest)) if excerpt.claim == number else None
            if reply and (evidence.shares_seeds or reply.generation_id == evidence.generation_id):
                return evidence.model_copy(update={"generation_id": reply.generation_id, "verbatim_span": excerpt.span})
        return evidence

    def count_unread(self, entered: Sequence[Audit]) -> None:
        for audit in entered:
            for vendor in {self._owners[epoch] for epoch in audit.case.unread_epochs}:
                metrics.UNREAD.labels(vendor).inc()


def hand_in(authority: Authority, seed_tables: SeedTables, results: Sequence[api.CheckedJob]) -> list[api.Outgoing]:
    """Take a checker's results, and return the verdicts that they complete."""
    with authority.database.read() as connection:
        entries = seed_tables.entries(connection, withdrawn_too=True)
        # Whoever can write to the checker's topic can put another text under a ticket.
        digests = {
            ticket: audit.case.text_sha256
            for ticket, audit in state.load(connection, [one.ticket for one in results]).items()
        }
    genuine = {one.ticket: one.check for one in results if digests.get(one.ticket) == one.text_sha256}
    checks = Checks(authority, entries, genuine)
    with sitting(authority) as current:
        changed = checks.enter(list(state.lock(current.connection, genuine).values()))
        verdicts = current.decide([audit for audit in changed if audit.case.is_complete()])
        state.save(current.connection, changed)
    checks.count_unread(changed)
    return verdicts
