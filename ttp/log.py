"""The public, append-only Merkle log, as it lies in the database."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from typing import Any

from sqlalchemy import Connection, insert, select, update

from credid.pipeline.errors import InputError
from credid.pipeline.proofs import merkle
from credid.pipeline.proofs.checkpoints import Checkpoint, sign_checkpoint
from credid.pipeline.proofs.signing import SigningKey, to_base64
from credid.pipeline.wire.strict_json import canonical
from credid.pipeline.wire.verdicts import Inclusion
from credid.ttp.storage.database import Lock, hold
from credid.ttp.storage.tables import installation, log_entries, log_nodes
from credid.ttp.times import iso_now

_ENTRIES_PER_PAGE = 1000


def _number(node: merkle.Node) -> int:
    """A node's place in an in-order walk of the tree."""
    level, index = node
    return ((2 * index + 1) << level) - 1


def _load(connection: Connection, ranges: Iterable[merkle.Range]) -> dict[merkle.Node, bytes]:
    wanted = {_number(node): node for start, end in ranges for node in merkle.cover(start, end)}
    rows = connection.execute(select(log_nodes).where(log_nodes.c.number.in_(list(wanted))))
    return {wanted[row.number]: row.hash for row in rows}


def _head(connection: Connection) -> tuple[str, int]:
    row = connection.execute(select(installation)).one()
    return row.origin, row.log_size


def _append(connection: Connection, entries: Sequence[bytes]) -> tuple[str, int, dict[merkle.Node, bytes]]:
    hold(connection, Lock.LOG)
    origin, size = _head(connection)
    frontier = _load(connection, [(0, size)])
    added = merkle.grow(frontier, size, entries)
    connection.execute(insert(log_nodes), [{"number": _number(node), "hash": value} for node, value in added.items()])
    connection.execute(
        insert(log_entries), [{"position": at, "entry": entry.decode()} for at, entry in enumerate(entries, size)]
    )
    connection.execute(update(installation).values(log_size=size + len(entries)))
    return origin, size, frontier | added


def _inclusions(
    nodes: Mapping[merkle.Node, bytes], positions: Iterable[int], origin: str, size: int, key: SigningKey
) -> list[Inclusion]:
    note = sign_checkpoint(Checkpoint(origin, size, merkle.range_hash(nodes, 0, size)), key)
    encoded = cache(lambda start, end: to_base64(merkle.range_hash(nodes, start, end)))
    return [
        Inclusion(index=at, checkpoint=note, proof=[encoded(*part) for part in merkle.inclusion_ranges(at, size)])
        for at in positions
    ]


def record(connection: Connection, kind: str, **facts: Any) -> int:
    """Append a dated note of something that happened, and return its position."""
    return _append(connection, [canonical({"kind": kind, "at": iso_now(), **facts})])[1]


def append_with_proofs(connection: Connection, entries: Sequence[bytes], key: SigningKey) -> list[Inclusion]:
    origin, old_size, nodes = _append(connection, entries)
    size = old_size + len(entries)
    return _inclusions(nodes, range(old_size, size), origin, size, key)


def prove(connection: Connection, position: int, key: SigningKey) -> Inclusion:
    origin, size = _head(connection)
    nodes = _load(connection, [(0, size), *merkle.inclusion_ranges(position, size)])
    return _inclusions(nodes, [position], origin, size, key)[0]


def checkpoint(connection: Connection, key: SigningKey) -> str:
    origin, size = _head(connection)
    return sign_checkpoint(Checkpoint(origin, size, merkle.range_hash(_load(connection, [(0, size)]), 0, size)), key)


def consistency(connection: Connection, old_size: int, size: int) -> list[str]:
    if not 0 <= old_size <= size <= _head(connection)[1]:
        raise InputError("the sizes must be in order, and within the log")
    ranges = merkle.consistency_ranges(old_size, size)
    nodes = _load(connection, ranges)
    return [to_base64(merkle.range_hash(nodes, *part)) for part in ranges]


def entries(connection: Connection, start: int, end: int) -> list[str]:
    position = log_entries.c.position
    query = select(log_entries.c.entry).where(position >= start, position < end).order_by(position)
    return list(connection.scalars(query.limit(_ENTRIES_PER_PAGE)))
