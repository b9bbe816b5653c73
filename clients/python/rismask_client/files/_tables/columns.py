"""What a column's name says of its role and its unit."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from rismask_client.files._units import DECIBELS, HERTZ, MILLIWATTS, OTHER_LENGTHS, UNITS, spelled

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
_RATIOS = {"snr", "sinr", "cnr", "sir"}
# What a table may hold beside its numbers. In `real_time`, the last word says what the column is.
_OTHER_QUANTITIES = {
    *("time", "timestamp", "date", "datetime", "clock", "duration", "elapsed", "latency", "speed"),
    *("temp", "temperature", "humidity", "pressure", "file", "filename", "crc", "checksum", "hash"),
}
USERS = {"user", "ue", "rnti", "crnti", "imsi", "mac", "sta", "station", "device", "phone", "client"}
_IDENTITIES = {
    *USERS,
    *("serial", "uid", "uuid", "ueid", "userid", "address", "addr", "session", "packet", "pci", "bssid"),
}
# Words that leave no doubt that a column is the one which was measured.
_PLAIN = {
    *("rx", "received", "receive", "receiver", "measured", "meas", "mean", "avg", "average", "signal"),
    *("ris", "irs", "raw", "marker", "peak", "ue", "user", "ss", "dl", "ul"),
}
_FILLERS = {"part", "of", "in", "the", "to"}
_HOPS = {
    "tx_ris": re.compile(r"\b(tx|bs|ap|transmitter) (\d+ )?(ris|irs)\b"),
    "ris_rx": re.compile(r"\b(ris|irs) (rx|ue|user|receiver)\b"),
    "direct": re.compile(r"\bdirect\b"),
}
RECEIVERS = {"rx", "receiver", "user", "ue", "ant", "antenna", "port", "link"}
TRANSMITTERS = {"tx", "transmitter", "bs", "ap"}
NUMBERING = {"id", "number", "num", "no", "nr", "index", "idx", "#"}
_ROLE_OF_UNIT = {
    **{"deg": "phase", "rad": "phase", "db": "magnitude", "linear": "magnitude"},
    **dict.fromkeys(("dbw", *MILLIWATTS), "power"),
    **dict.fromkeys(HERTZ, "frequency"),
}
# How --columns says a role, where that is not its name.
_CALLED = {None: "-", "skip": "-", "antenna": "rx", "mask number": "mask_id", "index": "cell"}
_CALLED |= {"direction": "azimuth", "place": "position", "magnitude": "amplitude"}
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
    words: frozenset[str] = frozenset()  # all in its name
    is_aside: bool = False  # its name says that it is no mask, reading or channel

    @classmethod
    def named(cls, name: str) -> "Column":
        plain = re.sub(r"\bd b(m?)\b", r"db\1", _CAMEL_HUMP.sub(" ", name).lower()).replace("μ", "µ")
        tokens = re.findall(r"[a-zµ]+|\d+|[°º#λ]", re.sub(r"²|(\^|\*\*)2", " squared", plain))
        words = [token for token in tokens if not token.isdigit()]
        unit = _unit_in(words)
        is_other = _is_other_quantity(words, unit)
        role = "skip" if plain == "-" else None if is_other else _role_of(tokens, words, unit)
        used = _words_of_role(role, words)
        return cls(
            name,
            role,
            _unit_for(role, unit, plain, words),
            label=tuple(token for token in tokens if token not in used),
            is_loss=bool(_LOSSES.intersection(words)),
            words=frozenset(words),
            is_aside=is_other or (role in (None, "index") and bool(_IDENTITIES.intersection(words))),
        )

    @property
    def names_its_role(self) -> bool:
        """Whether a word says its role, and not only its unit."""
        return bool(self.words & {*_ROLES.get(self.role or "", ()), *_ROLES["angle"]})

    @property
    def is_plain(self) -> bool:
        """Whether its name has no word that could make it something else, as `noise` or `antenna` would."""
        return all(len(word) == 1 or word in _PLAIN for word in self.stem)

    @property
    def pattern(self) -> str:
        """What its name shares with those of columns that are numbered along with it."""
        return re.sub(r"\d+", "0", self.name)

    @property
    def called(self) -> str:
        """Its name in --columns."""
        if self.role in ("power", "magnitude") and (self.is_loss or self.unit not in ("linear", *MILLIWATTS)):
            in_db = "dbw" if self.unit == "dbw" else "dbm" if self.role == "power" else "db"
            return "loss_db" if self.is_loss else in_db if self.unit or self.role == "power" else "amplitude"
        role = _CALLED.get(self.role, self.role or "-")
        if self.role == "mask" and self.unit:
            return self.unit
        return role + f"_{self.unit}" * bool(self.unit in UNITS and role != "-")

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
        unit = f" in {spelled(self.unit)}" if self.unit else ""
        is_open = set(self.stem) - _RATIOS and not self.part and self.role in _ROLES and self.role != "value"
        return f"{role}{unit}" + f" (without regard to {' '.join(self.stem)[:24]!r})" * bool(is_open)


def _unit_in(words: list[str]) -> str | None:
    """The last one. In `snr_db_w_ris`, w is no unit."""
    units = [UNITS[word] for word in reversed(words) if word in UNITS]
    return "db" if "db" in units and units[0] == "w" else next(iter(units), None)


def _unit_for(role: str | None, unit: str | None, plain: str, words: list[str]) -> str | None:
    """The unit once the role is known. A coordinate keeps one that is not known, for the error."""
    # As in abs(w), or power_meter.
    if (role, unit) == ("magnitude", "w") or (unit == "m" and role in (None, "power")):
        return None
    if unit is not None or role not in ("x", "y", "z"):
        return unit
    bracket = re.search(r"[(\[](.+?)[)\]]|[_/]\s*(in)$", plain)
    return (bracket[1] or "inches") if bracket else next(iter(OTHER_LENGTHS.intersection(words)), None)


def _words_of_role(role: str | None, words: list[str]) -> set[str]:
    """Those that are no part of a label, since they give the role or the unit."""
    used = {*UNITS, *_FILLERS, *_LOSSES, *(_ROLES.get(role or "", ()) if role != "value" else ())}
    return used | (_ROLES["angle"] if role == "phase" else {"i", "q"} if words in (["i"], ["q"]) else set())


def _role_of(tokens: list[str], words: list[str], unit: str | None) -> str | None:
    """By the first role that has a word in the name, as its other words and then its unit bear that out."""
    if words in (["i"], ["q"]):
        return "re" if words == ["i"] else "im"
    role = next((role for role, known in _ROLES.items() if known.intersection(words)), None)
    if role == "mask":
        is_an_id = _IDENTITIES.intersection(words) and _ROLES["mask"].intersection(words) == {"hex"}
        return None if is_an_id else "mask number" if NUMBERING.intersection(words) else role
    return _role_by_subject(role, tokens, unit) or _role_by_unit(role, words, unit)


def _role_by_subject(role: str | None, tokens: list[str], unit: str | None) -> str | None:
    """Where the name speaks of a loss, of a part of a channel or of an antenna."""
    if role in (None, "value") and unit is None and _LOSSES.intersection(tokens):
        return "magnitude"
    if role in (None, "angle") and _part_of([word for word in tokens if word not in _FILLERS]):
        return "phase" if role else _ROLE_OF_UNIT.get(unit or "", "value")
    is_angle = role == "angle" or (role is None and unit in ("deg", "rad"))
    return "direction" if is_angle and _ANTENNAS.intersection(tokens) else None


def _role_by_unit(role: str | None, words: list[str], unit: str | None) -> str | None:
    if role in (None, "value", "index") and unit in _ROLE_OF_UNIT:
        is_power = "dbm" in words or (unit == "linear" and _RATIOS.intersection(words))
        return "power" if is_power else _ROLE_OF_UNIT[unit]
    if role in ("y", "z") and unit == "db":
        # As in dB(Z11).
        return "magnitude"
    if role in ("frequency", "place") and unit in (*DECIBELS, *MILLIWATTS):
        return "power"
    return (
        "power" if role == "magnitude" and unit != "w" and _ROLE_OF_UNIT.get(unit or "") == "power" else role
    )


def _is_other_quantity(words: list[str], unit: str | None) -> bool:
    nouns = [word for word in words if any(word in known for known in (_OTHER_QUANTITIES, *_ROLES.values()))]
    nouns = [word for word in nouns if word not in ("hex", "value", *NUMBERING)]
    return bool(nouns) and nouns[-1] in _OTHER_QUANTITIES and unit not in (*DECIBELS, *MILLIWATTS)


def _part_of(label: Sequence[str]) -> str | None:
    return next((part for part, pattern in _HOPS.items() if pattern.search(" ".join(label))), None)


def is_unit(text: str) -> bool:
    return text.lower().strip("()[] ") in (*UNITS, "", "-")
