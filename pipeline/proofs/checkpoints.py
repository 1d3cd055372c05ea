"""Signed tree heads, as C2SP tlog-checkpoint bodies in signed-note envelopes."""

import hashlib
import re
from dataclasses import dataclass

from credid.pipeline.errors import VerificationError
from credid.pipeline.proofs.signing import PublicKeys, SigningKey, UnknownKeyError, from_base64, to_base64, verify_bytes

_ED25519_TYPE = b"\x01"
_NOTE = re.compile(
    r"(?P<body>(?P<origin>\S+)\n(?P<size>0|[1-9][0-9]{0,18})\n(?P<root>\S+)\n)\n(?P<lines>(— \S+ \S+\n)+)"
)


@dataclass(frozen=True)
class Checkpoint:
    origin: str
    size: int
    root: bytes


def _key_hint(name: str, public_key: bytes) -> bytes:
    return hashlib.sha256(name.encode() + b"\n" + _ED25519_TYPE + public_key).digest()[:4]


def sign_checkpoint(checkpoint: Checkpoint, key: SigningKey) -> str:
    body = f"{checkpoint.origin}\n{checkpoint.size}\n{to_base64(checkpoint.root)}\n"
    signature = _key_hint(checkpoint.origin, key.public_key) + key.sign_bytes(body.encode())
    return f"{body}\n— {checkpoint.origin} {to_base64(signature)}\n"


def open_checkpoint(note: str, keys: PublicKeys) -> Checkpoint:
    """Read an unverified note. Signatures of others, such as witnesses, are passed over."""
    parts = _NOTE.fullmatch(note)
    if parts is None:
        raise VerificationError("the checkpoint is not a signed note")
    origin = parts["origin"]
    trusted = {_key_hint(origin, public_key): public_key for public_key in keys.values()}
    for line in parts["lines"].splitlines():
        _, name, encoded = line.split(" ")
        signature = from_base64(encoded)
        if name == origin and signature[:4] in trusted:
            verify_bytes(trusted[signature[:4]], signature[4:], parts["body"].encode())
            return Checkpoint(origin, int(parts["size"]), from_base64(parts["root"]))
    raise UnknownKeyError("the checkpoint is signed by a key that is not trusted")
