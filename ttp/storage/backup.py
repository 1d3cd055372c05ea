"""Backups: gzipped JSON Lines of the lasting tables, from one snapshot. Secrets stay encrypted.

The format does not depend on the database, so a backup also moves an installation from SQLite to PostgreSQL.
"""

import gzip
import json
import os
import zlib
from collections.abc import Iterator
from itertools import groupby, islice
from pathlib import Path
from typing import Any

from alembic.runtime.migration import MigrationContext
from sqlalchemy import Connection, LargeBinary, MetaData, insert, inspect, select

from credid.pipeline.errors import InputError
from credid.pipeline.proofs.signing import from_base64, to_base64
from credid.ttp.errors import ConflictError
from credid.ttp.storage import tables
from credid.ttp.storage.database import Database, Lock, migrate
from credid.ttp.storage.vault import Vault

_FORMAT = "credid-backup-1"
_ROWS_AT_ONCE = 1000


def is_installed(connection: Connection) -> bool:
    return inspect(connection).has_table(tables.installation.name)


def back_up(database: Database, path: Path) -> int:
    """Write a new file, and return the number of rows in it."""
    if path.exists():
        raise InputError(f"{path} exists; a backup never replaces a file")
    draft, count = path.with_name(path.name + ".partial"), 0
    with database.read(snapshot=True) as connection:
        if not is_installed(connection):
            raise InputError("the database is empty: is this the right home?")
        draft.touch(mode=0o600)
        stored = MetaData()
        stored.reflect(connection)
        with gzip.open(draft, "wt", encoding="utf-8") as file:
            revision = MigrationContext.configure(connection).get_current_revision()
            print(json.dumps({"format": _FORMAT, "revision": revision}), file=file)
            for table in (stored.tables[table.name] for table in tables.LASTING if table.name in stored.tables):
                for row in connection.execute(select(table).execution_options(yield_per=_ROWS_AT_ONCE)).mappings():
                    print(json.dumps([table.name, dict(row)], default=to_base64), file=file)
                    count += 1
    with draft.open("rb") as written:
        os.fsync(written.fileno())
    draft.replace(path)
    return count


def _lines(path: Path) -> Iterator[Any]:
    try:
        with gzip.open(path, "rt", encoding="utf-8") as file:
            yield from map(json.loads, file)
    except (gzip.BadGzipFile, EOFError, ValueError, zlib.error) as error:
        raise InputError(f"{path} is not a whole CredID backup ({error})") from None


def restore(database: Database, vault: Vault, path: Path) -> int:
    """Fill an empty database, all or nothing, and return the number of rows."""
    lines, count = _lines(path), 0
    header = next(lines, None)
    if not isinstance(header, dict) or header.get("format") != _FORMAT:
        raise InputError(f"{path} is not a CredID backup")
    with database.write(Lock.SCHEMA) as connection:
        if is_installed(connection):
            raise ConflictError("the database is in use already; restore into an empty one")
        migrate(connection, header["revision"])
        stored = MetaData()
        stored.reflect(connection)
        for name, group in groupby(lines, key=lambda line: line[0]):
            table = stored.tables[name]
            binary = [column.name for column in table.columns if isinstance(column.type, LargeBinary)]
            while rows := [row for _, row in islice(group, _ROWS_AT_ONCE)]:
                for row in rows:
                    row.update({column: from_base64(row[column]) for column in binary if row[column] is not None})
                connection.execute(insert(table), rows)
                count += len(rows)
        migrate(connection)
        # Found now, a wrong master key undoes the restore and can be put right.
        vault.open(connection.execute(select(tables.installation.c.sealed_ticket_key)).scalar_one(), "tickets")
    return count
