"""What can go wrong with what is stored, in terms that know no HTTP."""


class NotFound(Exception):
    """It does not exist, or it belongs to another owner."""


class Conflict(Exception):
    """It is not in a state that allows this."""


class TooMany(Exception):
    """The owner has passed a limit, and may try again."""

    def __init__(self, detail: str, after_s: int = 2) -> None:
        super().__init__(detail)
        self.after_s = after_s


class StoreUnavailable(Exception):
    """The database cannot be reached or written."""

    def __init__(self, cause: str = "cannot be reached or written") -> None:
        super().__init__(f"the store {cause}; try again")
