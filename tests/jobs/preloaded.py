"""What every node imports and loads before it reads its settings."""

from rismask.service.server import cli, serving  # noqa: F401

serving.compile_for_serving()
