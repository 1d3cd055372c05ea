"""The TTP hands on its witnesses' cosignatures. Which of them to trust is each verifier's own choice."""

from sqlalchemy import Connection, delete, select, update

from credid.pipeline.errors import InputError
from credid.pipeline.proofs.checkpoints import open_checkpoint
from credid.pipeline.proofs.cosignatures import Testimony, WitnessKey
from credid.ttp import api, log, signing_keys
from credid.ttp.errors import NotFoundError
from credid.ttp.storage.database import insert_new
from credid.ttp.storage.tables import witnesses


def add(connection: Connection, verifier_key: str, vendor: str | None = None) -> None:
    """A vendor has one, under its own name."""
    key = WitnessKey.parse(verifier_key)
    if vendor and key.name != vendor:
        raise InputError("a vendor's witness bears the vendor's name")
    if any(one.verifier_key == str(key) for one in describe(connection)):
        return
    if vendor:
        remove(connection, vendor=vendor)
    insert_new(connection, witnesses, [{"verifier_key": str(key), "vendor": vendor, "size": 0}])
    log.record(connection, "witness", verifier_key=str(key), vendor=vendor)


def remove(connection: Connection, **which: str) -> int:
    gone = connection.scalars(delete(witnesses).filter_by(**which).returning(witnesses.c.verifier_key)).all()
    for verifier_key in gone:
        log.record(connection, "witness_removal", verifier_key=verifier_key)
    return len(gone)


def describe(connection: Connection) -> list[api.WitnessInfo]:
    rows = connection.execute(select(witnesses).order_by(witnesses.c.verifier_key)).mappings()
    return [api.WitnessInfo.model_validate(dict(row)) for row in rows]


def signers_of(connection: Connection, note: str) -> tuple[list[str], int]:
    """The known witnesses that have cosigned an unverified note of this log's, and its size."""
    size = open_checkpoint(note, signing_keys.public_keys(connection).by_id()).size
    known = (one.verifier_key for one in describe(connection))
    if signers := [key for key in known if WitnessKey.parse(key).has_cosigned(note)]:
        return signers, size
    raise NotFoundError("no witness that it knows has cosigned this: its operator adds one with `credid witness add`")


def keep(connection: Connection, note: str, signers: list[str], size: int) -> None:
    """Anyone may bring a cosignature, so an old one never takes the place of a newer."""
    newer = witnesses.c.verifier_key.in_(signers) & (witnesses.c.size < size)
    connection.execute(update(witnesses).where(newer).values(size=size, checkpoint=note))


def testimonies(connection: Connection, old_size: int) -> list[Testimony]:
    rows = connection.execute(select(witnesses).where(witnesses.c.size >= max(old_size, 1))).all()
    return [
        Testimony(old_size=old_size, checkpoint=row.checkpoint, proof=log.consistency(connection, old_size, row.size))
        for row in rows
    ]
