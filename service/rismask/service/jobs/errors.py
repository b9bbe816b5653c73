"""What can go wrong with a job, in terms that know no HTTP."""


class JobNotFound(Exception):
    def __init__(self) -> None:
        super().__init__("id: there is no such job; it may have been deleted, or be past its retention")


class Conflict(Exception):
    """The job is not in a state that allows this."""


class QueueFull(Exception):
    """The owner has too many unfinished jobs."""


class StoreUnavailable(Exception):
    """The database cannot be reached or written."""

    def __init__(self, cause: str = "cannot be reached or written") -> None:
        super().__init__(f"the job store {cause}; try again")
