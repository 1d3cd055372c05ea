"""Disclosing a closed epoch's key, for a dispute. It cannot be undone, and goes in the log before it leaves."""

import hashlib
import time
from typing import Any

from sqlalchemy import update

from credid.ttp import api, log
from credid.ttp.authority import Authority
from credid.ttp.bridge import lanes_of
from credid.ttp.bundles import Bundle, LoggedEntry, SeedList
from credid.ttp.errors import ConflictError
from credid.ttp.registry import epochs, models, seeds
from credid.ttp.storage import tables
from credid.ttp.storage.database import Lock

INLINE_SEEDS_MAX = 1 << 20  # a whole epoch at the default of 32 bits


def disclose(authority: Authority, epoch_id: str, *, paged: bool = False) -> dict[str, Any]:
    """The signed evidence bundle. If `paged`, seeds that fill more than a page are left for the caller to fetch."""
    with authority.database.write(Lock.REGISTRY) as connection:
        epoch = epochs.get(connection, epoch_id)
        count = 0 if lanes_of(epoch.scheme, epoch.params) else epoch.issued
        if epoch.closed_at is None:
            raise ConflictError("the epoch is open, and its key still in use; close it first")
        if count > INLINE_SEEDS_MAX and not paged:
            raise ConflictError("the epoch has too many seeds for one answer: use `credid epoch disclose`")
        position = epoch.disclosure_index
        if position is None:
            position = log.record(connection, "disclosure", epoch=epoch_id, vendor=epoch.vendor)
            connection.execute(update(tables.epochs).filter_by(id=epoch_id).values(disclosure_index=position))
            epochs.note_exposure(connection, time.time(), id=epoch_id)
    following = _seed_list(authority, epoch_id, count) if paged and count > seeds.PAGE_SEEDS else None
    with authority.database.read() as connection:
        key = authority.signing_key(connection)
        commitment, disclosure = (
            LoggedEntry(entry=log.entries(connection, at, at + 1)[0], log=log.prove(connection, at, key))
            for at in (epoch.commitment_index, position)
        )
        issued = [] if following else seeds.first_issued(connection, epoch_id, count)
        tokenizer = models.tokenizer_json(connection, epoch.tokenizer_fingerprint)
    bundle = Bundle(
        epoch=epochs.spec_of(epoch, authority.vault),
        tokenizer=tokenizer,
        seeds=[(row.seed, row.generation_id) for row in issued],
        following=following,
        commitment=commitment,
        disclosure=disclosure,
    )
    return bundle.signed(key)


def _seed_list(authority: Authority, epoch_id: str, count: int) -> SeedList:
    digest = hashlib.sha256()
    for start in range(0, count, seeds.PAGE_SEEDS):
        with authority.database.read() as connection:
            digest.update(b"".join(map(api.seed_line, seeds.page(connection, epoch_id, start))))
    return SeedList(count=count, sha256=digest.hexdigest())
