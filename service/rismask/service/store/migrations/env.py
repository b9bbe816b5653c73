"""Alembic runs this file for each upgrade."""

from alembic import context

context.configure(context.config.attributes["connection"], version_table="rismask_revision")
context.run_migrations()
