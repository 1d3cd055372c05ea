"""Disclosing a closed epoch's key, for a dispute. It cannot be undone, and goes in the log before it leaves."""

from typing import Any

from sqlalchemy import update

from credid.ttp import log
from credid.ttp.authority import Authority
from credid.ttp.bridge import lanes_of
from credid.ttp.bundles import Bundle, LoggedEntry
from credid.ttp.errors import ConflictError
from credid.ttp.registry import epochs, models, seeds
from credid.ttp.storage import tables
from credid.ttp.storage.database import Lock


def disclose(authority: Authority, epoch_id: str) -> dict[str, Any]:
    """The signed evidence bundle."""
    with authority.database.write(Lock.REGISTRY) as connection:
        epoch = epochs.get(connection, epoch_id)
        if epoch.closed_at is None:
            raise ConflictError("the epoch is open, and its key still in use; close it first")
        position = epoch.disclosure_index
        if position is None:
            position = log.record(connection, "disclosure", epoch=epoch_id, vendor=epoch.vendor)
            connection.execute(update(tables.epochs).filter_by(id=epoch_id).values(disclosure_index=position))
    with authority.database.read() as connection:
        key = authority.signing_key(connection)
        commitment, disclosure = (
            LoggedEntry(entry=log.entries(connection, at, at + 1)[0], log=log.prove(connection, at, key))
            for at in (epoch.commitment_index, position)
        )
        issued = [] if lanes_of(epoch.scheme, epoch.params) else seeds.first_issued(connection, epoch_id, epoch.issued)
        bundle = Bundle(
            epoch=epochs.spec_of(epoch, authority.vault),
            tokenizer=models.tokenizer_json(connection, epoch.tokenizer_fingerprint),
            seeds=[(row.seed, row.generation_id) for row in issued],
            commitment=commitment,
            disclosure=disclosure,
        )
    return bundle.signed(key)
