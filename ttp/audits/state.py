"""An audit between its opening and its end. It holds digests and evidence, never the text.

Phases: `opened`; `dispatched`, once its jobs are on the topics and the deadline runs; `lingering`, while only a
generation event is awaited; `decided`, kept only to recognise the late report of a vendor that was silent.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Literal

from pydantic import BaseModel
from sqlalchemy import Connection, Row, Select, bindparam, delete, func, select, update

from credid.ttp.storage.database import insert_new, rows_where_in
from credid.ttp.storage.tables import audits
from credid.ttp.vote import Ballot, Evidence

Phase = Literal["opened", "dispatched", "lingering", "decided"]


class Case(BaseModel):
    id: str = ""
    metadata: dict[str, Any] = {}
    canary: bool = False
    text_sha256: str
    fingerprint: str = ""
    length: int
    received_at: float | None = None
    epochs_searched: int
    obstacle: str | None = None
    recomputed: list[Evidence] = []
    ballots: dict[str, Ballot | None]
    unchecked: bool = False
    """The TTP's own search is still to come."""
    check_failed: bool = False
    power: float = 0.0
    proxy: str | None = None
    submitter: str | None = None
    confidential: bool = False
    has_vendors: bool = False
    unread_epochs: list[str] = []
    unchecked_vendors: list[str] = []

    def awaited(self) -> list[str]:
        return [vendor for vendor, ballot in self.ballots.items() if ballot is None]

    def on_trust(self) -> list[Evidence]:
        """What the vendors claim, and what the TTP found under keys that they chose."""
        claimed = [said for ballot in filter(None, self.ballots.values()) for said in ballot.evidence]
        return claimed + [own for own in self.recomputed if own.key_origin == "vendor"]

    def is_complete(self) -> bool:
        return not (self.unchecked or self.awaited())


@dataclass
class Audit:
    ticket: str
    phase: Phase
    since: float
    case: Case

    @classmethod
    def from_row(cls, row: Row[*tuple[Any, ...]]) -> "Audit":
        return cls(row.ticket, row.phase, row.since, Case.model_validate_json(row.state))

    def _columns(self) -> dict[str, Any]:
        return {"phase": self.phase, "since": self.since, "state": self.case.model_dump_json()}


def load(connection: Connection, tickets: Sequence[str]) -> dict[str, Audit]:
    return {
        row.ticket: Audit.from_row(row) for row in rows_where_in(connection, select(audits), audits.c.ticket, tickets)
    }


def locking(connection: Connection, query: Select[*tuple[Any, ...]]) -> Select[*tuple[Any, ...]]:
    """All who lock go in one order, which is Python's and not a locale's, so none deadlocks."""
    order = audits.c.ticket.collate("C") if connection.dialect.name == "postgresql" else audits.c.ticket
    return query.order_by(order).with_for_update()


def lock(connection: Connection, tickets: Iterable[str]) -> dict[str, Audit]:
    """As `load`, in the order of their tickets, and the caller's alone until its transaction ends."""
    rows = rows_where_in(connection, locking(connection, select(audits)), audits.c.ticket, sorted(tickets))
    return {row.ticket: Audit.from_row(row) for row in rows}


def add(connection: Connection, new: Sequence[Audit]) -> None:
    """Those that exist stay as they are."""
    rows = [{"ticket": audit.ticket, "opened_at": audit.since, **audit._columns()} for audit in new]
    insert_new(connection, audits, sorted(rows, key=lambda row: row["ticket"]))


def drop(connection: Connection, tickets: Iterable[str]) -> None:
    if rows := [{"which": ticket} for ticket in tickets]:
        connection.execute(_DELETE, rows)


def oldest_undecided(connection: Connection) -> float | None:
    at: float | None = connection.scalar(select(func.min(audits.c.opened_at)).where(audits.c.phase != "decided"))
    return at


_THAT_ONE = audits.c.ticket == bindparam("which")
_UPDATE, _DELETE = update(audits).where(_THAT_ONE), delete(audits).where(_THAT_ONE)


def save(connection: Connection, changed: Sequence[Audit]) -> None:
    """Store changes, and drop the audits that await nothing more."""
    kept, ended = [], []
    for audit in changed:
        if audit.phase == "decided":  # from now on only the verdict holds these, and it may expire
            audit.case.id, audit.case.metadata = "", {}
        if audit.case.awaited() or not (audit.phase == "decided" or audit.case.canary):
            kept.append({"which": audit.ticket, **audit._columns()})
        else:
            ended.append(audit.ticket)
    if kept:
        connection.execute(_UPDATE, kept)
    drop(connection, ended)
