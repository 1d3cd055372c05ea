"""Checkers say that they are there, and a reply under a shared seed is found by its digest."""

import sqlalchemy as sa
from alembic import op

revision = "2"
down_revision = "1"


def upgrade() -> None:
    op.create_table(
        "checkers", sa.Column("id", sa.Text, primary_key=True), sa.Column("seen_at", sa.Double, nullable=False)
    )
    op.create_index("ledger_by_digest", "ledger", ["digest"])
