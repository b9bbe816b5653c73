"""Installed surfaces that the service keeps. The store is the truth, and each model is a cache."""
