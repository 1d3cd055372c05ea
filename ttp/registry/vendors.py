"""Vendors join, change keys, lose and regain standing, and leave. Each step goes in the public log."""

import secrets
import time

from sqlalchemy import Connection, insert, select, update

from credid.pipeline.errors import InputError
from credid.ttp import api, log
from credid.ttp.authority import Authority
from credid.ttp.errors import ConflictError, NotFoundError
from credid.ttp.registry import approvals, credentials, epochs, models, witnesses
from credid.ttp.storage.database import Lock
from credid.ttp.storage.tables import vendors
from credid.ttp.storage.vault import KEY_BYTES
from credid.ttp.times import iso

_INVITATION_S = 7 * 86_400
# Processes that still run on the old key, and its records still on the topics, get this long.
_OLD_KEY_GRACE_S = 86_400


def invite(authority: Authority, vendor: str) -> api.Token:
    """Inviting a known vendor lets it in again with a new key, and keeps its epochs and standing."""
    with authority.database.write(Lock.REGISTRY) as connection:
        credentials.withdraw(connection, "invitee", vendor)
        return credentials.issue(connection, "invitee", vendor, lifetime_s=_INVITATION_S)


def enrol(authority: Authority, invitee: credentials.Caller, enrolment: api.Enrolment) -> api.Token:
    vendor, model = invitee.name, models.check(enrolment.model)
    with authority.database.write(Lock.REGISTRY) as connection:
        if not credentials.consume(connection, invitee):
            raise ConflictError("the invitation has been used")
        token = _add_key(connection, vendor, enrolment.key, "enrolment")
        if not connection.execute(update(vendors).where(vendors.c.name == vendor).values(active=True)).rowcount:
            sealed_xi = authority.vault.seal(secrets.token_bytes(KEY_BYTES), f"xi/{vendor}")
            connection.execute(insert(vendors).values(name=vendor, sealed_xi=sealed_xi, active=True, standing="good"))
        models.register(authority, connection, vendor, model)
        return token


def rotate_key(authority: Authority, caller: credentials.Caller, key: api.KeyRegistration) -> api.Token:
    with authority.database.write(Lock.REGISTRY) as connection:
        # Otherwise whoever stole the old key could follow its owner to a new one.
        if not credentials.is_newest(connection, caller):
            raise ConflictError("this key has been replaced, so it cannot name another; ask for a new invitation")
        return _add_key(connection, caller.name, key, "vendor_key")


def _add_key(connection: Connection, vendor: str, key: api.KeyRegistration, kind: str) -> api.Token:
    credentials.phase_out(connection, "vendor", vendor, _OLD_KEY_GRACE_S)
    log.record(connection, kind, vendor=vendor, **key.model_dump())
    return credentials.issue(connection, "vendor", vendor, key=key)


def _change(
    connection: Connection, vendor: str, kind: str, facts: dict[str, str] | None = None, **values: object
) -> None:
    # The log's lock comes before the row's, as a suspension may come at any point in a vote.
    log.record(connection, kind, vendor=vendor, **(facts or {}))
    if not connection.execute(update(vendors).where(vendors.c.name == vendor).values(values)).rowcount:
        raise NotFoundError(f"no vendor is named {vendor}")


def dismiss(authority: Authority, vendor: str, *, revoked: bool, exposed_since: float | None = None) -> None:
    """End a vendor's access, and close its epochs.

    A revoked vendor is expected back, so audits still ask it, and say that it was silent. A retired one is not asked.
    A stolen token fetches the keys of closed epochs too, so a revocation marks them all as exposed.
    """
    since = time.time() if exposed_since is None else exposed_since
    if since > time.time():
        raise InputError("the keys cannot have been exposed at a time that is still to come")
    with authority.database.write(Lock.REGISTRY) as connection:
        if revoked:
            _change(connection, vendor, "revocation", {"exposed_since": iso(since)}, active=vendors.c.active)
            epochs.note_exposure(connection, since, vendor=vendor)
        else:
            _change(connection, vendor, "retirement", active=False)
        credentials.withdraw(connection, "vendor", vendor)
        credentials.withdraw(connection, "invitee", vendor)
        witnesses.remove(connection, vendor=vendor)
        epochs.close_open(connection, vendor=vendor)


def suspend(connection: Connection, vendor: str) -> None:
    _change(connection, vendor, "suspension", standing="suspended")


def restore(authority: Authority, vendor: str) -> None:
    with authority.database.write(Lock.AUDITS) as connection:
        _change(connection, vendor, "restoration", standing="good")


def active_names(connection: Connection) -> list[str]:
    return list(connection.scalars(select(vendors.c.name).where(vendors.c.active).order_by(vendors.c.name)))


def suspended_names(connection: Connection) -> set[str]:
    return set(connection.scalars(select(vendors.c.name).where(vendors.c.standing == "suspended")))


def describe(connection: Connection) -> list[api.VendorInfo]:
    approved = approvals.by_vendor(connection)
    return [
        api.VendorInfo(
            vendor=row.name,
            active=row.active,
            standing=row.standing,
            models=models.of(connection, row.name),
            approved_schemes=approved[row.name],
        )
        for row in connection.execute(select(vendors).order_by(vendors.c.name)).all()
    ]
