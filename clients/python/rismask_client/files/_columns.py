"""What a column's name says of its role and its unit."""

import re
from dataclasses import dataclass

# Where and how a reading was taken. Rows that differ in one of these are not of one channel.
CONDITIONS = ("frequency", "direction", "place", "x", "y", "z")

# The first role with a word in the name wins, so "cell phase" is a phase and "real part of h" is real.
_ROLES = {
    "im": {"im", "imag", "imaginary"},
    "re": {"re", "real"},
    "phase": {"phase", "arg", "ang", "cang"},
    "direction": {
        "azimuth",
        "azim",
        "az",
        "elevation",
        "elev",
        "turntable",
        "aoa",
        "aod",
        "rotation",
        "tilt",
    },
    # A phase or an antenna's angle: its table must tell.
    "angle": {"angle", "theta", "phi"},
    "magnitude": {"mag", "magnitude", "abs", "amplitude", "amp", "ampl"},
    "mask": {"mask", "masks", "bitmask", "pattern", "hex", "bits", "codeword", "config", "configuration"},
    "power": {"power", "pwr", "rssi", "rss", "rsrp", "level"},
    "frequency": {"freq", "frequency", "subcarrier"},
    "x": {"x"},
    "y": {"y"},
    "z": {"z", "height"},
    "place": {"position", "pos", "location", "distance", "dist"},
    "index": {"cell", "index", "idx", "element", "n", "no", "unnamed"},
    "value": {"cascaded", "channel", "h", "csi", "complex", "value", "coefficient"},
}
_ANTENNAS = {
    "rx",
    "tx",
    "receiver",
    "transmitter",
    "antenna",
    "horn",
    "steering",
    "beam",
    "incident",
    "incidence",
}
_NUMBERING = {"id", "number", "num", "no", "nr", "index", "idx", "#"}
HERTZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}
_UNITS = {
    **dict.fromkeys(("deg", "degree", "degrees", "°", "º"), "deg"),
    **dict.fromkeys(("rad", "radian", "radians"), "rad"),
    **dict.fromkeys(("db", "dbm", "dbw", "dbfs"), "db"),
    **dict.fromkeys(("lin", "linear"), "linear"),
    **dict.fromkeys(("w", "mw", "uw", "µw", "nw", "watt", "watts"), "watts"),
    **dict.fromkeys(("m", "metre", "metres", "meter", "meters"), "m"),
    **{word: word for word in ("cm", "mm", "hex", "bits", *HERTZ)},
}
_ROLE_OF_UNIT = {
    **{"deg": "phase", "rad": "phase", "db": "magnitude", "linear": "magnitude", "watts": "power"},
    **dict.fromkeys(HERTZ, "frequency"),
}
# "ReH", "RxAngle" and "MaskID", but not "dBm", "mW" or "GHz".
_CAMEL_HUMP = re.compile(r"(?<=[A-Za-z][a-z])(?=[A-Z])(?!Bm?\b|W\b|Hz)|(?<=\b[A-Za-z])(?=Re|Im)")


@dataclass(frozen=True)
class Column:
    name: str
    role: str | None
    unit: str | None  # a bracketed unit that is not known stays as it was written
    stated: bool = False  # the role is the caller's word, not a guess from the name

    @classmethod
    def named(cls, name: str) -> "Column":
        plain = re.sub(r"\bd b(m?)\b", r"db\1", _CAMEL_HUMP.sub(" ", name).lower())
        words = re.findall("[a-zµ]+|[°º#]", plain)
        unit = next((_UNITS[word] for word in reversed(words) if word in _UNITS), None)
        role = next((role for role, known in _ROLES.items() if known.intersection(words)), None)
        if plain == "-":
            role = "skip"
        elif words in (["i"], ["q"]):
            role = "re" if words == ["i"] else "im"
        elif role == "mask" and _NUMBERING.intersection(words):
            role = "mask number"
        elif _ANTENNAS.intersection(words) and (role == "angle" or (role is None and unit in ("deg", "rad"))):
            role = "direction"
        elif role in (None, "value", "index") and unit in _ROLE_OF_UNIT:
            role = "power" if {"dbm", "dbw"}.intersection(words) else _ROLE_OF_UNIT[unit]
        elif role in ("frequency", "place") and unit in ("db", "watts"):
            role = "power"
        if unit is None and role in ("x", "y", "z") and (bracket := re.search(r"[(\[](.+?)[)\]]", plain)):
            unit = bracket[1]
        return cls(name, role, unit)

    @property
    def meaning(self) -> str:
        if self.role in (None, "skip"):
            return "not used"
        return f"{self.role} in {self.unit.replace('db', 'dB')}" if self.unit else str(self.role)


def is_unit(text: str) -> bool:
    return text.lower().strip("()[] ") in (*_UNITS, "", "-")
