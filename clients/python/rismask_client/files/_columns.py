"""What a column's name says of its role and its unit."""

import re
from dataclasses import dataclass

# The first role with a word in the name wins, so "cell phase" is a phase and "real part of h" is real.
_ROLES = {
    "im": {"im", "imag", "imaginary"},
    "re": {"re", "real"},
    "phase": {"phase", "angle", "ang", "arg"},
    "magnitude": {"mag", "magnitude", "abs", "amplitude", "amp", "ampl"},
    "mask": {"mask", "bitmask", "pattern", "hex", "bits"},
    "power": {"power", "pwr", "rssi", "rsrp", "level"},
    "x": {"x"},
    "y": {"y"},
    "z": {"z", "height"},
    "index": {"cell", "index", "idx", "element", "n", "no"},
    "value": {"cascaded", "channel", "h", "csi", "complex", "value", "coefficient"},
}
_UNITS = {
    **dict.fromkeys(("deg", "degree", "degrees", "°", "º"), "deg"),
    **dict.fromkeys(("rad", "radian", "radians"), "rad"),
    **dict.fromkeys(("db", "dbm", "dbw", "dbfs"), "db"),
    **dict.fromkeys(("lin", "linear"), "linear"),
    **dict.fromkeys(("w", "mw", "uw", "µw", "nw", "watt", "watts"), "watts"),
    **dict.fromkeys(("m", "metre", "metres", "meter", "meters"), "m"),
    **{word: word for word in ("cm", "mm", "hex", "bits")},
}
_ROLE_OF_UNIT = {"deg": "phase", "rad": "phase", "db": "magnitude", "linear": "magnitude", "watts": "power"}


@dataclass(frozen=True)
class Column:
    name: str
    role: str | None
    unit: str | None  # a bracketed unit that is not known stays as it was written

    @classmethod
    def named(cls, name: str) -> "Column":
        plain = re.sub(r"\bd b(m?)\b", r"db\1", name.lower())
        words = re.findall("[a-zµ]+|[°º]", plain)
        unit = next((_UNITS[word] for word in reversed(words) if word in _UNITS), None)
        role = next((role for role, known in _ROLES.items() if known.intersection(words)), None)
        if plain == "-":
            role = "skip"
        elif words in (["i"], ["q"]):
            role = "re" if words == ["i"] else "im"
        elif role in (None, "value", "index") and unit in _ROLE_OF_UNIT:
            role = "power" if {"dbm", "dbw"}.intersection(words) else _ROLE_OF_UNIT[unit]
        if unit is None and role in ("x", "y", "z") and (bracket := re.search(r"[(\[](.+?)[)\]]", plain)):
            unit = bracket[1]
        return cls(name, role, unit)


def is_unit(text: str) -> bool:
    return text.lower().strip("()[] ") in (*_UNITS, "", "-")
