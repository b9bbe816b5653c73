"""How a process of the service ends."""

import logging
import os
import sys
from typing import NoReturn


def end_process() -> NoReturn:
    """Once it has drained, without waiting for threads.

    Python would wait for those of DBOS, which cannot be stopped. One whose workflow was taken over polls for
    the new owner's outcome, and one that finds the database away retries, both without end.
    """
    logging.shutdown()
    sys.stdout.flush()
    os._exit(0)
