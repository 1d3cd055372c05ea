"""Seed tables: every epoch that has issued a seed, by description."""

from collections.abc import Sequence

from sqlalchemy import Connection, select

from credid.ttp import api
from credid.ttp.authority import Authority
from credid.ttp.bridge import entry_of
from credid.ttp.registry import epochs, models, seeds
from credid.ttp.storage import tables

_ISSUED = select(tables.epochs.c.id, tables.epochs.c.issued).order_by(tables.epochs.c.commitment_index)


def checker_table(authority: Authority, connection: Connection, entries: Sequence[api.TableEntry]) -> api.CheckerTable:
    tokenizers = models.fingerprints(connection)
    return api.CheckerTable(
        version=sum(entry.issued for entry in entries) + len(tokenizers),
        threshold=authority.settings.audit.threshold,
        tokenizers=tokenizers,
        entries=list(entries),
    )


class SeedTables:
    """Entries are cached until their epoch issues again."""

    def __init__(self, authority: Authority) -> None:
        self._authority = authority
        self._cached: dict[str, tuple[int, api.TableEntry]] = {}

    def entries(self, connection: Connection, vendor: str | None = None) -> list[api.TableEntry]:
        query = _ISSUED if vendor is None else _ISSUED.where(tables.epochs.c.vendor == vendor)
        return [self._entry(connection, row.id, row.issued) for row in connection.execute(query).all()]

    def of(self, vendor: str) -> api.SeedTable:
        with self._authority.database.read() as connection:
            entries = self.entries(connection, vendor)
            return api.SeedTable(
                version=sum(entry.issued for entry in entries),
                threshold=self._authority.settings.audit.threshold,
                models=models.of(connection, vendor),
                entries=entries,
            )

    def for_checker(self, connection: Connection) -> api.CheckerTable:
        return checker_table(self._authority, connection, self.entries(connection))

    def _entry(self, connection: Connection, epoch: str, issued: int) -> api.TableEntry:
        served, old = self._cached.get(epoch, (0, None))
        if old is None or served != issued:

            def first_seeds(count: int) -> list[str]:
                if old and old.earliest and count == len(old.earliest):
                    return old.earliest
                return [row.seed for row in seeds.first_issued(connection, epoch, count)]

            spec = old.epoch if old else epochs.spec_of(epochs.get(connection, epoch), self._authority.vault)
            old = entry_of(spec, issued, first_seeds)
            self._cached[epoch] = issued, old
        return old
