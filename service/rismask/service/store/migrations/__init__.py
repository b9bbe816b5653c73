"""Alembic's migrations. Each revision is named for the format that it leaves."""

from pathlib import Path

import sqlalchemy as sa

from rismask.service.store.errors import StoreUnavailable
from rismask.service.store.schema import VERSION, format_version


def upgrade(connection: sa.Connection) -> None:
    """Create or upgrade the tables, in the caller's transaction. It holds a lock that keeps others out."""
    has_format = sa.inspect(connection).has_table(format_version.name)
    found = connection.execute(sa.select(format_version.c.version)).scalar_one() if has_format else 0
    if found > VERSION:
        raise StoreUnavailable(f"has format {found}, and this release reads up to {VERSION}: upgrade rismask")
    if found == VERSION:
        return
    # The import would add a tenth of a second to every start.
    from alembic import command, config

    settings = config.Config(attributes={"connection": connection})
    settings.set_main_option("script_location", str(Path(__file__).parent).replace("%", "%%"))
    command.upgrade(settings, "head")
    # Releases before Alembic look here, and leave a newer store alone.
    connection.execute(format_version.update().values(version=VERSION))
