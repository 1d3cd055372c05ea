"""Secrets at rest: AES-256-GCM under the master key, bound to the place where each belongs."""

import secrets

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from credid.pipeline.errors import SettingsError, VerificationError
from credid.pipeline.proofs.signing import from_base64, to_base64
from credid.pipeline.runtime.home import Home, write_private
from credid.pipeline.runtime.settings import TTPSettings

_ALGORITHM = "A256GCM"
_NONCE_BYTES = 12
KEY_BYTES = 32


class Vault:
    def __init__(self, master_key: bytes) -> None:
        self._cipher = AESGCM(master_key)

    def seal(self, secret: bytes, place: str) -> str:
        nonce = secrets.token_bytes(_NONCE_BYTES)
        return f"{_ALGORITHM}:{to_base64(nonce + self._cipher.encrypt(nonce, secret, place.encode()))}"

    def open(self, sealed: str, place: str) -> bytes:
        algorithm, _, encoded = sealed.partition(":")
        if algorithm != _ALGORITHM:
            raise SettingsError(f"a secret is encrypted with {algorithm}, which this version does not know")
        raw = from_base64(encoded)
        try:
            return self._cipher.decrypt(raw[:_NONCE_BYTES], raw[_NONCE_BYTES:], place.encode())
        except InvalidTag:
            raise SettingsError("the master key is not the one that this data was encrypted with") from None


def load_vault(home: Home, ttp: TTPSettings, *, may_create: bool) -> Vault:
    """`may_create` is for an empty database only: a new key would open nothing in a used one."""
    path = ttp.master_key_file or home.master_key_file
    encoded = ttp.master_key.get_secret_value()
    if not encoded:
        if not path.exists():
            if not may_create:
                raise SettingsError(f"the master key is missing: put it at {path}, or set ttp.master_key")
            write_private(path, to_base64(secrets.token_bytes(KEY_BYTES)) + "\n")
        encoded = path.read_text(encoding="utf-8-sig", errors="replace")
    try:
        master_key = from_base64(encoded.strip())
    except VerificationError:
        master_key = b""
    if len(master_key) != KEY_BYTES:
        raise SettingsError("the master key must be 32 bytes in base64, as from `openssl rand -base64 32`")
    return Vault(master_key)
