"""Decided verdicts are sent as stored, again and again until an agent confirms that the broker has them."""

import json
import time
from collections.abc import Sequence

from sqlalchemy import Connection, delete, select, update

from credid.ttp import api
from credid.ttp.authority import Authority
from credid.ttp.storage.database import chunks, rows_where_in
from credid.ttp.storage.tables import outbox, verdicts

_RESEND_AFTER_S = 5
_RESEND_AT_ONCE = 500
_EXPIRED_AT_ONCE = 2000


def stored(connection: Connection, tickets: Sequence[str]) -> dict[str, api.Outgoing]:
    rows = rows_where_in(connection, select(verdicts), verdicts.c.ticket, tickets)
    return {
        row.ticket: api.Outgoing(
            ticket=row.ticket, id=json.loads(row.value)["id"], value=row.value, submitter=row.submitter
        )
        for row in rows
    }


def unconfirmed(connection: Connection) -> list[api.Outgoing]:
    """Verdicts whose agent died, or lost our answer, before it could say that the broker has them."""
    now = time.time()
    overdue = select(outbox.c.ticket).where(outbox.c.handed_out_at < now - _RESEND_AFTER_S).limit(_RESEND_AT_ONCE)
    tickets = list(connection.scalars(overdue.with_for_update(skip_locked=True)))
    if tickets:
        connection.execute(update(outbox).where(outbox.c.ticket.in_(tickets)).values(handed_out_at=now))
    return list(stored(connection, tickets).values())


def confirm_published(authority: Authority, tickets: Sequence[str]) -> None:
    with authority.database.write() as connection:
        for chunk in chunks(sorted(tickets)):
            connection.execute(delete(outbox).where(outbox.c.ticket.in_(chunk)))


def expire(connection: Connection, before: float) -> None:
    """Delete some of the verdicts that were decided earlier and have been published. The log has only their digests."""
    is_published = ~select(outbox).where(outbox.c.ticket == verdicts.c.ticket).exists()
    expired = select(verdicts.c.ticket).where(verdicts.c.decided_at < before, is_published).limit(_EXPIRED_AT_ONCE)
    if tickets := list(connection.scalars(expired)):
        connection.execute(delete(verdicts).where(verdicts.c.ticket.in_(tickets)))
