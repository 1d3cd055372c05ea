"""Issuing seeds, and reading them back. A seed is h(message, ξ), as in the paper's appendix, with HMAC-SHA-256 as h."""

import hmac
import secrets
import time
from collections.abc import Callable, Iterable
from typing import Any

from sqlalchemy import Connection, Row, insert, select, update

from credid.pipeline.wire.strict_json import canonical
from credid.ttp import api
from credid.ttp.authority import Authority
from credid.ttp.bridge import lanes_of
from credid.ttp.errors import ConflictError, NotFoundError
from credid.ttp.metrics import SEEDS_ISSUED
from credid.ttp.registry import credentials, epochs
from credid.ttp.storage import tables
from credid.ttp.storage.database import Lock, rows_where_in
from credid.ttp.storage.tables import ledger
from credid.ttp.times import iso

LedgerRow = Row[*tuple[Any, ...]]
PAGE_SEEDS = 50_000


def issue(
    authority: Authority, vendor: str, request: api.SeedRequest, caller: credentials.Caller | None = None
) -> api.SeedGrant:
    grant = api.SeedGrant(seeds=[], epochs=[], lease_s=authority.settings.audit.seed_lease_s)
    with authority.database.write(Lock.REGISTRY) as connection:
        # A request that was let in just before a revocation must not open an epoch just after it.
        if caller and not credentials.is_held(connection, caller):
            raise ConflictError("the token has been revoked")
        sealed_xi = connection.execute(select(tables.vendors.c.sealed_xi).filter_by(name=vendor)).scalar_one()
        xi = authority.vault.open(sealed_xi, f"xi/{vendor}")
        while missing := request.count - len(grant.seeds):
            epoch = epochs.with_room(authority, connection, vendor, request.model, request.version)
            grant.epochs.append(epochs.spec_of(epoch, authority.vault))
            grant.seeds += _enter(connection, xi, epoch, min(missing, epochs.capacity(epoch) - epoch.issued))
    SEEDS_ISSUED.labels(vendor, request.model).inc(request.count)
    return grant


def _enter(connection: Connection, xi: bytes, epoch: epochs.EpochRow, count: int) -> list[api.IssuedSeed]:
    now, serials = time.time(), range(epoch.issued, epoch.issued + count)

    def row_for(serial: int, attempt: int) -> dict[str, Any]:
        message = [epoch.vendor, epoch.model, epoch.version, epoch.id, now, serial, attempt]
        digest = hmac.digest(xi, canonical(message), "sha256")
        seed = f"{int.from_bytes(digest[:16]) >> (128 - epoch.bits):x}"
        return {"generation_id": digest[16:].hex(), "epoch": epoch.id, "serial": serial, "seed": seed, "issued_at": now}

    if lanes := lanes_of(epoch.scheme, epoch.params):
        issued = [row_for(serial, 0) | {"seed": f"{secrets.randbelow(lanes):x}"} for serial in serials]
        # The ledger holds each seed once in an epoch, so there a lane goes with its serial number.
        rows = [row | {"seed": f"{row['seed']}/{row['serial']}"} for row in issued]
    else:
        rows = issued = _with_unused_seeds(connection, epoch.id, set(serials), row_for)
    connection.execute(insert(ledger), rows)
    changes = {"issued": epoch.issued + count, "stamp": epoch.stamp if lanes else secrets.token_hex(8)}
    connection.execute(update(tables.epochs).filter_by(id=epoch.id).values(changes))
    return [api.IssuedSeed.model_validate(row) for row in issued]


def _with_unused_seeds(
    connection: Connection, epoch: str, unplaced: set[int], row_for: Callable[[int, int], dict[str, Any]]
) -> list[dict[str, Any]]:
    """Truncated hashes can collide, so a message whose seed is taken is hashed again with the next attempt."""
    rows: dict[str, dict[str, Any]] = {}
    attempt = 0
    while unplaced:
        drawn = {row["seed"]: row for row in (row_for(serial, attempt) for serial in unplaced)}
        for seed in drawn.keys() - rows.keys() - look_up(connection, epoch, drawn).keys():
            rows[seed] = drawn[seed]
            unplaced.remove(drawn[seed]["serial"])
        attempt += 1
    return sorted(rows.values(), key=lambda row: row["serial"])


def look_up(connection: Connection, epoch: str, seeds: Iterable[str]) -> dict[str, LedgerRow]:
    """Those of `seeds` that were really issued."""
    rows = rows_where_in(connection, select(ledger).where(ledger.c.epoch == epoch), ledger.c.seed, list(seeds))
    return {row.seed: row for row in rows}


def by_digest(connection: Connection, digests: Iterable[str]) -> dict[tuple[str, str], LedgerRow]:
    """By epoch and digest. Of replies with the same words, the earliest."""
    rows = rows_where_in(connection, select(ledger).order_by(ledger.c.serial.desc()), ledger.c.digest, list(digests))
    return {(row.epoch, row.digest): row for row in rows}


def first_issued(connection: Connection, epoch: str, count: int) -> list[LedgerRow]:
    query = select(ledger).where(ledger.c.epoch == epoch, ledger.c.serial < count).order_by(ledger.c.serial)
    return list(connection.execute(query))


def page(connection: Connection, epoch: str, start: int) -> list[tuple[str, str]]:
    """Seeds with their generation ids, from that serial number on."""
    query = select(ledger.c.seed, ledger.c.generation_id).where(ledger.c.epoch == epoch, ledger.c.serial >= start)
    return [(seed, name) for seed, name in connection.execute(query.order_by(ledger.c.serial).limit(PAGE_SEEDS))]


def decode(connection: Connection, epoch_id: str, seed: str) -> api.SeedMessage:
    epoch = epochs.get(connection, epoch_id)
    if lanes_of(epoch.scheme, epoch.params):
        raise ConflictError("this epoch's replies share their seeds, so a seed names no generation")
    row = look_up(connection, epoch_id, [seed]).get(seed)
    if row is None:
        raise NotFoundError("that seed was never issued in this epoch")
    return api.SeedMessage.model_validate({**epoch._mapping, **row._mapping, "issued_at": iso(row.issued_at)})
