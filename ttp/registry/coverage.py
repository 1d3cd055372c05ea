"""Which models an audit would find, and since when: what an `unmarked` verdict speaks of."""

from collections import defaultdict

from sqlalchemy import Connection, select

from credid.ttp import api
from credid.ttp.bridge import RECOMPUTED_SCHEMES, rests_on_the_vendor
from credid.ttp.registry import vendors
from credid.ttp.registry.epochs import EpochRow
from credid.ttp.storage.tables import epochs
from credid.ttp.times import iso, iso_now


def _obstacle(vendor: api.VendorInfo, model: api.EnrolledModel, attested: set[str]) -> str | None:
    if model.withdrawn:
        return "the model has been withdrawn"
    if attested - RECOMPUTED_SCHEMES and not vendor.active:
        return "the vendor has left, and only it could read this mark"
    if attested and vendor.standing == "suspended":
        return "the vendor is suspended, and this mark rests on its word"
    return None if attested <= set(vendor.approved_schemes) else "its scheme is no longer approved"


def describe(connection: Connection) -> api.Coverage:
    opened: dict[tuple[str, str, str], list[EpochRow]] = defaultdict(list)
    for row in connection.execute(select(epochs).order_by(epochs.c.commitment_index)):
        opened[row.vendor, row.model, row.version].append(row)
    covered = []
    for vendor in vendors.describe(connection):
        for model in vendor.models:
            own = opened[vendor.vendor, model.model, model.version]
            attested = {row.scheme for row in own if rests_on_the_vendor(row.scheme, row.params)}
            attested |= {model.scheme} - RECOMPUTED_SCHEMES
            covered.append(
                api.Covered(
                    vendor=vendor.vendor,
                    model=model.model,
                    version=model.version,
                    since=iso(own[0].opened_at) if own else None,
                    assurance="attested" if attested else "recomputed",
                    obstacle=_obstacle(vendor, model, attested),
                )
            )
    return api.Coverage(at=iso_now(), models=covered)
