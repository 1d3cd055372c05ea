"""Generation events enter the ledger. The first event for a generation stands for good."""

from collections import Counter
from collections.abc import Iterable

from sqlalchemy import bindparam, select, update

from credid.pipeline.wire.limits import STRENGTH_TOKENS_MIN
from credid.pipeline.wire.messages import EventBatch, GenerationEvent
from credid.ttp.authority import Authority
from credid.ttp.metrics import GENERATION_EVENTS, MARK_STRENGTH, REFUSED, REPLY_EVIDENCE
from credid.ttp.registry.inbox import authentic
from credid.ttp.storage.database import Lock, rows_where_in
from credid.ttp.storage.tables import epochs, ledger


def record_events(authority: Authority, records: Iterable[bytes]) -> None:
    batches = list(authentic(authority, records, EventBatch, "event"))
    named = [event.generation_id for batch in batches for event in batch.events]
    accepted: dict[str, dict[str, object]] = {}
    entered: list[tuple[str, GenerationEvent]] = []
    refused: Counter[str] = Counter()
    with authority.database.write(Lock.REGISTRY) as connection:
        query = select(ledger.c.generation_id, ledger.c.digest, epochs.c.vendor).join(epochs)
        issued = {row.generation_id: row for row in rows_where_in(connection, query, ledger.c.generation_id, named)}
        for batch in batches:
            for event in batch.events:
                row = issued.get(event.generation_id)
                if row is None or row.vendor != batch.vendor:
                    refused["not_issued"] += 1
                elif row.digest is not None or event.generation_id in accepted:
                    refused["replayed"] += 1
                else:
                    values = {"id": event.generation_id, "token_count": event.token_count, "digest": event.digest}
                    accepted[event.generation_id] = values
                    entered.append((batch.vendor, event))
        if accepted:
            statement = update(ledger).where(ledger.c.generation_id == bindparam("id"))
            connection.execute(statement, list(accepted.values()))
    for vendor, event in entered:
        GENERATION_EVENTS.labels(vendor).inc()
        if event.evidence is not None:
            REPLY_EVIDENCE.labels(vendor).observe(event.evidence)
            if event.token_count >= STRENGTH_TOKENS_MIN:
                MARK_STRENGTH.labels(vendor).observe(100 * event.evidence / event.token_count)
    for cause, count in refused.items():
        REFUSED.labels("event", cause).inc(count)
