"""Full-wave and measured data from other people, which are not part of the project."""

import csv
from pathlib import Path

import numpy as np

DATA = Path(__file__).parents[2] / "shared" / "data"
# OpenSourceRIS at 5.53 GHz, read off the curves of Heinrichs et al.
BOARD_STATES = 10 ** (np.array([-5.112, -1.823]) / 20) * np.exp(1j * np.radians([-170.1, 9.3]))


def _rows(name):
    return list(csv.DictReader((DATA / "measured" / name).read_text().splitlines()))


def _bits(text):
    return np.unpackbits(np.frombuffer(bytes.fromhex(text[2:]), np.uint8))


def full_wave(name):
    """The arrays of a surface, and the scene that describes it."""
    arrays = dict(np.load(DATA / "fullwave" / f"{name}.npz"))
    arrays["s"] = arrays["s"].astype(complex)
    surface = {"shape": arrays["shape"], "spacing_m": arrays["spacing_m"], "center": [0, 0, 0]}
    scene = {"frequency_hz": float(arrays["frequency_hz"]), "tx": arrays["tx"], "rx": arrays["rx"]}
    return arrays, scene | {"ris": surface | {"normal": [0, 0, 1], "tangent": [0, 1, 0]}}


def turntable():
    """For each angle: its scene, the 27 masks, and their powers."""
    masks = {row["id"]: _bits(row["mask"]) for row in _rows("turntable_masks.csv")}
    rows = _rows("turntable.csv")
    for azimuth in dict.fromkeys(row["azimuth_deg"] for row in rows):
        here, angle = [row for row in rows if row["azimuth_deg"] == azimuth], np.radians(float(azimuth) - 92)
        surface = {"shape": [16, 16], "spacing_m": [0.013, 0.02], "center": [0, 0, 0], "tangent": [0, 0, 1]}
        surface |= {"normal": [np.cos(angle), np.sin(angle), 0], "pattern": "aperture"}
        scene = {
            "frequency_hz": 5.5e9,
            "tx": [[2, 1, 0]],
            "rx": [[2, -1, 0]],
            "ris": surface,
            "propagation": "friis",
        }
        yield (
            scene,
            np.array([masks[row["mask_id"]] for row in here]),
            np.array([float(row["power_dbm"]) for row in here]),
        )


def beams(pattern):
    """For each beam: its scene, its mask and its level."""
    surface = {
        "shape": [16, 16],
        "spacing_m": 0.03,
        "center": [0, 0, 0],
        "normal": [0, 0, 1],
        "tangent": [0, -1, 0],
    }
    for row in _rows("beams.csv"):
        tx, rx = (
            [[8.3 * np.cos(angle), 0, 8.3 * np.sin(angle)]]
            for angle in np.radians([float(row["tx_deg"]), float(row["rx_deg"])])
        )
        scene = {"frequency_hz": 3.58e9, "tx": tx, "rx": rx, "ris": surface | {"pattern": pattern}}
        yield scene | {"direct_path": False, "propagation": "friis"}, _bits(row["mask"]), float(row["s21_db"])


def array_captures(campaign):
    """For each capture: what is known of the array, its masks, its beams, and the readings of both."""
    arrays, wavelength_m = np.load(DATA / "measured" / "array.npz"), 299792458 / 60e9
    surface = {"shape": [1, 36], "spacing_m": 0.568 * wavelength_m, "center": [0, 0, 0]}
    surface |= {"normal": [0, 0, 1], "tangent": [0, 1, 0]}
    scene = {"frequency_hz": 60e9, "tx": [[0, 0, 100]], "ris": surface, "direct_path": False}
    known = {"scene": scene, "cells": {"states": np.exp(1j * np.radians([45, 135, 225, 315]))}}
    beams = np.exp(1j * np.radians(arrays["beams_deg"]))
    for power_db, beams_db in zip(
        arrays[f"{campaign}_power_db"], arrays[f"{campaign}_beams_db"], strict=True
    ):
        yield known, arrays["levels"], beams, power_db, beams_db
