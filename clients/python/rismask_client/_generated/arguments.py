# Written by `make contract`. Do not edit.
"""For each operation, the fields of its request that it takes as further keywords."""

from __future__ import annotations

from typing import Literal, NotRequired, TypedDict

from numpy.typing import ArrayLike

from rismask_client._bodies import Fields, ListOfFields, MasksLike
from rismask_client._complex import ComplexLike
from rismask_client._generated.masks import MaskLike


class Optimize(TypedDict):
    scene: NotRequired[Fields | None]
    channel: NotRequired[Fields | None]
    goal: NotRequired[Fields | None]
    """What to maximise: the power unless given."""
    weights: NotRequired[ArrayLike | None]
    """[M] or [M, F], not negative."""
    cells: NotRequired[Fields | None]
    response: NotRequired[bool]
    """Also report `response`: H under the mask. Default: false."""
    method: NotRequired[Literal["auto", "exact", "informed", "refined", "random"]]
    """`auto` is `exact` where that is quick, else `refined`. Default: "auto"."""
    samples: NotRequired[int]
    """Directions for `informed`, masks for `random`. Default: 1000."""
    seed: NotRequired[int]
    """The same seed gives the same answer. Default: 0."""
    time_limit_ms: NotRequired[float | None]
    """`refined` searches this long, and `exact` at most this long."""
    certificate: NotRequired[Literal["none", "fast", "tight"]]
    """The effort spent on the upper bound. Default: "fast"."""
    continuous: NotRequired[bool]
    """Also report `continuous_db`. Default: false."""
    wiring: NotRequired[Fields | ListOfFields | None]
    """Adds `frame` to the answer. Several surfaces may have a list, with one for each."""
    start: NotRequired[MaskLike | None]
    """The mask that is shown now. Adds `changes` to the answer."""
    max_changes: NotRequired[int | None]
    """The most cells that may differ from `start`. Bounds and `optimal` speak of those."""
    tx_ris: NotRequired[ComplexLike | None]
    """[N] or [N, Nt]."""
    ris_rx: NotRequired[ComplexLike | None]
    """[N] or [N, Nr]."""
    coupling: NotRequired[ComplexLike | None]
    """[N, N]: the scattering matrix between the cells' ports."""
    surfaces: NotRequired[ArrayLike | None]
    """For several surfaces: the number of cells of each."""


class OptimizeBatch(TypedDict):
    pass


class CalibrationProbes(TypedDict):
    pass


class CalibrationFit(TypedDict):
    goal: NotRequired[Fields | None]
    """For several users: `fair`, the default, or `max_min`."""
    meter: NotRequired[Fields | None]
    """What is left out is learned."""


class Tune(TypedDict):
    num_users: NotRequired[int | None]
    """U, which the first call cannot tell from its readings."""
    goal: NotRequired[Fields | None]
    """For several users: `fair`, the default, or `max_min`."""
    meter: NotRequired[Fields | None]
    """What is left out is learned."""


class Evaluate(TypedDict):
    scene: NotRequired[Fields | None]
    channel: NotRequired[Fields | None]
    goal: NotRequired[Fields | None]
    """What to maximise: the power unless given."""
    weights: NotRequired[ArrayLike | None]
    """[M] or [M, F], not negative."""
    cells: NotRequired[Fields | None]
    response: NotRequired[bool]
    """Also report `response`: H under the mask. Default: false."""
    tx_ris: NotRequired[ComplexLike | None]
    """[N] or [N, Nt]."""
    ris_rx: NotRequired[ComplexLike | None]
    """[N] or [N, Nr]."""
    coupling: NotRequired[ComplexLike | None]
    """[N, N]: the scattering matrix between the cells' ports."""
    surfaces: NotRequired[ArrayLike | None]
    """For several surfaces: the number of cells of each."""


class Field(TypedDict):
    pass


class Follow(TypedDict):
    count: NotRequired[int]
    """How many masks to give. Default: 1."""
    interval_s: NotRequired[float]
    """From one reading to the next. Default: 0.01."""
    speed_m_s: NotRequired[float]
    """About how fast the receiver moves. Default: 1.5."""
    max_changes: NotRequired[int | None]
    """The most cells that switch from one mask to the next."""
    cells: NotRequired[Fields | None]
    wiring: NotRequired[Fields | None]
    """Adds `frames` to the answer."""
    seed: NotRequired[int]
    """The same seed gives the same answer. Default: 0."""
    meter: NotRequired[Fields | None]
    """What is left out is 0."""


class SubmitJob(TypedDict):
    cells: NotRequired[Fields | None]
    communication_cells: NotRequired[int | ArrayLike]
    """Cell numbers, or a count for the service to pick. Default: 0."""
    goal: NotRequired[Fields | None]
    """What the link's cells maximise: the power unless given."""
    probes: NotRequired[int]
    """How many masks to measure. Default: 64."""
    seed: NotRequired[int]
    """The same seed gives the same answer. Default: 0."""
    method: NotRequired[Literal["joint", "scan"]]
    """Default: "joint"."""
    tolerances: NotRequired[Fields | None]
    max_targets: NotRequired[int | None]
    """1 unless given, and at most 4."""
    map: NotRequired[bool]
    """Add a map of the likelihood to the result. Default: false."""
    simulation: NotRequired[Fields | None]
    measurements: NotRequired[Fields | None]
    live: NotRequired[Fields | None]


class PostMeasurements(TypedDict):
    pass


class Plan(TypedDict):
    cells: NotRequired[Fields | None]
    communication_cells: NotRequired[int | ArrayLike]
    """Cell numbers, or a count for the service to pick. Default: 0."""
    goal: NotRequired[Fields | None]
    """What the link's cells maximise: the power unless given."""
    probes: NotRequired[int]
    """How many masks to measure. Default: 64."""
    seed: NotRequired[int]
    """The same seed gives the same answer. Default: 0."""


class StepSurface(TypedDict):
    pass


class ReportToSurface(TypedDict):
    pass


class PutSurface(TypedDict):
    cells: NotRequired[Fields | None]
    wiring: NotRequired[Fields | None]
    """Adds a `frame` to each mask of a step."""
    tolerances: NotRequired[Fields | None]
    goal: NotRequired[Fields | None]
    """`fair` unless given."""
    delay_s: NotRequired[float | None]
    """From a measurement to its `time_s`. It is learned unless it is given."""
    smoothing: NotRequired[float | None]
    """The share of the report before in each. It is learned unless it is given."""
    window_s: NotRequired[float | None]
    """The time that a report averages over. It is learned unless it is given."""
    max_dip_db: NotRequired[float]
    """The most that a probe is expected to cost a served user. Default: 3.0."""
    min_hold_s: NotRequired[float]
    """The shortest time that the board can show a mask. Default: 0.0."""
    max_changes: NotRequired[int | None]
    """The most cells that may switch at once."""
    codebook: NotRequired[MasksLike | None]
    """The masks that the board stores. Only these are shown."""
    seed: NotRequired[int]
    """The same seed gives the same answer. Default: 0."""


class SetSurfaceMode(TypedDict):
    pass
