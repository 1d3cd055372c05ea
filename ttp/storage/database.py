"""Transactions that mean the same on SQLite and PostgreSQL."""

import sqlite3
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from enum import IntEnum
from functools import partial
from pathlib import Path
from typing import Any

from alembic import command
from alembic.config import Config
from alembic.util import CommandError
from sqlalchemy import (
    URL,
    ColumnElement,
    Connection,
    Row,
    Select,
    Table,
    create_engine,
    event,
    exc,
    func,
    make_url,
    select,
)
from sqlalchemy.dialects import postgresql, sqlite

from credid.pipeline.errors import SettingsError, UnavailableError

_IN_CLAUSE_SIZE = 5000  # well under either database's limit on parameters
_OLDEST_SQLITE = (3, 35)  # for RETURNING


class Lock(IntEnum):
    """Writers of one kind take turns across replicas. `LOG` is always taken last, so none can deadlock.

    Audits are decided under no such lock, but each under its own row's, taken in the order of their tickets.
    """

    SCHEMA = 0x43524400
    REGISTRY = 0x43524401
    AUDITS = 0x43524402  # for sweeps and heartbeats
    LOG = 0x43524403


def hold(connection: Connection, lock: Lock) -> None:
    """Keep `lock` until the transaction ends. On SQLite a writer already has the whole database."""
    if connection.dialect.name == "postgresql":
        connection.execute(select(func.pg_advisory_xact_lock(int(lock))))


def chunks(values: Sequence[Any]) -> Iterator[Sequence[Any]]:
    return (values[start : start + _IN_CLAUSE_SIZE] for start in range(0, len(values), _IN_CLAUSE_SIZE))


def rows_where_in(
    connection: Connection, query: Select[*tuple[Any, ...]], column: ColumnElement[Any], values: Sequence[Any]
) -> Iterator[Row[*tuple[Any, ...]]]:
    for chunk in chunks(values):
        yield from connection.execute(query.where(column.in_(chunk))).all()


def insert_new(connection: Connection, table: Table, rows: Sequence[dict[str, Any]]) -> None:
    """Rows whose key is taken are left out. Writers that race must pass theirs in one order."""
    if rows:
        dialect = postgresql if connection.dialect.name == "postgresql" else sqlite
        connection.execute(dialect.insert(table).on_conflict_do_nothing(), rows)


def _prepare_postgresql(timeout_ms: int, connection: Any, _: Any) -> None:
    """Or a replica that froze in a transaction would hold every other for ever."""
    with connection.cursor() as cursor:
        for setting in ("lock_timeout", "idle_in_transaction_session_timeout"):
            cursor.execute(f"SET {setting} = {timeout_ms}")
    connection.commit()


def _prepare_sqlite(timeout_ms: int, connection: Any, _: Any) -> None:
    connection.isolation_level = None
    # FULL, because a seed or verdict that was handed out must survive a power cut.
    for pragma in (
        f"busy_timeout={timeout_ms}",
        "journal_mode=WAL",
        "synchronous=FULL",
        "foreign_keys=ON",
        "secure_delete=ON",
    ):
        connection.execute(f"PRAGMA {pragma}")


class Database:
    def __init__(self, url: str | URL, timeout_s: float = 30) -> None:
        try:
            parsed = make_url(url)
            self._is_sqlite = parsed.get_backend_name() == "sqlite"
            if parsed.get_backend_name() not in ("sqlite", "postgresql"):
                raise SettingsError("ttp.database must be an sqlite or postgresql URL")
            options: dict[str, Any] = {"pool_pre_ping": True, "connect_args": {"connect_timeout": 5}}
            self._engine = create_engine(parsed, hide_parameters=True, **({} if self._is_sqlite else options))
        except (exc.ArgumentError, exc.NoSuchModuleError):
            raise SettingsError("ttp.database is not an SQLAlchemy URL, such as postgresql+psycopg://…") from None
        except ModuleNotFoundError as error:
            raise SettingsError(f"ttp.database needs {error.name}: install credid's `postgres` extra") from None
        if self._is_sqlite and sqlite3.sqlite_version_info < _OLDEST_SQLITE:
            raise SettingsError(
                f"this Python has SQLite {'.'.join(map(str, sqlite3.sqlite_version_info))}, and the TTP needs 3.35 or "
                "newer: use a newer Python, or PostgreSQL in ttp.database"
            )
        prepare = _prepare_sqlite if self._is_sqlite else _prepare_postgresql
        event.listen(self._engine, "connect", partial(prepare, max(1, int(1000 * timeout_s))))
        # SQLite's busy handler polls with growing sleeps; a lock hands over at once.
        self._turn = threading.Lock() if self._is_sqlite else nullcontext()

    @contextmanager
    def read(self, *, snapshot: bool = False) -> Iterator[Connection]:
        """With `snapshot`, every query sees the same moment."""
        try:
            with self._engine.connect() as connection:
                if snapshot and self._is_sqlite:
                    connection.exec_driver_sql("BEGIN")
                elif snapshot:
                    connection.execution_options(isolation_level="REPEATABLE READ")
                yield connection
        except (exc.DBAPIError, exc.TimeoutError) as error:
            is_passing = isinstance(error, exc.OperationalError | exc.InterfaceError | exc.TimeoutError)
            if not (is_passing or getattr(error, "connection_invalidated", False)):
                raise
            cause = str(getattr(error, "orig", error)).partition("\n")[0]
            raise UnavailableError(f"the database did not answer ({cause})") from error

    @contextmanager
    def write(self, lock: Lock | None = None) -> Iterator[Connection]:
        with self._turn, self.read() as connection:
            if self._is_sqlite:
                connection.exec_driver_sql("BEGIN IMMEDIATE")
            if lock:
                hold(connection, lock)
            yield connection
            connection.commit()

    def close(self) -> None:
        self._engine.dispose()


def migrate(connection: Connection, revision: str = "head") -> None:
    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(Path(__file__).with_name("migrations")).replace("%", "%%"))
    try:
        command.upgrade(config, revision)
    except CommandError as error:
        raise SettingsError(f"the data comes from a newer version of CredID ({error})") from None
