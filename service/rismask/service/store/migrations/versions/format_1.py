"""Jobs."""

import sqlalchemy as sa
from alembic import op

revision, down_revision = "1", None


def upgrade() -> None:
    """Releases before Alembic made these tables themselves."""
    if sa.inspect(op.get_bind()).has_table("rismask_format"):
        return
    formats = op.create_table("rismask_format", sa.Column("version", sa.Integer, nullable=False))
    op.bulk_insert(formats, [{"version": 1}])
    op.create_table(
        "rismask_jobs",
        sa.Column("number", sa.BigInteger().with_variant(sa.Integer, "sqlite"), primary_key=True),
        sa.Column("id", sa.Text, nullable=False, unique=True),
        *(
            sa.Column(name, kind, nullable=False)
            for kind, names in (
                (sa.Text(), "owner request_digest method source status"),
                (sa.Integer(), "num_columns leg attempts"),
                (sa.Double(), "progress created_at updated_at"),
                (sa.JSON(), "warnings"),
            )
            for name in names.split()
        ),
        *(sa.Column(name, sa.Text) for name in ("idempotency_key", "claim", "reading_digest", "error")),
        *(sa.Column(name, sa.Double) for name in ("started_at", "finished_at")),
        *(sa.Column(name, sa.JSON) for name in ("next_masks", "result")),
        sa.Column("round", sa.Integer),
        sa.UniqueConstraint("owner", "idempotency_key"),
        sa.Index("rismask_jobs_by_owner", "owner", "number"),
        sa.Index("rismask_jobs_by_status", "status", "owner"),
        sa.Index("rismask_jobs_by_end", "finished_at"),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "rismask_documents",
        sa.Column("job_id", sa.Text, sa.ForeignKey("rismask_jobs.id", ondelete="CASCADE"), primary_key=True),
        sa.Column("name", sa.Text, primary_key=True),
        sa.Column("content", sa.LargeBinary, nullable=False),
    )
    op.create_table(
        "rismask_workers",
        sa.Column("id", sa.Text, primary_key=True),
        sa.Column("alive_until", sa.Double, nullable=False),
    )
