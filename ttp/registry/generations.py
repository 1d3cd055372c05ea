"""Generation events enter the ledger. The first event for a generation stands for good."""

import time
from collections import Counter
from collections.abc import Iterable, Sequence

from sqlalchemy import Connection, bindparam, delete, func, insert, select, update

from credid.pipeline.wire.limits import STRENGTH_TOKENS_MIN
from credid.pipeline.wire.messages import EventBatch, GenerationEvent
from credid.ttp import api
from credid.ttp.authority import Authority
from credid.ttp.metrics import GENERATION_EVENTS, MARK_STRENGTH, REFUSED, REPLY_EVIDENCE
from credid.ttp.registry.inbox import authentic_by_place
from credid.ttp.storage.database import Lock, rows_where_in
from credid.ttp.storage.tables import epochs, ledger, recorders

_FORGOTTEN_AFTER_S = 3600


def record_events(authority: Authority, records: Iterable[bytes], appended_at: Sequence[float | None] = ()) -> None:
    """An event is as old as its record on the broker, so that the recorder's own delay counts against no vendor."""
    batches, now = dict(authentic_by_place(authority, records, EventBatch, "event")), time.time()
    named = [event.generation_id for batch in batches.values() for event in batch.events]
    accepted: dict[str, dict[str, object]] = {}
    entered: list[tuple[str, GenerationEvent]] = []
    earliest: dict[str, float] = {}
    refused: Counter[str] = Counter()
    with authority.database.write(Lock.REGISTRY) as connection:
        query = select(ledger.c.generation_id, ledger.c.digest, ledger.c.epoch, epochs.c.vendor).join(epochs)
        issued = {row.generation_id: row for row in rows_where_in(connection, query, ledger.c.generation_id, named)}
        for place, batch in batches.items():
            at = min((appended_at[place] if place < len(appended_at) else None) or now, now)
            for event in batch.events:
                row = issued.get(event.generation_id)
                if row is None or row.vendor != batch.vendor:
                    refused["not_issued"] += 1
                elif row.digest is not None or event.generation_id in accepted:
                    refused["replayed"] += 1
                else:
                    values = {"token_count": event.token_count, "digest": event.digest, "recorded_at": at}
                    accepted[event.generation_id] = {"id": event.generation_id, **values}
                    earliest[row.epoch] = min(at, earliest.get(row.epoch, at))
                    entered.append((batch.vendor, event))
        if accepted:
            statement = update(ledger).where(ledger.c.generation_id == bindparam("id"))
            connection.execute(statement, list(accepted.values()))
        for epoch, at in earliest.items():
            is_first = epochs.c.first_event_at.is_(None) | (epochs.c.first_event_at > at)
            connection.execute(update(epochs).where(epochs.c.id == epoch, is_first).values(first_event_at=at))
    for vendor, event in entered:
        GENERATION_EVENTS.labels(vendor).inc()
        if event.evidence is not None:
            REPLY_EVIDENCE.labels(vendor).observe(event.evidence)
            if event.token_count >= STRENGTH_TOKENS_MIN:
                MARK_STRENGTH.labels(vendor).observe(100 * event.evidence / event.token_count)
    for cause, count in refused.items():
        REFUSED.labels("event", cause).inc(count)


def note_recorder(authority: Authority, heartbeat: api.RecorderHeartbeat) -> None:
    with authority.database.write(Lock.AUDITS) as connection:
        now, gone = time.time(), recorders.c.seen_at < time.time() - _FORGOTTEN_AFTER_S
        connection.execute(delete(recorders).where((recorders.c.id == heartbeat.recorder) | gone))
        row = {"id": heartbeat.recorder, "heard_until": now - heartbeat.behind_s, "seen_at": now}
        connection.execute(insert(recorders), row)


def recorded_until(connection: Connection, patience_s: float) -> float:
    """Every event that reached the broker before this is in the ledger."""
    heard = select(func.min(recorders.c.heard_until)).where(recorders.c.seen_at > time.time() - patience_s)
    return connection.scalar(heard) or 0.0
