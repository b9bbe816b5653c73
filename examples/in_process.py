"""The best mask for a 4×4 link through 256 cells, with no server."""

import numpy as np

import rismask

rng = np.random.default_rng(1)
tx_ris, ris_rx = rng.standard_normal((2, 256, 8)).view(complex)

solution = rismask.optimize(tx_ris=tx_ris, ris_rx=ris_rx, certificate="tight")
print(solution.hex)
print(f"{solution.power_db:.2f} dB, at most {solution.gap_db:.2f} dB from optimal")
