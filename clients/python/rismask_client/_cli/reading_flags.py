"""The flags that say whose the readings are, and through what meter they came."""

import argparse

from rismask_client import InvalidRequest
from rismask_client._answers import Json
from rismask_client._cli import file_flags, surface_flags


def add_meter_flags(parser: argparse.ArgumentParser, default: str = "learned") -> None:
    parser.add_argument(
        "--lag", type=int, metavar="L", help=f"each reading is so many masks late ({default})"
    )
    parser.add_argument(
        "--smoothing", type=float, metavar="A", help=f"the share of the reading before in each ({default})"
    )


def add_user_flags(parser: argparse.ArgumentParser, where: str) -> None:
    parser.add_argument(
        "--num-users", type=int, metavar="U", help=f"{where} a power for each of so many users"
    )
    surface_flags.add_user_goal_flags(parser, ("fair", "max_min"))


def as_request(arguments: argparse.Namespace) -> Json:
    """`meter` and `goal`, as far as they were given."""
    meter, goal = (file_flags.given(arguments, *names) for names in (("lag", "smoothing"), ("priorities",)))
    kind, count = getattr(arguments, "goal", None), arguments.num_users
    if (kind or goal) and count is None:
        raise InvalidRequest("--goal and --priorities go with --num-users")
    if count is not None and (count < 1 or getattr(arguments, "reading", "dbm") != "dbm"):
        raise InvalidRequest("--num-users must be positive, and the readings powers")
    return {"meter": meter or None} | ({"goal": {"kind": kind or "fair"} | goal} if kind or goal else {})
