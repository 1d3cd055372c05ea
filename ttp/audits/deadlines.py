"""The sweep: deadlines, verdicts to send again, and pruning.

A vendor is silent on a text when, for a whole deadline, it has answered neither that text nor one queued before it
(or less than a deadline after it, since partitions drain unevenly). A vendor deep in a backlog is therefore not
silent, and one that skips a text is. Time counts only while voters are listening and have read their reports, so
that our own outage or backlog never becomes a vendor's silence. For the same reason the checker has no deadline
but `audit.max_wait_s`.
"""

import math
import time
from collections.abc import Mapping

from sqlalchemy import Connection, delete, func, insert, select

from credid.ttp import api
from credid.ttp.audits import outbox, state
from credid.ttp.audits.decisions import sitting
from credid.ttp.audits.state import Audit
from credid.ttp.authority import Authority
from credid.ttp.storage.database import Lock
from credid.ttp.storage.tables import audits, headway, voters

_AT_ONCE = 1000
_OUTAGE_S = 4  # voters call every second, so a longer gap means that they, the broker or we were away


def _listened(connection: Connection, heartbeat: api.Heartbeat, now: float, deadline_s: float) -> tuple[float, float]:
    """Note the heartbeat. Returns from when and until when every report is known to have been heard."""
    connection.execute(delete(voters).where(voters.c.seen_at < now - max(deadline_s, _OUTAGE_S)))
    last = connection.execute(delete(voters).filter_by(id=heartbeat.voter).returning(voters)).first()
    since = last.listening_since if last and now - last.seen_at < max(_OUTAGE_S, deadline_s / 3) else now
    row = {"id": heartbeat.voter, "listening_since": since, "heard_until": now - heartbeat.behind_s, "seen_at": now}
    connection.execute(insert(voters), row)
    start, end = connection.execute(select(func.min(voters.c.listening_since), func.min(voters.c.heard_until))).one()
    return start, end


def _is_overdue(audit: Audit, working_on: Mapping[str, float], deadline_s: float) -> bool:
    if audit.case.unchecked:
        return False
    return all(audit.since + deadline_s < working_on.get(vendor, math.inf) for vendor in audit.case.awaited())


def _held(connection: Connection, due: list[Audit]) -> list[Audit]:
    """Those that are still as they were read. The others' turn comes in the next sweep."""
    now_held = state.lock(connection, [audit.ticket for audit in due])
    return [audit for audit in due if now_held.get(audit.ticket) == audit]


def sweep(authority: Authority, heartbeat: api.Heartbeat) -> list[api.Outgoing]:
    settings = authority.settings.audit
    with sitting(authority, Lock.AUDITS) as current:
        connection, now = current.connection, time.time()
        listening_since, heard_until = _listened(connection, heartbeat, now, settings.deadline_s)
        cutoff = heard_until - settings.deadline_s
        connection.execute(delete(headway).where(headway.c.heard_at < cutoff))
        oldest_first = select(audits).order_by(audits.c.since).limit(_AT_ONCE)
        due = [Audit.from_row(row) for row in connection.execute(oldest_first.filter_by(phase="lingering"))]
        if listening_since < cutoff:
            positions = select(headway.c.vendor, func.min(headway.c.oldest_dispatch)).group_by(headway.c.vendor)
            working_on = {vendor: at for vendor, at in connection.execute(positions)}  # noqa: C416
            rows = connection.execute(oldest_first.filter_by(phase="dispatched").where(audits.c.since < cutoff))
            due += [
                audit
                for audit in map(Audit.from_row, rows)
                if _is_overdue(audit, working_on, settings.deadline_s)
                or audit.since < heard_until - settings.max_wait_s
            ]
        due = _held(connection, due)
        for audit in due:
            if audit.case.canary:
                audit.phase = "decided"
        verdicts = outbox.unconfirmed(connection) + current.decide([audit for audit in due if not audit.case.canary])
        state.save(connection, due)
        # Should the dispatcher of a forgotten `opened` audit come back, its record opens the audit again.
        forgotten = audits.c.phase.in_(["opened", "decided"]) & (audits.c.since < now - 2 * settings.max_wait_s)
        gone = select(audits.c.ticket).where(forgotten).limit(_AT_ONCE).with_for_update(skip_locked=True)
        state.drop(connection, connection.scalars(gone).all())
        if settings.verdict_retention_days:
            outbox.expire(connection, now - 86_400 * settings.verdict_retention_days)
    return verdicts
