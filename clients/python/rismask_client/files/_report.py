"""How a reader says what it has read."""

import logging

LOGGER = logging.getLogger("rismask_client.files")


def report(source: object, reading: str) -> None:
    LOGGER.info("read %s: %s", source, reading)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
