"""Bearer tokens, kept as digests, and the vendors' public keys that go with theirs."""

import hashlib
import secrets
import time
from collections import defaultdict
from dataclasses import dataclass

from sqlalchemy import ColumnElement, Connection, bindparam, delete, insert, or_, select, update

from credid.pipeline.proofs.signing import from_base64, key_id_of
from credid.ttp import api
from credid.ttp.storage.tables import credentials


@dataclass(frozen=True)
class Caller:
    role: api.Role
    name: str
    token_sha256: str


def _digest(token: str) -> str:
    """A fast hash will do: tokens are random, not chosen by people."""
    return hashlib.sha256(token.encode()).hexdigest()


def _held_by(role: api.Role, name: str) -> ColumnElement[bool]:
    return (credentials.c.role == role) & (credentials.c.name == name)


_IN_FORCE = select(credentials).where(
    or_(credentials.c.expires_at.is_(None), credentials.c.expires_at > bindparam("now"))
)
_BY_TOKEN = _IN_FORCE.where(credentials.c.token_sha256 == bindparam("digest"))
_OF_VENDORS = _IN_FORCE.where(credentials.c.role == "vendor")


def issue(
    connection: Connection,
    role: api.Role,
    name: str,
    *,
    key: api.KeyRegistration | None = None,
    lifetime_s: float | None = None,
) -> api.Token:
    token = f"credid_{secrets.token_urlsafe(32)}"
    connection.execute(
        insert(credentials).values(
            token_sha256=_digest(token),
            role=role,
            name=name,
            alg=key.alg if key else None,
            public_key=from_base64(key.public_key) if key else None,
            expires_at=None if lifetime_s is None else time.time() + lifetime_s,
        )
    )
    return api.Token(name=name, token=token)


def identify(connection: Connection, token: str) -> Caller | None:
    row = connection.execute(_BY_TOKEN, {"digest": _digest(token), "now": time.time()}).first()
    return Caller(row.role, row.name, row.token_sha256) if row else None


def is_held(connection: Connection, caller: Caller) -> bool:
    return connection.execute(_BY_TOKEN, {"digest": caller.token_sha256, "now": time.time()}).first() is not None


def names(connection: Connection, role: api.Role) -> list[str]:
    return sorted(connection.scalars(select(credentials.c.name).filter_by(role=role).distinct()))


def is_newest(connection: Connection, caller: Caller) -> bool:
    """False for a credential that has been withdrawn, or lives only on its grace."""
    query = select(credentials.c.expires_at).where(credentials.c.token_sha256 == caller.token_sha256)
    return [row.expires_at for row in connection.execute(query)] == [None]


def withdraw(connection: Connection, role: api.Role, name: str) -> int:
    return connection.execute(delete(credentials).where(_held_by(role, name))).rowcount


def consume(connection: Connection, caller: Caller) -> bool:
    """Use up a one-time token. False if another request was quicker."""
    return connection.execute(delete(credentials).where(credentials.c.token_sha256 == caller.token_sha256)).rowcount > 0


def phase_out(connection: Connection, role: api.Role, name: str, grace_s: float) -> None:
    lasting = _held_by(role, name) & credentials.c.expires_at.is_(None)
    connection.execute(update(credentials).where(lasting).values(expires_at=time.time() + grace_s))


def vendor_keys(connection: Connection) -> dict[str, dict[str, bytes]]:
    """The keys in force, by vendor and key id."""
    keys: dict[str, dict[str, bytes]] = defaultdict(dict)
    for row in connection.execute(_OF_VENDORS, {"now": time.time()}):
        keys[row.name][key_id_of(row.public_key)] = row.public_key
    return dict(keys)
