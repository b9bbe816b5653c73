"""The tables as they are today.

To change them, add a file to migrations/versions, and keep each earlier format's fixtures in the tests.
"""

import sqlalchemy as sa

VERSION = 2

metadata = sa.MetaData()
_NUMBER = sa.BigInteger().with_variant(sa.Integer, "sqlite")

format_version = sa.Table("rismask_format", metadata, sa.Column("version", sa.Integer, nullable=False))

# Times are seconds since 1970 on the database's clock.
jobs = sa.Table(
    "rismask_jobs",
    metadata,
    sa.Column("number", _NUMBER, primary_key=True),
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

surfaces = sa.Table(
    "rismask_surfaces",
    metadata,
    sa.Column("id", _NUMBER, primary_key=True),
    sa.Column("owner", sa.Text, nullable=False),
    sa.Column("name", sa.Text, nullable=False),
    # Each request that changes the surface raises `seq`, and may write only if no other has done so first.
    sa.Column("seq", sa.BigInteger, nullable=False),
    sa.Column("mode", sa.Text, nullable=False),
    sa.Column("num_steps", sa.BigInteger, nullable=False),
    sa.Column("num_reports", sa.BigInteger, nullable=False),
    sa.Column("counts", sa.JSON, nullable=False),
    sa.Column("clock", sa.JSON, nullable=False),
    sa.Column("mark", sa.BigInteger),  # of the last step
    sa.Column("paid_until", sa.Double, nullable=False),  # when its rate allows all that it has sent
    # A new snapshot, mode or setting raises `revision`. A learner may write only under the one that it read.
    sa.Column("revision", sa.BigInteger, nullable=False),
    sa.Column("health", sa.Text, nullable=False),
    sa.Column("best", sa.Text, nullable=False),  # in hex; it is the pinned mask, if there is one
    sa.Column("is_calm", sa.Boolean, nullable=False),
    sa.Column("learned_seq", sa.BigInteger, nullable=False),
    sa.Column("learned_at", sa.Double, nullable=False),
    sa.Column("judged_s", sa.Double),  # on the surface's clock: until then, the snapshot still holds
    sa.Column("due_steps", sa.BigInteger, nullable=False),  # at which a learner should look again
    sa.UniqueConstraint("owner", "name"),
    sqlite_autoincrement=True,
)


def _of_a_surface(primary_key: bool) -> sa.Column[int]:
    owner = sa.ForeignKey(surfaces.c.id, ondelete="CASCADE")
    return sa.Column("surface_id", _NUMBER, owner, primary_key=primary_key, nullable=False)


# A surface's `settings`, `snapshot` and `status`. Users' text is kept as JSON in bytes, which hold any.
parts = sa.Table(
    "rismask_surface_parts",
    metadata,
    _of_a_surface(primary_key=True),
    sa.Column("name", sa.Text, primary_key=True),
    sa.Column("content", sa.LargeBinary, nullable=False),
)

# Steps and reports, as `control.replica` writes them down.
journal = sa.Table(
    "rismask_surface_journal",
    metadata,
    _of_a_surface(primary_key=True),
    sa.Column("seq", sa.BigInteger, primary_key=True),
    sa.Column("at", sa.Double, nullable=False),
    sa.Column("mark", sa.BigInteger),  # a digest of a step's request, by which a repeat is known
    sa.Column("entry", sa.LargeBinary, nullable=False),
    sa.Index("rismask_surface_journal_by_age", "at"),
)

history = sa.Table(
    "rismask_surface_history",
    metadata,
    sa.Column("number", _NUMBER, primary_key=True),
    _of_a_surface(primary_key=False),
    sa.Column("at", sa.Double, nullable=False),
    sa.Column("change", sa.LargeBinary, nullable=False),
    sa.Index("rismask_surface_history_by_surface", "surface_id", "number"),
    sa.Index("rismask_surface_history_by_age", "at"),
    sqlite_autoincrement=True,
)
