"""Localization in a room that is only roughly known."""
