"""Locating a target with the surface: the cell split, the echo model and the estimators."""
