"""Answers as a notebook prints them."""


def one_line(answer: object, *parts: object) -> str:
    """The answer's type around those of `parts` that are true, and its warnings."""
    listed = [str(part) for part in parts if part]
    if warnings := getattr(answer, "warnings", None):
        listed.append(f"warnings={warnings}")
    return f"{type(answer).__name__}({', '.join(listed)})"
