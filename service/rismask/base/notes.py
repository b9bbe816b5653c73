"""A warning as data. The core makes and reads these, and `wording` turns them into text for an answer."""

from typing import Any


class Note:
    """What is the matter (`code`), the request's `field` that it is about, and the `facts` as JSON values."""

    __slots__ = ("code", "facts", "field")

    def __init__(self, code: str, field: str | None = None, /, **facts: Any) -> None:
        self.code, self.field, self.facts = code, field, facts

    @property
    def raw(self) -> dict[str, Any]:
        """The JSON form."""
        return {"code": self.code, "field": self.field, "facts": self.facts}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Note) and self.raw == other.raw

    def __hash__(self) -> int:
        return hash((self.code, self.field))

    def __repr__(self) -> str:
        return f"Note({self.code!r}, {self.field!r}, {self.facts})"
