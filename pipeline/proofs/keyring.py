"""The TTP's public keys, kept in the home so that verdicts can be checked offline."""

import time
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import TypeVar

from pydantic import BaseModel, ValidationError

from credid.pipeline.errors import InputError, describe_invalid
from credid.pipeline.proofs.signing import ALGORITHM, PublicKeys, UnknownKeyError, from_base64
from credid.pipeline.runtime.home import Home, write_private
from credid.pipeline.runtime.settings import TTPSettings
from credid.pipeline.runtime.web import Connection
from credid.pipeline.wire.encodings import decode_text

Checked = TypeVar("Checked")
_REFRESH_PAUSE_S = 0.1


class PublicKey(BaseModel):
    key_id: str
    public_key: str
    alg: str = ALGORITHM


class KeySet(BaseModel):
    """The answer of `GET /v1/keys`, oldest key first."""

    keys: list[PublicKey]

    def by_id(self) -> dict[str, bytes]:
        return {key.key_id: from_base64(key.public_key) for key in self.keys if key.alg == ALGORITHM}


def read_keys(path: Path) -> dict[str, bytes]:
    try:
        return KeySet.model_validate_json(decode_text(path.read_bytes())).by_id()
    except FileNotFoundError:
        raise InputError(f"there are no public keys at {path}: run `credid keys`, or name a file with --keys") from None
    except ValidationError as error:
        raise InputError(f"{path} is not an answer of GET /v1/keys ({describe_invalid(error)})") from None


def fetch_keys(ttp: TTPSettings) -> KeySet:
    with closing(Connection(ttp)) as connection:
        return KeySet.model_validate_json(connection.call("GET", "/v1/keys"))


def save_keys(home: Home, keys: KeySet) -> None:
    write_private(home.keys_file, keys.model_dump_json(indent=2) + "\n")


class Keyring:
    """The home's keys, fetched again from the TTP when something is signed by a newer one."""

    def __init__(self, home: Home, ttp: TTPSettings) -> None:
        self._home, self._ttp = home, ttp
        self._keys = read_keys(home.keys_file) if home.keys_file.exists() else {}
        self._refreshed_at = -_REFRESH_PAUSE_S

    def check(self, verify: Callable[[PublicKeys], Checked]) -> Checked:
        try:
            return verify(self._keys)
        except UnknownKeyError:
            if not self._ttp.url:
                raise
        # Waiting, not skipping: a flood of forgeries must not hide a real new key, nor flood the TTP.
        time.sleep(max(0.0, self._refreshed_at + _REFRESH_PAUSE_S - time.monotonic()))
        fetched = fetch_keys(self._ttp)
        self._refreshed_at = time.monotonic()
        if fetched.by_id() != self._keys:
            self._keys = fetched.by_id()
            save_keys(self._home, fetched)
        return verify(self._keys)
