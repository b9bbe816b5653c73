"""A radio, a room and its targets, simulated."""

import math
from dataclasses import dataclass, replace

import numpy as np

from rismask.base import checks
from rismask.base.arrays import Complexes, Reals, magnitude_of
from rismask.base.complex_arrays import parse_complex
from rismask.base.errors import InputError, brief
from rismask.channel import stencil as stencils
from rismask.channel.coupled_waves import leaving
from rismask.channel.coupling import check_coupling_size
from rismask.channel.description import STENCIL, checked_stencil, position
from rismask.channel.propagation import LinkEnds
from rismask.channel.scene import Scene
from rismask.channel.tolerances import Tolerances
from rismask.sensing.echo import background, echo, links_to, second_echo
from rismask.sensing.noise import complex_noise

DEFAULT_REFLECTION = 0.8
MAX_SIMULATED_TARGETS = 16
_FLAGS = ("background", "second_path", "phase_jumps")


@dataclass(frozen=True)
class Simulation:
    targets: Reals  # [K, 3]
    reflections: Complexes  # [K]
    snr_db: float | None
    errors: Tolerances | None  # with them, each receiver also has a phase of its own
    stencil: Complexes | None  # of the cells' true coupling
    background: bool  # whether the empty room is measured too
    second_path: bool
    phase_jumps: bool

    @classmethod
    def parse(cls, value: object, scene: Scene, tolerances: Tolerances | None) -> "Simulation":
        """A room that has `tolerances` is simulated with errors of that size, unless it has its own."""
        given = checks.fields(
            "simulation",
            value,
            optional=("target", "reflection", "targets", "snr_db", "errors", "coupling", *_FLAGS),
        )
        listed = [_target(field, entry, scene) for field, entry in _entries(given).items()]
        errors = Tolerances.parse(given["errors"], "simulation.errors") if "errors" in given else tolerances
        usual = {"background": errors is not None, "second_path": errors is not None, "phase_jumps": False}
        return cls(
            np.reshape([place for place, _ in listed], (-1, 3)),
            np.array([reflection for _, reflection in listed], np.complex128),
            checks.number("simulation.snr_db", given["snr_db"], -300, 300) if "snr_db" in given else None,
            errors,
            _stencil(given["coupling"], scene) if "coupling" in given else scene.ris.stencil,
            *(checks.flag(f"simulation.{name}", given.get(name, usual[name])) for name in _FLAGS),
        )

    @property
    def is_exact(self) -> bool:
        return self.errors is None and not self.phase_jumps and self.stencil is None


class SimulatedRadio:
    """One draw of a simulation's errors, which then measures."""

    def __init__(self, simulation: Simulation, scene: Scene, rng: np.random.Generator) -> None:
        self._simulation, self._scene, self._rng = simulation, scene, rng
        self._turns: Complexes | float = 1.0
        self._gains: Complexes | float = 1.0
        if (errors := simulation.errors) is not None:
            tx, rx = (
                at + (errors.antenna_m or 0) * rng.standard_normal(at.shape) for at in (scene.tx, scene.rx)
            )
            self._scene = replace(scene, tx=tx, rx=rx)
            self._turns = np.exp(
                1j * math.radians(errors.cell_deg or 0) * rng.standard_normal(scene.num_cells)
            )
            self._gains = np.tile(np.exp(2j * np.pi * rng.random(len(rx))), len(tx))

    def measure(self, coefficients: Complexes) -> tuple[Complexes, Complexes | None]:
        """The paper's r_total, [P, Nt·Nr], and the same with no target if that is measured."""
        simulation, scene, actual = self._simulation, self._scene, coefficients * self._turns
        csi = empty = self.room(actual, scene)
        for target, reflection in zip(simulation.targets, simulation.reflections, strict=True):
            leaving = self._coupled(actual, links_to(scene, target[None], scene.cell_ends)[0])
            csi = csi + reflection * echo(scene, leaving, target[None])
            if simulation.second_path:
                csi += reflection * second_echo(scene, leaving, target)
        return self._received(csi), self._received(empty) if simulation.background else None

    def room(self, coefficients: Complexes, scene: Scene) -> Complexes:
        """The paper's r_com, with the coupling."""
        if self._simulation.stencil is None:
            return background(scene, coefficients)
        by_tx = [(self._coupled(coefficients, wave) * wave) @ scene.ris_rx for wave in scene.tx_ris.T]
        return np.asarray(scene.channel.direct + np.hstack(by_tx))

    def _coupled(self, coefficients: Complexes, wave: Complexes) -> Complexes:
        """What each cell sends on, over what it gets of this wave alone. Without coupling that is Γ."""
        stencil, size = self._simulation.stencil, magnitude_of(wave)
        if stencil is None:
            return coefficients
        sent = leaving(stencil, self._scene.ris.shape, coefficients, wave[None] / size)[0]
        is_lit = np.abs(wave) > 1e-30 * size
        return np.asarray(np.divide(sent, wave / size, out=np.zeros_like(coefficients), where=is_lit))

    def _received(self, csi: Complexes) -> Complexes:
        csi = csi * self._gains
        if self._simulation.snr_db is not None:
            csi += complex_noise(self._rng, csi.shape) * 10 ** (-self._simulation.snr_db / 20)
        if self._simulation.phase_jumps:
            csi *= np.exp(2j * np.pi * self._rng.random((len(csi), 1)))
        return csi


def _stencil(value: object, scene: Scene) -> Complexes:
    try:
        check_coupling_size(STENCIL, scene.num_cells, 1)
        stencil = checked_stencil(parse_complex(STENCIL, value), scene.ris.shape)
        stencils.check_passive(stencil, scene.ris.shape)
    except InputError as error:
        raise InputError("simulation.coupling", error.reason) from None
    return stencil


def _entries(given: dict[str, object]) -> dict[str, dict[str, object]]:
    """The targets, each under the name of its field."""
    if "targets" not in given:
        single = (
            {"target": given["target"], "reflection": given.get("reflection")} if "target" in given else None
        )
        return {} if single is None else {"simulation": single}
    if given.keys() & {"target", "reflection"}:
        raise InputError(
            "simulation.targets", "takes the place of target and reflection; expected one or the other"
        )
    entries = given["targets"]
    if not isinstance(entries, list | tuple) or len(entries) > MAX_SIMULATED_TARGETS:
        raise InputError(
            "simulation.targets", f"got {brief(entries)}; expected a list of at most {MAX_SIMULATED_TARGETS}"
        )
    named = {f"simulation.targets[{index}]": entry for index, entry in enumerate(entries)}
    return {
        field: checks.fields(field, entry, required=("position",), optional=("reflection",))
        for field, entry in named.items()
    }


def _target(field: str, entry: dict[str, object], scene: Scene) -> tuple[Reals, complex]:
    name = "target" if "target" in entry else "position"
    place = position(f"{field}.{name}", entry[name])
    for kind, ends in (
        ("cell", scene.cell_ends),
        ("transmitter", scene.tx_ends),
        ("receiver", scene.rx_ends),
    ):
        scene.links(ends, LinkEnds(place[None]), source=kind, field=f"{field}.{name}")
    given = entry.get("reflection")
    reflection = parse_complex(f"{field}.reflection", DEFAULT_REFLECTION if given is None else given)
    if reflection.size != 1 or abs(reflection.item()) > 1e12:
        raise InputError(f"{field}.reflection", "expected one number, of magnitude at most 1e12")
    return place, complex(reflection.item())
