"""Approvals, first audits, exposed keys, withdrawals, witnesses, and verdicts that have an owner and an age."""

import json
import time
from datetime import datetime

import sqlalchemy as sa
from alembic import op

revision = "3"
down_revision = "2"

_ROWS_AT_ONCE = 2000


def upgrade() -> None:
    _add_tables()
    _add_columns()
    run = op.get_bind().execute
    run(sa.text("UPDATE tokenizers SET outline = fingerprint"))
    run(sa.text("UPDATE audits SET opened_at = 0"))
    # What was marked before must stay attributable, so its schemes stand approved and its seeds need no event.
    run(sa.text("UPDATE epochs SET first_event_at = opened_at, upgraded_at = :now"), {"now": time.time()})
    run(
        sa.text("""
            INSERT INTO approvals (vendor, scheme)
            SELECT vendor, scheme FROM models WHERE scheme NOT IN ('lanes', 'trellis')
            UNION SELECT vendor, scheme FROM epochs WHERE scheme NOT IN ('lanes', 'trellis')
        """)
    )
    _date_exposures()
    _date_verdicts()
    op.create_index("verdicts_by_age", "verdicts", ["decided_at"])
    op.create_index("ledger_in_order", "ledger", ["epoch", "serial"])


def _add_tables() -> None:
    op.create_table(
        "approvals",
        sa.Column("vendor", sa.Text, primary_key=True),
        sa.Column("scheme", sa.Text, primary_key=True),
        sa.Column("log_index", sa.BigInteger),
    )
    op.create_table(
        "sightings",
        sa.Column("name", sa.Text, primary_key=True),
        sa.Column("first_audited_at", sa.Double, nullable=False),
    )
    op.create_table(
        "witnesses",
        sa.Column("verifier_key", sa.Text, primary_key=True),
        sa.Column("vendor", sa.Text),
        sa.Column("size", sa.BigInteger, nullable=False),
        sa.Column("checkpoint", sa.Text),
    )
    op.create_table(
        "recorders",
        sa.Column("id", sa.Text, primary_key=True),
        sa.Column("heard_until", sa.Double, nullable=False),
        sa.Column("seen_at", sa.Double, nullable=False),
    )


def _add_columns() -> None:
    for table in ("models", "epochs"):
        op.add_column(table, sa.Column("withdrawn", sa.Boolean, nullable=False, server_default=sa.false()))
    for table, name in (("tokenizers", "outline"), ("epochs", "stamp"), ("verdicts", "submitter")):
        op.add_column(table, sa.Column(name, sa.Text))
    for name in ("exposed_at", "first_event_at", "upgraded_at"):
        op.add_column("epochs", sa.Column(name, sa.Double))
    for table, name in (("ledger", "recorded_at"), ("verdicts", "decided_at"), ("audits", "opened_at")):
        op.add_column(table, sa.Column(name, sa.Double))


def _seconds(iso: str) -> float:
    return datetime.fromisoformat(iso).timestamp()


def _date_exposures() -> None:
    run = op.get_bind().execute
    query = sa.text("SELECT position, entry FROM log_entries WHERE entry LIKE :one OR entry LIKE :other ORDER BY 1")
    for position, entry in run(query, {"one": '%"kind":"revocation"%', "other": '%"kind":"disclosure"%'}).all():
        facts = json.loads(entry)
        run(
            sa.text("""
                UPDATE epochs SET exposed_at = :at
                WHERE exposed_at IS NULL AND vendor = :vendor AND commitment_index < :position AND :epoch IN (id, '')
            """),
            {
                "at": _seconds(facts["at"]),
                "vendor": facts["vendor"],
                "position": position,
                "epoch": facts.get("epoch", ""),
            },
        )


def _date_verdicts() -> None:
    """They also show which texts the vendors have seen, though only by the digest of the exact text."""
    run, last = op.get_bind().execute, ""
    page = sa.text("SELECT ticket, value FROM verdicts WHERE ticket > :last ORDER BY ticket LIMIT :most")
    sight = sa.text("""
        INSERT INTO sightings (name, first_audited_at) VALUES (:digest, :at) ON CONFLICT (name)
        DO UPDATE SET first_audited_at = :at WHERE sightings.first_audited_at > :at
    """)
    while rows := run(page, {"last": last, "most": _ROWS_AT_ONCE}).all():
        verdicts = {ticket: json.loads(value) for ticket, value in rows}
        dated = [
            {
                "ticket": ticket,
                "digest": one["text_sha256"],
                "at": _seconds(one["decided_at"]) + 1,
            }  # it was rounded down
            for ticket, one in verdicts.items()
        ]
        run(sa.text("UPDATE verdicts SET decided_at = :at WHERE ticket = :ticket"), dated)
        if seen := [row for row in dated if verdicts[row["ticket"]]["outcome"] != "rejected"]:
            run(sight, seen)
        last = rows[-1].ticket
