"""Epochs: one model's watermark key and parameters, frozen and committed to before the first seed."""

import secrets
import sys
import time
from collections.abc import Mapping
from typing import Any

from sqlalchemy import Connection, Row, case, insert, select, update

from credid.pipeline.proofs.signing import to_base64
from credid.ttp import api, log
from credid.ttp.authority import Authority
from credid.ttp.bridge import ENGINE_SCHEMES, engine_scheme, epoch_of, lanes_of
from credid.ttp.errors import ConflictError, NotFoundError
from credid.ttp.storage.tables import epochs, models
from credid.ttp.storage.vault import KEY_BYTES, Vault
from credid.ttp.times import iso

EpochRow = Row[*tuple[Any, ...]]


def spec_of(row: EpochRow, vault: Vault) -> api.EpochSpec:
    key = vault.open(row.sealed_key, f"epoch/{row.id}")
    return api.EpochSpec.model_validate({**row._mapping, "key": to_base64(key)})


def get(connection: Connection, epoch: str) -> EpochRow:
    row = connection.execute(select(epochs).filter_by(id=epoch)).first()
    if row is None:
        raise NotFoundError(f"there is no epoch {epoch}")
    return row


def capacity(row: EpochRow) -> int:
    """How many replies an epoch may serve. Seeds that are shared never run out."""
    return sys.maxsize if lanes_of(row.scheme, row.params) else api.epoch_capacity(row.bits)


def close_open(connection: Connection, **which: str) -> None:
    connection.execute(update(epochs).filter_by(closed_at=None, **which).values(closed_at=time.time()))


def note_exposure(connection: Connection, since: float, **which: str) -> None:
    """A key is exposed from the earliest time that anyone has named, and not from before it was made."""
    from_then = case((epochs.c.opened_at > since, epochs.c.opened_at), else_=since)
    earlier = epochs.c.exposed_at.is_(None) | (epochs.c.exposed_at > from_then)
    connection.execute(update(epochs).filter_by(**which).where(earlier).values(exposed_at=from_then))


def with_room(authority: Authority, connection: Connection, vendor: str, model: str, version: str) -> EpochRow:
    """The model's open epoch, which is a new one if the last is full, old or closed."""
    name = {"vendor": vendor, "model": model, "version": version}
    row = _open_one(connection, name)
    max_age_s = authority.settings.audit.epoch_days * 86_400
    is_usable = row is not None and row.scheme not in ENGINE_SCHEMES and row.issued < capacity(row)
    if row is not None and is_usable and time.time() - row.opened_at < max_age_s:
        return row
    registered = _registered(connection, name)
    if registered["scheme"] in ENGINE_SCHEMES:
        raise ConflictError(f"that model is enrolled with {registered['scheme']}'s own mark, which takes no seeds")
    return _open(authority, connection, registered, secrets.token_bytes(KEY_BYTES))


def open_for_engine(authority: Authority, connection: Connection, name: Mapping[str, str], brought: str | None) -> None:
    """An engine asks for no seeds, so its epoch opens at enrolment, and lasts until its key or settings change."""
    registered, key = _registered(connection, name), secrets.token_bytes(KEY_BYTES)
    if scheme := engine_scheme(registered["scheme"]):
        sealed = registered | {"params": scheme.with_key(registered["params"], key, brought)}
        row = _open(authority, connection, sealed, key)
        if scheme.mark_of(epoch_of(spec_of(row, authority.vault))).is_guessable():
            note_exposure(connection, row.opened_at, id=row.id)


def open_spec(authority: Authority, connection: Connection, name: Mapping[str, str]) -> api.EpochSpec | None:
    row = _open_one(connection, name)
    return spec_of(row, authority.vault) if row else None


def _open_one(connection: Connection, name: Mapping[str, str]) -> EpochRow | None:
    return connection.execute(select(epochs).filter_by(closed_at=None, **name)).first()


def _registered(connection: Connection, name: Mapping[str, str]) -> dict[str, Any]:
    registered = connection.execute(select(models).filter_by(**name)).mappings().first()
    if registered is None:
        raise NotFoundError(f"{name['vendor']} has not registered that model and version")
    if registered["withdrawn"]:
        raise ConflictError("the operator has withdrawn that model and version, so its marks would not be read")
    return dict(registered)


def _open(authority: Authority, connection: Connection, registered: dict[str, Any], key: bytes) -> EpochRow:
    name = {part: registered[part] for part in ("vendor", "model", "version")}
    close_open(connection, **name)
    spec = api.EpochSpec.model_validate({**registered, "id": secrets.token_hex(16), "key": to_base64(key)})
    position = log.record(connection, "epoch", epoch=spec.id, **name, alg="SHA-256", commitment=spec.commitment())
    connection.execute(
        insert(epochs).values(
            **registered,
            id=spec.id,
            sealed_key=authority.vault.seal(key, f"epoch/{spec.id}"),
            issued=0,
            opened_at=time.time(),
            commitment_index=position,
        )
    )
    return get(connection, spec.id)


def describe(connection: Connection) -> list[api.EpochInfo]:
    def state(row: EpochRow) -> str:
        return "open" if row.closed_at is None else "closed" if row.disclosure_index is None else "disclosed"

    rows = connection.execute(select(epochs).order_by(epochs.c.commitment_index))
    return [
        api.EpochInfo.model_validate(
            {**row._mapping, "state": state(row), "exposed_at": row.exposed_at and iso(row.exposed_at)}
        )
        for row in rows
    ]
