"""One TTP's database, secrets and settings, as every operation receives them."""

import hmac
import secrets

from sqlalchemy import URL, Connection, insert, select

from credid.pipeline.proofs.signing import ALGORITHM, SigningKey, to_base64
from credid.pipeline.runtime.home import Home
from credid.pipeline.runtime.settings import Settings
from credid.pipeline.wire.strict_json import canonical
from credid.ttp import log, signing_keys
from credid.ttp.registry import approvals
from credid.ttp.storage.backup import is_installed
from credid.ttp.storage.database import Database, Lock, migrate
from credid.ttp.storage.tables import installation
from credid.ttp.storage.vault import KEY_BYTES, load_vault


def open_database(home: Home, settings: Settings) -> Database:
    if url := settings.ttp.database.get_secret_value():
        return Database(url, settings.ttp.database_timeout_s)
    home.create()
    home.database_file.touch(mode=0o600)
    return Database(URL.create("sqlite", database=str(home.database_file)), settings.ttp.database_timeout_s)


class Authority:
    def __init__(self, home: Home, settings: Settings) -> None:
        """Open the database, and create or upgrade it as needed."""
        self.settings = settings
        self.database = open_database(home, settings)
        with self.database.write(Lock.SCHEMA) as connection:
            is_new = not is_installed(connection)
            self.vault = load_vault(home, settings.ttp, may_create=is_new)
            migrate(connection)
            if is_new:
                self._install(connection)
            approvals.log_inherited(connection)
            sealed = connection.execute(select(installation.c.sealed_ticket_key)).scalar_one()
            self._ticket_key = self.vault.open(sealed, "tickets")

    def signing_key(self, connection: Connection) -> SigningKey:
        return signing_keys.current_key(connection, self.vault)

    def rotate_signing_key(self) -> None:
        with self.database.write(Lock.REGISTRY) as connection:
            self._add_signing_key(connection)

    def ticket(self, *parts: str) -> str:
        """A name that is the same for the same parts on every replica, and tells outsiders nothing."""
        return hmac.digest(self._ticket_key, canonical(list(parts)), "sha256")[:16].hex()

    def _install(self, connection: Connection) -> None:
        connection.execute(
            insert(installation).values(
                origin=f"credid/{secrets.token_hex(8)}",
                sealed_ticket_key=self.vault.seal(secrets.token_bytes(KEY_BYTES), "tickets"),
                log_size=0,
            )
        )
        self._add_signing_key(connection)

    def _add_signing_key(self, connection: Connection) -> None:
        key = signing_keys.add_key(connection, self.vault)
        log.record(connection, "signing_key", alg=ALGORITHM, public_key=to_base64(key.public_key))
