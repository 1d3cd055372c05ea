"""Seed tables: every epoch that has issued a seed, by description."""

from collections import Counter
from collections.abc import Sequence

from sqlalchemy import Connection, select

from credid.ttp import api
from credid.ttp.authority import Authority
from credid.ttp.bridge import entry_of
from credid.ttp.registry import epochs, models, seeds
from credid.ttp.storage import tables

_EPOCHS = select(*(tables.epochs.c[name] for name in ("id", "issued", "stamp", "withdrawn"))).order_by(
    tables.epochs.c.commitment_index
)


def checker_table(authority: Authority, connection: Connection, entries: Sequence[api.TableEntry]) -> api.CheckerTable:
    threshold = authority.settings.audit.threshold
    return api.CheckerTable(threshold=threshold, tokenizers=models.fingerprints(connection), entries=list(entries))


class SeedTables:
    """Entries are cached until their epoch's stamp changes."""

    def __init__(self, authority: Authority) -> None:
        self._authority = authority
        self._cached: dict[str, api.TableEntry] = {}

    def entries(
        self, connection: Connection, vendor: str | None = None, *, withdrawn_too: bool = False
    ) -> list[api.TableEntry]:
        query = _EPOCHS if vendor is None else _EPOCHS.where(tables.epochs.c.vendor == vendor)
        rows = connection.execute(query).all()
        return [self._entry(connection, row) for row in rows if withdrawn_too or not row.withdrawn]

    def versions(self, connection: Connection) -> Counter[str]:
        """By vendor. An extractor of release 0.1.0 fetches its table only when this grows, so it never falls."""
        versions: Counter[str] = Counter()
        for entry in self.entries(connection, withdrawn_too=True):
            versions[entry.epoch.vendor] += entry.issued
        return versions

    def of(self, vendor: str) -> api.SeedTable:
        with self._authority.database.read(snapshot=True) as connection:
            return api.SeedTable(
                version=sum(entry.issued for entry in self.entries(connection, vendor, withdrawn_too=True)),
                threshold=self._authority.settings.audit.threshold,
                models=[model for model in models.of(connection, vendor) if not model.withdrawn],
                entries=self.entries(connection, vendor),
            )

    def for_checker(self, connection: Connection) -> api.CheckerTable:
        return checker_table(self._authority, connection, self.entries(connection))

    def _entry(self, connection: Connection, row: epochs.EpochRow) -> api.TableEntry:
        entry, stamp = self._cached.get(row.id), row.stamp or ""
        if entry is None or entry.stamp != stamp:
            spec = entry.epoch if entry else epochs.spec_of(epochs.get(connection, row.id), self._authority.vault)
            entry = entry_of(
                spec, row.issued, lambda count: [one.seed for one in seeds.first_issued(connection, row.id, count)]
            )
            self._cached[row.id] = entry = entry.model_copy(update={"stamp": stamp})
        return entry
