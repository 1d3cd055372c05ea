"""When each text was first audited, and what a vendor had committed itself to by then."""

import math
from collections.abc import Sequence

from sqlalchemy import Connection, select

from credid.ttp import vote
from credid.ttp.audits.state import Audit
from credid.ttp.authority import Authority
from credid.ttp.bridge import ENGINE_SCHEMES, rests_on_the_vendor
from credid.ttp.registry import approvals
from credid.ttp.registry.epochs import EpochRow
from credid.ttp.registry.seeds import LedgerRow
from credid.ttp.storage.database import insert_new, rows_where_in
from credid.ttp.storage.tables import epochs, ledger, sightings


def _name(authority: Authority, audit: Audit) -> str:
    """Of the normalised text, under any id. Keyed, as it outlives the verdict."""
    return authority.ticket("sighting", audit.case.fingerprint)


def note(authority: Authority, connection: Connection, opened: Sequence[Audit]) -> None:
    firsts = {_name(authority, audit): audit.since for audit in opened if not audit.case.canary}
    insert_new(connection, sightings, [{"name": name, "first_audited_at": at} for name, at in sorted(firsts.items())])


def look_up(authority: Authority, connection: Connection, audits: Sequence[Audit]) -> dict[str, float]:
    """By ticket. What release 0.1.0 audited is known by its exact digest."""
    names = {audit.ticket: (_name(authority, audit), audit.case.text_sha256) for audit in audits}
    wanted = [name for pair in names.values() for name in pair]
    firsts = {name: at for name, at in rows_where_in(connection, select(sightings), sightings.c.name, wanted)}  # noqa: C416
    return {
        audit.ticket: min(audit.since, *(firsts.get(name, math.inf) for name in names[audit.ticket]))
        for audit in audits
    }


def _event_at(epoch: EpochRow, generation: LedgerRow | None) -> float | None:
    if epoch.scheme in ENGINE_SCHEMES:  # it has no events, and committed itself with its key
        return epoch.opened_at  # type: ignore[no-any-return]
    if generation is None:  # the claim names only its epoch
        return epoch.first_event_at  # type: ignore[no-any-return]
    is_from_before = generation.issued_at < (epoch.upgraded_at or 0)
    return generation.issued_at if is_from_before else generation.recorded_at  # type: ignore[no-any-return]


def enter_objections(connection: Connection, audits: Sequence[Audit], firsts: dict[str, float]) -> None:
    """Set `objection` on all that rests on a vendor's word in these audits."""
    claims = [(said, firsts[audit.ticket]) for audit in audits for said in audit.case.on_trust()]
    approved = approvals.by_vendor(connection)
    epoch_ids = list({said.epoch for said, _ in claims})
    named = [said.generation_id for said, _ in claims if said.generation_id]
    by_epoch = {row.id: row for row in rows_where_in(connection, select(epochs), epochs.c.id, epoch_ids)}
    by_id = {row.generation_id: row for row in rows_where_in(connection, select(ledger), ledger.c.generation_id, named)}
    for said, first in claims:
        epoch, generation = by_epoch[said.epoch], by_id.get(said.generation_id)
        said.objection = vote.objection(
            is_approved=not rests_on_the_vendor(epoch.scheme, epoch.params) or epoch.scheme in approved[epoch.vendor],
            issued_at=generation.issued_at if generation else epoch.opened_at,
            event_at=_event_at(epoch, generation),
            first_audited_at=first,
        )
