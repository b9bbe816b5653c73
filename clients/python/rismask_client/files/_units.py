"""The units that a column's name or its numbers may give."""

import re

HERTZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}
PER_METRE = {"m": 1, "cm": 100, "mm": 1000}
MILLIWATTS = {"w": 1e3, "mw": 1.0, "uw": 1e-3, "nw": 1e-6, "pw": 1e-9}
# What brings each to dBm. Plain dB has no reference, and stays as it is.
DECIBELS = {"db": 0, "dbw": 30}
OTHER_LENGTHS = {
    *(
        "km",
        "um",
        "µm",
        "dm",
        "nm",
        "micron",
        "microns",
        "ft",
        "feet",
        "foot",
        "inch",
        "inches",
        "yd",
        "yards",
    ),
    *("mil", "mils", "lambda", "λ", "wavelength", "wavelengths", "px", "pixel", "pixels"),
    *(f"{prefix}met{end}" for prefix in ("kilo", "deci", "micro") for end in ("er", "ers", "re", "res")),
}

# By each of their spellings.
UNITS = {
    **dict.fromkeys(("deg", "degree", "degrees", "°", "º"), "deg"),
    **dict.fromkeys(("rad", "radian", "radians"), "rad"),
    **dict.fromkeys(("db", "dbm", "dbfs"), "db"),
    **dict.fromkeys(("lin", "linear"), "linear"),
    **{
        f"{prefix}watt{plural}": f"{letter}w"
        for prefix, letter in (("", ""), ("milli", "m"), ("micro", "u"), ("nano", "n"), ("pico", "p"))
        for plural in ("", "s")
    },
    **{
        f"{prefix}met{end}": f"{prefix[:1]}m"
        for prefix in ("", "centi", "milli")
        for end in ("er", "ers", "re", "res")
    },
    **{f"{prefix}hertz": f"{prefix[:1]}hz" for prefix in ("", "kilo", "mega", "giga")},
    "µw": "uw",
    **{word: word for word in ("dbw", "hex", "bits", "decimal", *HERTZ, *PER_METRE, *MILLIWATTS)},
}
TRAILING_UNIT = re.compile(r"(?<=\d) ?(db[mw]?|deg|°|rad|[mc]?m|[kmg]?hz|[munpµ]?w)$", re.IGNORECASE)

_SIZES = (HERTZ, {unit: 1 / count for unit, count in PER_METRE.items()}, MILLIWATTS)


def ratio(unit: str, other: str) -> float | None:
    """How many of `other` one of `unit` is. None if they are not of one quantity."""
    sizes = next((sizes for sizes in _SIZES if unit in sizes and other in sizes), None)
    return sizes[unit] / sizes[other] if sizes else 1 if unit == other else None


def spelled(unit: str) -> str:
    usual = {"db": "dB", "dbw": "dBW", "uw": "µW", "hz": "Hz", "khz": "kHz", "mhz": "MHz", "ghz": "GHz"}
    return usual.get(unit, unit.replace("w", "W") if unit in MILLIWATTS else unit)
