"""Durable localization jobs: their store, and their execution on DBOS."""
