"""Maximisers of the signed sum, and bounds on it. None of them knows about surfaces."""
