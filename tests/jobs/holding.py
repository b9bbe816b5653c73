"""Runs `rismask ARGUMENTS` with jobs of seed 1000 and up held half done while the file HOLD_FILE exists.

A fault test then strikes a job that is running however fast the machine is.
"""

import os
import sys
import time

import rismask
from rismask.base.checkpoints import checkpoint
from rismask.service.server.cli import main

locate = rismask.locate


def held_locate(**request):
    while request.get("seed", 0) >= 1000 and os.path.exists(os.environ["HOLD_FILE"]):
        checkpoint(0.5)
        time.sleep(0.01)
    return locate(**request)


rismask.locate = held_locate
if __name__ == "__main__":
    del sys.argv[0]
    main()
