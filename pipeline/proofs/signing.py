"""Ed25519 signatures on JSON documents: over the RFC 8785 form, without the `signature` member."""

from __future__ import annotations

import base64
import hashlib
from collections.abc import Mapping
from typing import Any, Final

from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey

from credid.pipeline.errors import InputError, VerificationError
from credid.pipeline.wire.strict_json import canonical

ALGORITHM: Final = "Ed25519"

PublicKeys = Mapping[str, bytes]
"""Raw public keys by key id."""


def to_base64(raw: bytes) -> str:
    return base64.b64encode(raw).decode()


def from_base64(text: str) -> bytes:
    """Decode, refusing every spelling but the standard one, so that no changed byte goes unnoticed."""
    try:
        raw = base64.b64decode(text, validate=True)
    except ValueError:
        raise VerificationError("a value is not base64") from None
    if to_base64(raw) != text:
        raise VerificationError("a value is not in standard base64")
    return raw


def key_id_of(public_key: bytes) -> str:
    return hashlib.sha256(public_key).hexdigest()[:32]


class SigningKey:
    def __init__(self, private_bytes: bytes) -> None:
        self._key = Ed25519PrivateKey.from_private_bytes(private_bytes)
        self.public_key = self._key.public_key().public_bytes_raw()
        self.key_id = key_id_of(self.public_key)

    @classmethod
    def generate(cls) -> SigningKey:
        return cls(Ed25519PrivateKey.generate().private_bytes_raw())

    def private_bytes(self) -> bytes:
        return self._key.private_bytes_raw()

    def sign_bytes(self, message: bytes) -> bytes:
        return self._key.sign(message)

    def sign(self, document: Mapping[str, Any]) -> dict[str, Any]:
        """The document with its `signature` member added."""
        value = to_base64(self.sign_bytes(canonical(document)))
        return {**document, "signature": {"alg": ALGORITHM, "key_id": self.key_id, "value": value}}


class UnknownKeyError(VerificationError):
    """The signer is not among the trusted keys, which may be out of date."""


def verify_bytes(public_key: bytes, signature: bytes, message: bytes) -> None:
    try:
        Ed25519PublicKey.from_public_bytes(public_key).verify(signature, message)
    except (InvalidSignature, ValueError):
        raise VerificationError("the signature does not match the content") from None


def verify_signature(document: Any, keys: PublicKeys) -> None:
    """Check an unverified document against the trusted `keys`, or raise `VerificationError`."""
    match document:
        case {"signature": {"alg": str(algorithm), "key_id": str(key_id), "value": str(value), **extra}} if not extra:
            pass
        case _:
            raise VerificationError("there is no well-formed signature")
    if algorithm != ALGORITHM:
        raise VerificationError(f"the signature algorithm is not {ALGORITHM}")
    if key_id not in keys:
        raise UnknownKeyError("it is signed by a key that is not trusted")
    try:
        message = canonical({name: member for name, member in document.items() if name != "signature"})
    except InputError as error:
        raise VerificationError(str(error)) from None
    verify_bytes(keys[key_id], from_base64(value), message)
