# Written by `make contract`. Do not edit.
"""Tables of the routes."""

# The library's function behind each route.
FUNCTIONS = {
    "/v1/optimize": "optimize",
    "/v1/calibration/probes": "calibration_probes",
    "/v1/calibration/fit": "calibration_fit",
    "/v1/calibration/tune": "tune",
    "/v1/evaluate": "evaluate",
    "/v1/field": "field",
    "/v1/follow": "follow",
    "/v1/isac/plan": "plan",
}
# The fields of any request that NumPy arrays or masks stand for, and the form that each takes.
FORMS = {
    "scene": {"ris": {"coupling": "complex"}},
    "channel": {
        "cascaded": "complex",
        "tx_ris": "complex",
        "ris_rx": "complex",
        "direct": "complex",
        "coupling": "complex",
    },
    "cells": {"states": "complex", "fixed": "by cell"},
    "start": "mask",
    "around": {
        "cascaded": "complex",
        "tx_ris": "complex",
        "ris_rx": "complex",
        "direct": "complex",
        "coupling": "complex",
    },
    "masks": "masks",
    "csi": "complex",
    "power_db": "readings",
    "mask": "mask",
    "simulation": {"targets": {"reflection": "complex"}, "coupling": "complex", "reflection": "complex"},
    "measurements": {"csi": "complex", "background": "complex", "masks": "masks"},
    "background": "complex",
    "goal": {"priorities": "by cell"},
    "codebook": "masks",
}
