"""The stored format, and its version.

To change it, append a step to `_MIGRATIONS`, and keep each earlier format's fixture under tests/jobs/formats.
"""

from collections.abc import Callable

import sqlalchemy as sa

from rismask.service.jobs.errors import StoreUnavailable

metadata = sa.MetaData()

format_version = sa.Table("rismask_format", metadata, sa.Column("version", sa.Integer, nullable=False))

# Times are seconds since 1970 on the database's clock.
jobs = sa.Table(
    "rismask_jobs",
    metadata,
    sa.Column("number", sa.BigInteger().with_variant(sa.Integer, "sqlite"), primary_key=True),
    sa.Column("id", sa.Text, nullable=False, unique=True),
    sa.Column("owner", sa.Text, nullable=False),
    sa.Column("idempotency_key", sa.Text),
    sa.Column("request_digest", sa.Text, nullable=False),
    sa.Column("method", sa.Text, nullable=False),
    sa.Column("source", sa.Text, nullable=False),
    sa.Column("num_columns", sa.Integer, nullable=False),
    sa.Column("status", sa.Text, nullable=False),
    sa.Column("progress", sa.Double, nullable=False),
    sa.Column("created_at", sa.Double, nullable=False),
    sa.Column("started_at", sa.Double),
    sa.Column("updated_at", sa.Double, nullable=False),
    sa.Column("finished_at", sa.Double),
    # A leg is one stretch of work, and one DBOS workflow. Only the holder of `claim` may write its outcome.
    sa.Column("leg", sa.Integer, nullable=False),
    sa.Column("claim", sa.Text),
    sa.Column("attempts", sa.Integer, nullable=False),
    sa.Column("round", sa.Integer),
    sa.Column("next_masks", sa.JSON(none_as_null=True)),
    sa.Column("reading_digest", sa.Text),
    sa.Column("warnings", sa.JSON, nullable=False),
    sa.Column("result", sa.JSON(none_as_null=True)),
    sa.Column("error", sa.Text),
    sa.UniqueConstraint("owner", "idempotency_key"),
    sa.Index("rismask_jobs_by_owner", "owner", "number"),
    sa.Index("rismask_jobs_by_status", "status", "owner"),
    sa.Index("rismask_jobs_by_end", "finished_at"),
    sqlite_autoincrement=True,
)

# A job's `request`, and between live rounds its `state` and `reading`, as `codec` packs them.
documents = sa.Table(
    "rismask_documents",
    metadata,
    sa.Column("job_id", sa.ForeignKey(jobs.c.id, ondelete="CASCADE"), primary_key=True),
    sa.Column("name", sa.Text, primary_key=True),
    sa.Column("content", sa.LargeBinary, nullable=False),
)

workers = sa.Table(
    "rismask_workers",
    metadata,
    sa.Column("id", sa.Text, primary_key=True),
    sa.Column("alive_until", sa.Double, nullable=False),
)

# Step i takes format i + 1 to format i + 2.
_MIGRATIONS: list[Callable[[sa.Connection], None]] = []
VERSION = 1 + len(_MIGRATIONS)


def migrate(connection: sa.Connection) -> None:
    """Create or upgrade the tables. The caller holds a lock that keeps other nodes out."""
    if not sa.inspect(connection).has_table(format_version.name):
        metadata.create_all(connection)
        connection.execute(format_version.insert().values(version=VERSION))
        return
    found = connection.execute(sa.select(format_version.c.version)).scalar_one()
    if found > VERSION:
        raise StoreUnavailable(f"has format {found}, and this release reads up to {VERSION}: upgrade rismask")
    for version, step in enumerate(_MIGRATIONS[found - 1 :], found + 1):
        step(connection)
        connection.execute(format_version.update().values(version=version))
