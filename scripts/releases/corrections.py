"""Each released commit, with its wrong results that have been corrected.

A correction has a pattern for the name of the case, one for the difference that is allowed, and the reason.
"""

_TABLES = [
    ("optimize two_hops", "reaches", "the two hops were read as two receivers"),
    ("optimize unknown_words", "receivers or different things", "H and G were guessed to be two receivers"),
    ("optimize loss|fit log_loss", "reaches|best power", "a loss was read as a gain"),
    (
        "optimize first_row_0_1|codebook .* places_0_1_2",
        "--no-header",
        "a first row of 0,1,2 may be data or a header, and was guessed",
    ),
    ("codebook .* places_total", "the positions changed", "a row of totals was a position"),
]
_LEVELS = [("fit log_microwatts", "best power", "microwatts were not brought to dBm")]
CORRECTIONS = {
    "bcde193": [
        *_TABLES,
        *_LEVELS,
        (r"optimize coupled\.", "reaches", "the variable coupling was left out"),
        ("fit log_snr", "best power", "a linear SNR was read as an amplitude"),
    ],
    "067823b": [
        *_TABLES,
        *_LEVELS,
        (r"optimize cascaded_12x2x1\..* --realisation 0", "reaches", "a column was dropped"),
        (
            r"optimize cascaded_12x2x1\..* --realisation 1",
            "has one realisation",
            "a column was taken for a realisation",
        ),
        (r"optimize paths\.", "--paths", "a ray tracer's paths were read as antennas"),
        (r"optimize y\.y8p", "reaches", "version 1's Y-parameters were scaled the wrong way"),
        (
            r"optimize (50\.s8p|z\.z8p) .*off73|optimize 73\.s8p .*off50",
            "reaches",
            "network and states were at different reference impedances",
        ),
        ("fit log_0b", "lacks cells", "masks that start with 0b were read as hex"),
    ],
    "e6d0f25": _LEVELS,
}
