"""The schema. Times are Unix seconds, and `sealed_` columns are encrypted under the master key. No table holds text."""

from sqlalchemy import (
    JSON,
    BigInteger,
    Boolean,
    Column,
    Double,
    ForeignKey,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    Table,
    Text,
    UniqueConstraint,
    false,
)

metadata = MetaData()

# What lasts: losing these would orphan marked text, or fork the log.

installation = Table(
    "installation",
    metadata,
    Column("origin", Text, primary_key=True),
    Column("sealed_ticket_key", Text, nullable=False),
    Column("log_size", BigInteger, nullable=False),
)

signing_keys = Table(
    "signing_keys",
    metadata,
    Column("number", Integer, primary_key=True, autoincrement=False),
    Column("alg", Text, nullable=False),
    Column("public_key", LargeBinary, nullable=False),
    Column("sealed_private_key", Text, nullable=False),
)

credentials = Table(
    "credentials",
    metadata,
    Column("token_sha256", Text, primary_key=True),
    Column("role", Text, nullable=False),
    Column("name", Text, nullable=False),
    Column("alg", Text),
    Column("public_key", LargeBinary),
    Column("expires_at", Double),
)

vendors = Table(
    "vendors",
    metadata,
    Column("name", Text, primary_key=True),
    Column("sealed_xi", Text, nullable=False),
    Column("active", Boolean, nullable=False),
    Column("standing", Text, nullable=False),
)

tokenizers = Table(
    "tokenizers",
    metadata,
    Column("fingerprint", Text, primary_key=True),
    Column("serialised", Text, nullable=False),
    Column("outline", Text),
)

approvals = Table(
    "approvals",
    metadata,
    Column("vendor", Text, primary_key=True),
    Column("scheme", Text, primary_key=True),
    Column("log_index", BigInteger),  # null for one that an upgrade found in use, until it is logged
)

models = Table(
    "models",
    metadata,
    Column("vendor", Text, ForeignKey("vendors.name"), primary_key=True),
    Column("model", Text, primary_key=True),
    Column("version", Text, primary_key=True),
    Column("scheme", Text, nullable=False),
    Column("bits", Integer, nullable=False),
    Column("params", JSON, nullable=False),
    Column("tokenizer_fingerprint", Text, ForeignKey("tokenizers.fingerprint"), nullable=False),
    Column("withdrawn", Boolean, nullable=False, server_default=false()),
)

epochs = Table(
    "epochs",
    metadata,
    Column("id", Text, primary_key=True),
    Column("vendor", Text, ForeignKey("vendors.name"), nullable=False, index=True),
    Column("model", Text, nullable=False),
    Column("version", Text, nullable=False),
    Column("scheme", Text, nullable=False),
    Column("bits", Integer, nullable=False),
    Column("params", JSON, nullable=False),
    Column("tokenizer_fingerprint", Text, ForeignKey("tokenizers.fingerprint"), nullable=False),
    Column("sealed_key", Text, nullable=False),
    Column("issued", BigInteger, nullable=False),
    Column("opened_at", Double, nullable=False),
    Column("closed_at", Double),
    Column("commitment_index", BigInteger, nullable=False),
    Column("disclosure_index", BigInteger),
    Column("withdrawn", Boolean, nullable=False, server_default=false()),
    Column("stamp", Text),  # drawn anew whenever its seed table changes
    Column("exposed_at", Double),
    Column("first_event_at", Double),
    Column("upgraded_at", Double),  # seeds issued before this have no time for their events
)

ledger = Table(
    "ledger",
    metadata,
    Column("generation_id", Text, primary_key=True),
    Column("epoch", Text, ForeignKey("epochs.id"), nullable=False),
    Column("serial", BigInteger, nullable=False),
    Column("seed", Text, nullable=False),
    Column("issued_at", Double, nullable=False),
    Column("token_count", Integer),
    Column("digest", Text),
    Column("recorded_at", Double),
    UniqueConstraint("epoch", "seed", name="ledger_seed_once"),
    Index("ledger_by_digest", "digest"),
    Index("ledger_in_order", "epoch", "serial"),
)

log_entries = Table(
    "log_entries",
    metadata,
    Column("position", BigInteger, primary_key=True, autoincrement=False),
    Column("entry", Text, nullable=False),
)

log_nodes = Table(
    "log_nodes",
    metadata,
    Column("number", BigInteger, primary_key=True, autoincrement=False),
    Column("hash", LargeBinary, nullable=False),
)

verdicts = Table(
    "verdicts",
    metadata,
    Column("ticket", Text, primary_key=True),
    Column("value", Text, nullable=False),
    Column("decided_at", Double),
    Column("submitter", Text),
    Index("verdicts_by_age", "decided_at"),
)

sightings = Table(
    "sightings",
    metadata,
    Column("name", Text, primary_key=True),
    Column("first_audited_at", Double, nullable=False),
)

witnesses = Table(
    "witnesses",
    metadata,
    Column("verifier_key", Text, primary_key=True),
    Column("vendor", Text),
    Column("size", BigInteger, nullable=False),
    Column("checkpoint", Text),
)

# Working state: every row is deleted once it has served.

audits = Table(
    "audits",
    metadata,
    Column("ticket", Text, primary_key=True),
    Column("phase", Text, nullable=False),
    Column("since", Double, nullable=False),
    Column("state", Text, nullable=False),
    Column("opened_at", Double),
    Index("audits_by_age", "phase", "since"),
)

outbox = Table(
    "outbox",
    metadata,
    Column("ticket", Text, primary_key=True),
    Column("handed_out_at", Double, nullable=False),
)

headway = Table(
    "headway",
    metadata,
    Column("vendor", Text, nullable=False),
    Column("heard_at", Double, nullable=False),
    Column("oldest_dispatch", Double, nullable=False),
)

voters = Table(
    "voters",
    metadata,
    Column("id", Text, primary_key=True),
    Column("listening_since", Double, nullable=False),
    Column("heard_until", Double, nullable=False),
    Column("seen_at", Double, nullable=False),
)

checkers = Table(
    "checkers",
    metadata,
    Column("id", Text, primary_key=True),
    Column("seen_at", Double, nullable=False),
)

recorders = Table(
    "recorders",
    metadata,
    Column("id", Text, primary_key=True),
    Column("heard_until", Double, nullable=False),
    Column("seen_at", Double, nullable=False),
)

LASTING = [
    installation,
    signing_keys,
    credentials,
    vendors,
    tokenizers,
    models,
    epochs,
    ledger,
    log_entries,
    log_nodes,
    verdicts,
    approvals,
    sightings,
    witnesses,
]
