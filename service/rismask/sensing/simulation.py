"""A radio and a target, simulated."""

from dataclasses import dataclass

import numpy as np

from rismask import checks
from rismask.arrays import Complexes, Reals
from rismask.channel.geometry import position
from rismask.channel.propagation import LinkEnds
from rismask.channel.scene import Scene
from rismask.complex_arrays import parse_complex
from rismask.errors import InputError
from rismask.sensing.echo import background, echo

DEFAULT_REFLECTION = 0.8


@dataclass(frozen=True)
class Simulation:
    target: Reals | None
    reflection: complex
    snr_db: float | None

    @classmethod
    def parse(cls, value: object, scene: Scene) -> "Simulation":
        given = checks.fields("simulation", value, optional=("target", "reflection", "snr_db"))
        target = position("simulation.target", given["target"]) if "target" in given else None
        if target is not None:
            for name, ends in (
                ("cell", scene.cell_ends),
                ("transmitter", scene.tx_ends),
                ("receiver", scene.rx_ends),
            ):
                scene.links(ends, LinkEnds(target[None]), source=name, field="simulation.target")
        reflection = parse_complex("simulation.reflection", given.get("reflection", DEFAULT_REFLECTION))
        if reflection.size != 1 or abs(reflection.item()) > 1e12:
            raise InputError("simulation.reflection", "expected one number, of magnitude at most 1e12")
        snr_db = checks.number("simulation.snr_db", given["snr_db"], -300, 300) if "snr_db" in given else None
        return cls(target, complex(reflection.item()), snr_db)

    def measure(self, scene: Scene, coefficients: Complexes, rng: np.random.Generator) -> Complexes:
        """The paper's r_total, [P, Nt·Nr]."""
        csi = background(scene, coefficients)
        if self.target is not None:
            csi += self.reflection * echo(scene, coefficients, self.target[None])
        if self.snr_db is not None:
            csi += complex_noise(rng, csi.shape) * 10 ** (-self.snr_db / 20)
        return csi


def complex_noise(rng: np.random.Generator, shape: tuple[int, ...]) -> Complexes:
    """Circular Gaussian noise of variance 1."""
    noise: Complexes = (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)
    return noise
