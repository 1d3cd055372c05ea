"""The operator's leave to take a vendor's word: for a scheme that the TTP cannot recompute, or for a key of its own."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

from sqlalchemy import Connection, delete, insert, select, update

from credid.pipeline.errors import InputError
from credid.ttp import api, log
from credid.ttp.bridge import ENGINE_SCHEMES, RECOMPUTED_SCHEMES, rests_on_the_vendor
from credid.ttp.errors import ConflictError
from credid.ttp.storage.tables import approvals


def by_vendor(connection: Connection) -> dict[str, list[str]]:
    schemes: dict[str, list[str]] = defaultdict(list)
    for row in connection.execute(select(approvals).order_by(approvals.c.scheme)):
        schemes[row.vendor].append(row.scheme)
    return schemes


def decide(connection: Connection, vendor: str, approval: api.Approval) -> None:
    """The vendor need not be enrolled yet. Saying the same again changes nothing."""
    name = {"vendor": vendor, "scheme": approval.scheme}
    is_needless = approval.scheme in RECOMPUTED_SCHEMES - ENGINE_SCHEMES
    if is_needless and not approval.approved:
        raise InputError(f"the TTP recomputes {approval.scheme} itself, so there is no approval to take back")
    if is_needless or approval.approved == (approval.scheme in by_vendor(connection)[vendor]):
        return
    position = log.record(connection, "approval" if approval.approved else "disapproval", **name)
    if approval.approved:
        connection.execute(insert(approvals).values(**name, log_index=position))
    else:
        connection.execute(delete(approvals).filter_by(**name))


def require(connection: Connection, vendor: str, scheme: str, params: Mapping[str, Any]) -> None:
    if rests_on_the_vendor(scheme, params) and scheme not in by_vendor(connection)[vendor]:
        why = f"the TTP cannot recompute the scheme {scheme}"
        if scheme in ENGINE_SCHEMES:
            why = "a key that the TTP did not draw is the vendor's word (leave it out of the config, and the TTP will)"
        raise ConflictError(f"{why}, so its operator must first approve it: `credid vendor approve {vendor} {scheme}`")


def log_inherited(connection: Connection) -> None:
    """Those that an upgrade found in use."""
    for row in connection.execute(select(approvals).filter_by(log_index=None)).all():
        name = {"vendor": row.vendor, "scheme": row.scheme}
        position = log.record(connection, "approval", **name, inherited=True)
        connection.execute(update(approvals).filter_by(**name).values(log_index=position))
