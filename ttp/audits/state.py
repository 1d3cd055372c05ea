"""An audit between its opening and its end. It holds digests and evidence, never the text.

Phases: `opened`; `dispatched`, once its jobs are on the topics and the deadline runs; `lingering`, while only a
generation event is awaited; `decided`, kept only to recognise the late report of a vendor that was silent.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

from pydantic import BaseModel
from sqlalchemy import Connection, Row, bindparam, delete, insert, select, update

from credid.ttp.storage.database import rows_where_in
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

    def awaited(self) -> list[str]:
        return [vendor for vendor, ballot in self.ballots.items() if ballot is None]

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


def add(connection: Connection, new: Sequence[Audit]) -> None:
    if new:
        connection.execute(insert(audits), [{"ticket": audit.ticket, **audit._columns()} for audit in new])


_THAT_ONE = audits.c.ticket == bindparam("which")
_UPDATE, _DELETE = update(audits).where(_THAT_ONE), delete(audits).where(_THAT_ONE)


def save(connection: Connection, changed: Sequence[Audit]) -> None:
    """Store changes, and drop the audits that await nothing more."""
    kept, ended = [], []
    for audit in changed:
        if audit.case.awaited() or not (audit.phase == "decided" or audit.case.canary):
            kept.append({"which": audit.ticket, **audit._columns()})
        else:
            ended.append({"which": audit.ticket})
    for statement, rows in ((_UPDATE, kept), (_DELETE, ended)):
        if rows:
            connection.execute(statement, rows)
