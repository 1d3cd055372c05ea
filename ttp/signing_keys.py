"""The TTP's own keys. The newest signs; all stay published, so that old verdicts verify."""

from sqlalchemy import Connection, func, insert, select

from credid.pipeline.proofs.keyring import KeySet, PublicKey
from credid.pipeline.proofs.signing import ALGORITHM, SigningKey, key_id_of, to_base64
from credid.ttp.storage.tables import signing_keys
from credid.ttp.storage.vault import Vault


def add_key(connection: Connection, vault: Vault) -> SigningKey:
    key = SigningKey.generate()
    connection.execute(
        insert(signing_keys).values(
            number=connection.execute(select(func.count()).select_from(signing_keys)).scalar_one(),
            alg=ALGORITHM,
            public_key=key.public_key,
            sealed_private_key=vault.seal(key.private_bytes(), f"signing/{key.key_id}"),
        )
    )
    return key


_NEWEST = select(signing_keys).order_by(signing_keys.c.number.desc()).limit(1)


def current_key(connection: Connection, vault: Vault) -> SigningKey:
    """Read each time, since another replica may have rotated it."""
    row = connection.execute(_NEWEST).one()
    return SigningKey(vault.open(row.sealed_private_key, f"signing/{key_id_of(row.public_key)}"))


def public_keys(connection: Connection) -> KeySet:
    rows = connection.execute(select(signing_keys).order_by(signing_keys.c.number))
    return KeySet(
        keys=[
            PublicKey(key_id=key_id_of(row.public_key), public_key=to_base64(row.public_key), alg=row.alg)
            for row in rows
        ]
    )
