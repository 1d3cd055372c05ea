"""Witnesses' Ed25519 cosignatures on checkpoints, as C2SP tlog-cosignature has them. No I/O.

A witness cosigns only a checkpoint that extends the last one that it cosigned. So a TTP cannot show a second history
to anyone who requires that witness.
"""

import hashlib
import re
from collections.abc import Collection, Iterable
from contextlib import suppress
from dataclasses import dataclass
from typing import Self

from pydantic import BaseModel

from credid.pipeline.errors import InputError, VerificationError
from credid.pipeline.proofs import merkle
from credid.pipeline.proofs.checkpoints import open_checkpoint
from credid.pipeline.proofs.signing import PublicKeys, SigningKey, from_base64, to_base64, verify_bytes
from credid.pipeline.wire.verdicts import Inclusion

_COSIGNATURE_TYPE = b"\x04"
_NAME = re.compile(r"[!-*,-~]{1,200}")  # no space and no plus


@dataclass(frozen=True)
class WitnessKey:
    name: str
    public_key: bytes

    def __post_init__(self) -> None:
        if not _NAME.fullmatch(self.name):
            raise InputError("a witness's name is up to 200 ASCII characters, with no space and no plus sign")

    @classmethod
    def parse(cls, verifier_key: str) -> Self:
        """From the form NAME+ID+KEY of C2SP signed-note."""
        with suppress(ValueError, VerificationError):
            name, _, encoded = verifier_key.strip().split("+", 2)
            key = cls(name, from_base64(encoded)[1:])
            if len(key.public_key) == 32 and str(key) == verifier_key.strip():
                return key
        raise InputError("that is not a witness's verifier key, as `credid monitor --cosign NAME` prints it")

    @property
    def key_id(self) -> bytes:
        return hashlib.sha256(self.name.encode() + b"\n" + _COSIGNATURE_TYPE + self.public_key).digest()[:4]

    def __str__(self) -> str:
        return f"{self.name}+{self.key_id.hex()}+{to_base64(_COSIGNATURE_TYPE + self.public_key)}"

    def has_cosigned(self, note: str) -> bool:
        for line in note.partition("\n\n")[2].splitlines():
            with suppress(ValueError, VerificationError):
                _, name, encoded = line.split(" ")
                raw = from_base64(encoded)
                if (name, raw[:4]) == (self.name, self.key_id):
                    verify_bytes(self.public_key, raw[12:], _message(note, int.from_bytes(raw[4:12])))
                    return True
        return False


class Testimony(BaseModel):
    """A cosigned checkpoint, and the proof that it extends the log as it was at `old_size`."""

    old_size: int
    checkpoint: str
    proof: list[str]


def _message(note: str, unix_seconds: int) -> bytes:
    body = note.partition("\n\n")[0]
    return f"cosignature/v1\ntime {unix_seconds}\n{body}\n".encode()


def cosign(note: str, name: str, key: SigningKey, unix_seconds: int) -> str:
    """The note with one more signature line."""
    signature = unix_seconds.to_bytes(8) + key.sign_bytes(_message(note, unix_seconds))
    return f"{note}— {name} {to_base64(WitnessKey(name, key.public_key).key_id + signature)}\n"


def verify_witnessed(
    inclusion: Inclusion,
    keys: PublicKeys,
    testimonies: Iterable[Testimony],
    trusted: Collection[WitnessKey],
    quorum: int,
) -> None:
    """Raise unless `quorum` of the `trusted` witnesses have cosigned a log that holds the verified `inclusion`."""
    own = open_checkpoint(inclusion.checkpoint, keys)
    agreed: set[bytes] = set()
    for testimony in testimonies:
        signers = [witness for witness in trusted if witness.has_cosigned(testimony.checkpoint)]
        if testimony.old_size != own.size or not signers:
            continue
        theirs = open_checkpoint(testimony.checkpoint, keys)
        if theirs.origin != own.origin:
            continue
        try:
            proof = [from_base64(node) for node in testimony.proof]
            merkle.verify_consistency(own.size, own.root, theirs.size, theirs.root, proof)
        except VerificationError:
            raise VerificationError(f"it is not in the history that the witness {signers[0].name} saw") from None
        # By key: a cosignature does not cover its witness's name, so one key under two names is one witness.
        agreed.update(witness.public_key for witness in signers)
    if len(agreed) < quorum:
        missing = ", ".join(witness.name for witness in trusted if witness.public_key not in agreed)
        raise VerificationError(f"{len(agreed)} witnesses have cosigned it, and {quorum} must. Missing: {missing}")
