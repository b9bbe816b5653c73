"""Maximisers of ‖c + Σ xₖaₖ‖² over signs x, and bounds on it. `methods` chooses among them."""
