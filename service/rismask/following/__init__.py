"""Keeping a beam on a moving receiver, from its power readings."""
