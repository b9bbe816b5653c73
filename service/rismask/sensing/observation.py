"""Measured echoes in the fewest numbers that lose nothing, and how well a position explains them."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from rismask.base.arrays import Complexes, Reals, magnitude_of
from rismask.base.caching import cached_property
from rismask.channel.propagation import LinkEnds
from rismask.channel.radiation import radiate
from rismask.channel.scene import Scene
from rismask.compute.stoppable import factorised
from rismask.fitting.terms import moving_cells

_BLOCK = 2**18


@dataclass(frozen=True)
class Observation:
    """data ≈ α·(operator @ links from the sources to ψ) ⊗ (links from ψ to the receivers).

    The rows are an orthonormal change of the probes, so white noise stays white: first the mean over all
    probes, one row a transmitter, then what varies from probe to probe. Positions are in wavelengths, and
    the data are scaled to an energy of 1.
    """

    cells: LinkEnds
    transmitters: LinkEnds
    receivers: LinkEnds
    gains: Reals  # [Nr]: the factors by which each receiver's data have been weighted
    operator: Complexes  # [rows, N + Nt]: on the links from the cells, then from the transmitters
    data: Complexes  # [rows, Nr]
    num_static: int
    leftover: Reals  # [Nr]: energy in rows that no echo can reach
    num_leftover_rows: int

    @classmethod
    def of(cls, scene: Scene, coefficients: Complexes, echoes: Complexes) -> "Observation":
        num_probes, num_tx = len(coefficients), len(scene.tx)
        echoes = echoes.reshape(num_probes, num_tx, -1) / np.abs(echoes).max()
        echoes /= np.linalg.norm(echoes)
        # In wavelengths every link from a source has the same extra factor, which α takes up.
        static = np.hstack([coefficients.mean(axis=0) * scene.tx_ris.T, np.eye(num_tx)]) * np.sqrt(num_probes)
        moving = moving_cells(coefficients)
        centred = coefficients[:, moving] - coefficients[:, moving].mean(axis=0)
        spread = (centred[:, None, :] * scene.tx_ris[moving].T).reshape(num_probes * num_tx, len(moving))
        left, values, right = factorised(
            "numpy.linalg.svd", 1.5 * spread.size * min(spread.shape), spread, full_matrices=False
        )
        rank = int(np.count_nonzero(values > 1e-9 * values.max(initial=0)))
        varying = np.zeros((rank, static.shape[1]), np.complex128)
        varying[:, moving] = values[:rank, None] * right[:rank]
        changes = (echoes - echoes.mean(axis=0)).reshape(num_probes * num_tx, -1)
        reached = left[:, :rank].conj().T @ changes
        operator = np.vstack([static, varying])
        return cls(
            cells=scene.cell_ends.in_units_of(scene.wavelength_m),
            transmitters=scene.tx_ends.in_units_of(scene.wavelength_m),
            receivers=scene.rx_ends.in_units_of(scene.wavelength_m),
            gains=np.ones(len(scene.rx)),
            operator=operator / np.abs(operator).max(),
            data=np.vstack([echoes.mean(axis=0) * np.sqrt(num_probes), reached]),
            num_static=num_tx,
            leftover=(np.abs(changes - left[:, :rank] @ reached) ** 2).sum(axis=0),
            num_leftover_rows=(num_probes - 1) * num_tx - rank,
        )

    def weighted(self, gains: Reals) -> "Observation":
        energy = ((np.abs(self.data) ** 2).sum(axis=0) + self.leftover) @ gains**2
        gains = gains / np.sqrt(energy)
        return replace(
            self, gains=self.gains * gains, data=self.data * gains, leftover=self.leftover * gains**2
        )

    @property
    def num_values(self) -> int:
        """Complex numbers measured."""
        return (len(self.data) + self.num_leftover_rows) * len(self.receivers)

    @property
    def num_varying(self) -> int:
        return len(self.data) - self.num_static

    @cached_property
    def aperture(self) -> tuple[LinkEnds, Complexes]:
        """The cells that vary, and the varying rows of the operator for them."""
        varying = self.operator[self.num_static :, : len(self.cells)]
        moving = varying.any(axis=0)
        return self.cells.taking(moving), varying[:, moving] / magnitude_of(varying)

    def explained(self, points: Reals) -> Reals:
        """The energy that a target at each point explains, with the best α."""
        data = self.data.conj().astype(np.complex64)
        reflected, straight = (
            self.operator.T[: len(self.cells)],
            self.operator.T[len(self.cells) :, : self.num_static],
        )

        def score(block: Reals) -> Reals:
            sinks = LinkEnds(block)
            lit = radiate(self.cells, reflected, sinks)
            lit[:, : self.num_static] += radiate(self.transmitters, straight, sinks)
            heard = _unit_rows(radiate(self.receivers, np.diag(self.gains + 0j), sinks))
            return np.asarray(np.abs(np.einsum("pj,pj->p", _unit_rows(lit) @ data, heard)) ** 2, np.float64)

        return self._in_blocks(score, points)

    def explained_loosely(self, points: Reals, varying: Complexes) -> Reals:
        """The same for varying rows alone and a free gain at each receiver, which changes slowly in space."""
        cells, operator = self.aperture
        data = varying.conj().astype(np.complex64)

        def score(block: Reals) -> Reals:
            gains = (_unit_rows(radiate(cells, operator.T, LinkEnds(block))) @ data).view(np.float32)
            return np.asarray(np.einsum("pj,pj->p", gains, gains), np.float64)

        return self._in_blocks(score, points)

    def _in_blocks(self, score: Callable[[Reals], Reals], points: Reals) -> Reals:
        step = max(1, _BLOCK // (len(self.operator) + len(self.receivers)))
        scores = np.empty(len(points))
        for start in range(0, len(points), step):
            scores[start : start + step] = score(points[start : start + step])
        return scores


def _unit_rows(rows: NDArray[np.complex64]) -> NDArray[np.complex64]:
    parts = rows.view(np.float32)
    parts *= (1 / np.sqrt(np.einsum("pr,pr->p", parts, parts) + np.float32(1e-36)))[:, None]
    return rows
