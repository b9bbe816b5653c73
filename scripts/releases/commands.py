"""`risctl` commands by name, with the seeded files that they read."""

import itertools
import json

import numpy as np
import openpyxl
import scipy.io

from testbed.scenes import ROOM, rayleigh

STYLES = {
    "commas": (",", ".", "\n", "utf-8"),
    "semicolons": (";", ",", "\r\n", "utf-8-sig"),
    "tabs": ("\t", ".", "\r\n", "utf-16"),
    "spaces": (" ", ".", "\n", "cp1252"),
}


def write_commands(folder):
    """Write the files into `folder`, where the commands are to run."""
    rng = np.random.default_rng(0)
    groups = (_arrays, _tables, _networks, _logs, _positions)
    return {" ".join(words): words for group in groups for words in map(str.split, group(folder, rng))}


def _arrays(folder, rng):
    def gains(*shape):
        return rayleigh(rng, *shape)

    hops, realisations = "--tx-ris H --ris-rx G", ["", "--realisation 0", "--realisation 1", "--subcarriers"]
    cases = {
        f"cascaded_{'x'.join(map(str, shape))}": ({"cascaded": gains(*shape)}, realisations)
        for shape in (
            (12,),
            (1, 12),
            (12, 1),
            (12, 2),
            (3, 12),
            (12, 2, 1),
            (12, 1, 3),
            (12, 2, 3),
            (1, 12, 1, 2),
        )
    }
    cases |= {
        "square": ({"h": gains(4, 4)}, ["", "--as-stored cascaded", "--transpose cascaded"]),
        "real_pairs": ({"h": gains(12, 2).real}, ["", "--columns re,im", "--columns value"]),
        "complex": ({"h": gains(12)}, ["--columns re,im", "--columns value", "--conjugate cascaded"]),
        "other_coupling": ({"cascaded": gains(12), "coupling": 0.3}, [""]),
        "hops_other_coupling": ({"tx_ris": gains(12), "ris_rx": gains(12), "coupling": [1, 2]}, [""]),
        "coupled": ({"tx_ris": gains(9), "ris_rx": gains(9), "coupling": gains(9, 9) / 12}, [""]),
        "real_direct": ({"tx_ris": gains(12, 2), "ris_rx": gains(12, 3), "direct": np.ones((2, 3))}, [""]),
        "hops": (
            {"H": gains(12, 3), "G": gains(2, 12), "D": gains(2, 3)},
            [hops, f"{hops} --direct D", "--cascaded H"],
        ),
        "runs": (
            {"H": gains(12, 3, 4), "G": gains(2, 12, 4), "D": gains(2, 3, 4)},
            [f"{hops} --direct D {flag}" for flag in realisations],
        ),
        "one_run": (
            {"H": gains(12, 3, 1), "G": gains(2, 12, 1)},
            [f"{hops} {flag}" for flag in realisations[:2]],
        ),
        "tensor": ({"tx_ris": gains(1, 12, 1, 3, 1, 1), "ris_rx": gains(1, 2, 1, 12, 1, 1)}, [""]),
        "paths": ({"tx_ris": gains(1, 12, 1, 1, 3, 1), "ris_rx": gains(1, 1, 1, 12, 3, 1)}, [""]),
    }
    for name, (arrays, flags) in cases.items():
        np.savez(folder / f"{name}.npz", **arrays)
        scipy.io.savemat(folder / f"{name}.mat", arrays)
        yield from (f"optimize {name}.{kind} --json {flag}" for kind in ("npz", "mat") for flag in flags)


def _saved(folder, name, header, rows):
    """The names of one table in each style, and as a workbook."""
    for style, (delimiter, mark, line_end, encoding) in STYLES.items():
        lines = [
            delimiter.join(str(cell).replace(".", mark) for cell in row) for row in [header, *rows] if row
        ]
        (folder / f"{name}_{style}.csv").write_bytes((line_end.join(lines) + line_end).encode(encoding))
        yield f"{name}_{style}.csv"
    book = openpyxl.Workbook()
    for row in filter(None, [header, *rows]):
        book.active.append(row)
    book.save(folder / f"{name}.xlsx")
    yield f"{name}.xlsx"


def _tables(folder, rng):
    parts = rng.standard_normal((12, 4)).round(4).tolist()
    pairs, polar = (
        [row[:2] for row in parts],
        [[round(20 * abs(a) + 1, 4), round(50 * b, 4)] for a, b, *_ in parts],
    )
    cases = {
        "re_im": (["re", "im"], pairs, ""),
        "bare": ([], pairs, "--columns re,im"),
        "first_row_0_1": ([], [[0, 1], *pairs], "--columns re,im"),
        "first_row_1_2": ([], [[1, 2], *pairs], "--columns re,im"),
        "cells": (
            ["cell", "Real", "Imag", "note"],
            [[(5 * k) % 12, *row, "ok"] for k, row in enumerate(pairs)],
            "",
        ),
        "grid_places": (
            ["row", "col", "re", "im"],
            [[*divmod(k, 4), *row] for k, row in enumerate(pairs)],
            "",
        ),
        "groups": (["group", "re", "im"], [[k // 4, *row] for k, row in enumerate(pairs)], ""),
        "polar": (["mag_db", "phase_deg"], polar, ""),
        "no_unit": (["amplitude", "phase"], polar, "--phase-unit rad"),
        "two_columns": (["re1", "im1", "re2", "im2"], parts, ""),
        "two_receivers": (["rx1_re", "rx1_im", "rx2_re", "rx2_im"], parts, ""),
        "both_forms": (["re", "im", "mag", "phase_deg"], parts, ""),
        "literals": ([], [[f"{a}{b:+}i", f"{c}{d:+}i"] for a, b, c, d in parts], ""),
        "two_hops": (["tx_ris_re", "tx_ris_im", "ris_rx_re", "ris_rx_im"], parts, ""),
        "unknown_words": (["H_re", "H_im", "G_re", "G_im"], parts, ""),
        "loss": (["loss_db", "phase_deg"], polar, ""),
    }
    for name, (header, rows, flags) in cases.items():
        yield from (f"optimize {file} --json {flags}" for file in _saved(folder, name, header, rows))


def _networks(folder, rng):
    def write(name, option, matrices):
        points = (
            f"{frequency} " + "\n".join(" ".join(map(str, row)) for row in matrix.view(float))
            for frequency, matrix in zip((5.4, 5.6), matrices, strict=True)
        )
        (folder / name).write_text("\n".join([option, *points, ""]))

    s = rayleigh(rng, 8, 8) / 12 * np.array([1, 1 + 0.1j])[:, None, None]
    write("50.s8p", "# GHz S RI R 50", s)
    write("73.s8p", "# GHz S RI R 73", s)
    write("z.z8p", "# GHz Z RI R 50", s + np.eye(8))
    write("y.y8p", "# GHz Y RI R 50", s + np.eye(8))
    for (state, reflection), ohm in itertools.product({"off": 0.9j, "on": 0.1 - 0.8j}.items(), (50, 73)):
        write(f"{state}{ohm}.s1p", f"# GHz S RI R {ohm}", np.full((2, 1, 1), reflection))
    for name, choice in itertools.product(
        ("50.s8p", "73.s8p", "z.z8p", "y.y8p"),
        (
            "--frequency 5.4GHz",
            "--band 5GHz 6GHz",
            "--frequency 5.5GHz --states off50.s1p on50.s1p",
            "--frequency 5.4GHz --states off73.s1p on73.s1p",
        ),
    ):
        yield f"optimize {name} --json --tx-ports 7 --rx-ports 8 {choice}"


def _logs(folder, rng):
    bits = rng.integers(2, size=(160, 16))
    paths = rayleigh(rng, 16)
    csi = ((1 - 2.0 * bits) @ paths / 1000).round(8)
    power_db = (20 * np.log10(abs(csi))).round(3)
    words = ["".join(map(str, row)) for row in bits]
    digits = [f"{int(word, 2):04X}" for word in words]
    marked, count = [f"0x{word}" for word in digits], range(len(bits))
    # A fit that misreads these is trusted, and so is compared, only if they are many.
    many = np.random.default_rng(1).integers(2**16, size=1600)
    snr = 1e5 * abs((1 - 2.0 * (many[:, None] >> np.arange(16)[::-1] & 1)) @ paths / 1000) ** 2
    cases = {
        "log": ({"hex": marked, "power_dbm": power_db}, ""),
        "log_plain_hex": ({"Pattern": digits, "RSSI": power_db}, "--num-cells 16"),
        "log_bits": ({"n": count, "mask": words, "S21_dB": power_db}, ""),
        "log_watts": ({"mask": marked, "power_mW": 10 ** (power_db / 10)}, ""),
        "log_csi": ({"mask": marked, "re": csi.real, "im": csi.imag}, ""),
        "log_more": (
            {"run": [k % 2 for k in count], "mask": marked, "dBm": power_db, "temp": power_db[::-1]},
            "",
        ),
        "log_cells": ({f"el{cell}": bits[:, cell] for cell in range(16)} | {"dBm": power_db}, ""),
        "log_0b": ({"mask": [f"0b{word}" for word in words], "dBm": power_db}, ""),
        "log_code": ({"mask": marked, "dBm": np.where(np.arange(160) == 9, -999, power_db)}, ""),
        "log_microwatts": ({"mask": marked, "power_uW": 1000 * 10 ** (power_db / 10)}, ""),
        "log_snr": ({"mask": [f"0x{each:04X}" for each in many], "snr_linear": snr.round(6)}, ""),
        "log_loss": ({"mask": marked, "path_loss_db": -power_db}, ""),
    }
    for name, (columns, flags) in cases.items():
        rows = [
            list(row) for row in zip(*(np.array(each).tolist() for each in columns.values()), strict=True)
        ]
        yield from (f"fit {file} --json {flags}" for file in _saved(folder, name, list(columns), rows))
    for name, masks in (
        ("log_rows", bits),
        ("log_signs", 1 - 2 * bits.T),
        ("log_panels", bits.reshape(-1, 4, 4)),
    ):
        scipy.io.savemat(folder / f"{name}.mat", {"masks": masks, "power_db": power_db})
        yield f"fit {name}.mat --json"


def _positions(folder, rng):
    (folder / "room.json").write_text(json.dumps({"scene": ROOM | {"rx": ROOM["rx"][:1]}}))
    points = rng.uniform(1, 3, (4, 3)).round(3)
    named = [
        [name, *point] for name, point in zip(("desk", "Max", "door", "sofa"), points.tolist(), strict=True)
    ]
    cases = {
        "places": (["x", "y", "z"], points.tolist()),
        "places_bare": ([], points.tolist()),
        "places_0_1_2": ([], [[0, 1, 2], *points.tolist()]),
        "places_mm": (["x_mm", "y_mm", "z_mm"], (1000 * points).round().astype(int).tolist()),
        "places_named": (["name", "x", "y", "z"], named),
        "places_total": (["name", "x", "y", "z"], [*named, ["Total", *points.sum(axis=0).round(3).tolist()]]),
    }
    for name, (header, rows) in cases.items():
        yield from (f"codebook room.json {file} --format json" for file in _saved(folder, name, header, rows))
    np.save(folder / "places.npy", points)
    yield "codebook room.json places.npy --format json"
