"""What a column's name says of its role and its unit."""

import re
from collections.abc import Sequence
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
    "power": {"power", "pwr", "rssi", "rss", "rsrp", "level", "prx"},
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
_LOSSES = {"loss", "losses", "pathloss", "pl", "il", "attenuation", "atten"}
_OTHER_LENGTHS = {"km", "um", "µm", "dm", "ft", "feet", "inch", "inches", "mil", "lambda", "wavelengths"}
_FILLERS = {"part", "of", "in", "the", "to"}
_HOPS = {
    "tx_ris": re.compile(r"\b(tx|bs|ap|transmitter) (\d+ )?(ris|irs)\b"),
    "ris_rx": re.compile(r"\b(ris|irs) (rx|ue|user|receiver)\b"),
    "direct": re.compile(r"\bdirect\b"),
}
RECEIVERS = {"rx", "receiver", "user", "ue", "ant", "antenna", "port", "link"}
TRANSMITTERS = {"tx", "transmitter", "bs", "ap"}
NUMBERING = {"id", "number", "num", "no", "nr", "index", "idx", "#"}
HERTZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}
_UNITS = {
    **dict.fromkeys(("deg", "degree", "degrees", "°", "º"), "deg"),
    **dict.fromkeys(("rad", "radian", "radians"), "rad"),
    **dict.fromkeys(("db", "dbm", "dbw", "dbfs"), "db"),
    **dict.fromkeys(("lin", "linear"), "linear"),
    **dict.fromkeys(("w", "mw", "uw", "µw", "nw", "watt", "watts"), "watts"),
    **dict.fromkeys(("m", "metre", "metres", "meter", "meters"), "m"),
    **{word: word for word in ("cm", "mm", "hex", "bits", "decimal", *HERTZ)},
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
    label: tuple[str, ...] = ()  # the words and numbers of its name that gave neither the role nor the unit
    is_loss: bool = False  # the more of it, the less arrives
    span: int = 1  # how many of the file's columns it was joined from

    @classmethod
    def named(cls, name: str) -> "Column":
        plain = re.sub(r"\bd b(m?)\b", r"db\1", _CAMEL_HUMP.sub(" ", name).lower())
        tokens = re.findall(r"[a-zµ]+|\d+|[°º#]", re.sub(r"²|(\^|\*\*)2", " squared", plain))
        words = [token for token in tokens if not token.isdigit()]
        unit = next((_UNITS[word] for word in reversed(words) if word in _UNITS), None)
        role = next((role for role, known in _ROLES.items() if known.intersection(words)), None)
        if plain == "-":
            role = "skip"
        elif words in (["i"], ["q"]):
            role = "re" if words == ["i"] else "im"
        elif role == "mask" and NUMBERING.intersection(words):
            role = "mask number"
        elif role in (None, "value") and unit is None and _LOSSES.intersection(words):
            role = "magnitude"
        elif role in (None, "angle") and _part_of([word for word in tokens if word not in _FILLERS]):
            role = "phase" if role else _ROLE_OF_UNIT.get(unit or "", "value")
        elif _ANTENNAS.intersection(words) and (role == "angle" or (role is None and unit in ("deg", "rad"))):
            role = "direction"
        elif role in (None, "value", "index") and unit in _ROLE_OF_UNIT:
            role = "power" if {"dbm", "dbw"}.intersection(words) else _ROLE_OF_UNIT[unit]
        elif role in ("frequency", "place") and unit in ("db", "watts"):
            role = "power"
        if unit is None and role in ("x", "y", "z"):
            bracket = re.search(r"[(\[](.+?)[)\]]|_(in)$", plain)
            unit = (
                (bracket[1] or "inches") if bracket else next(iter(_OTHER_LENGTHS.intersection(words)), None)
            )
        used = {*_UNITS, *_FILLERS, *_LOSSES, *(_ROLES.get(role or "", ()) if role != "value" else ())}
        used |= _ROLES["angle"] if role == "phase" else {"i", "q"} if words in (["i"], ["q"]) else set()
        label = tuple(token for token in tokens if token not in used)
        return cls(name, role, unit, label=label, is_loss=bool(_LOSSES.intersection(words)))

    @property
    def part(self) -> str | None:
        """The part of a channel that its name says it holds: a hop or the direct path."""
        return _part_of(self.label)

    @property
    def stem(self) -> tuple[str, ...]:
        """Its label without numbers, and without words that any channel might have."""
        return tuple(word for word in self.label if not word.isdigit() and word not in _ROLES["value"])

    @property
    def meaning(self) -> str:
        if self.role in (None, "skip"):
            return "not used"
        role = "loss" if self.is_loss else f"{self.role} of {self.part}" if self.part else self.role
        unit = f" in {self.unit.replace('db', 'dB')}" if self.unit else ""
        is_open = self.stem and not self.part and self.role in _ROLES and self.role != "value"
        return f"{role}{unit}" + f" (without regard to {' '.join(self.stem)[:24]!r})" * bool(is_open)


def _part_of(label: Sequence[str]) -> str | None:
    return next((part for part, pattern in _HOPS.items() if pattern.search(" ".join(label))), None)


def is_unit(text: str) -> bool:
    return text.lower().strip("()[] ") in (*_UNITS, "", "-")
