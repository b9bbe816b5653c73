"""Surfaces."""

import sqlalchemy as sa
from alembic import op

revision, down_revision = "2", "1"

_NUMBER = sa.BigInteger().with_variant(sa.Integer, "sqlite")


def _of_a_surface(primary_key: bool) -> sa.Column[int]:
    owner = sa.ForeignKey("rismask_surfaces.id", ondelete="CASCADE")
    return sa.Column("surface_id", _NUMBER, owner, primary_key=primary_key, nullable=False)


def upgrade() -> None:
    op.create_table(
        "rismask_surfaces",
        sa.Column("id", _NUMBER, primary_key=True),
        *(
            sa.Column(name, kind, nullable=False)
            for kind, names in (
                (sa.Text(), "owner name mode health best"),
                (sa.BigInteger(), "seq revision num_steps num_reports learned_seq due_steps"),
                (sa.Double(), "paid_until learned_at"),
                (sa.JSON(), "counts clock"),
                (sa.Boolean(), "is_calm"),
            )
            for name in names.split()
        ),
        sa.Column("mark", sa.BigInteger),
        sa.Column("judged_s", sa.Double),
        sa.UniqueConstraint("owner", "name"),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "rismask_surface_parts",
        _of_a_surface(primary_key=True),
        sa.Column("name", sa.Text, primary_key=True),
        sa.Column("content", sa.LargeBinary, nullable=False),
    )
    op.create_table(
        "rismask_surface_journal",
        _of_a_surface(primary_key=True),
        sa.Column("seq", sa.BigInteger, primary_key=True),
        sa.Column("at", sa.Double, nullable=False),
        sa.Column("mark", sa.BigInteger),
        sa.Column("entry", sa.LargeBinary, nullable=False),
        sa.Index("rismask_surface_journal_by_age", "at"),
    )
    op.create_table(
        "rismask_surface_history",
        sa.Column("number", _NUMBER, primary_key=True),
        _of_a_surface(primary_key=False),
        sa.Column("at", sa.Double, nullable=False),
        sa.Column("change", sa.LargeBinary, nullable=False),
        sa.Index("rismask_surface_history_by_surface", "surface_id", "number"),
        sa.Index("rismask_surface_history_by_age", "at"),
        sqlite_autoincrement=True,
    )
