"""The parts of requests that several resources share. A scene has only its JSON types checked here."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, PlainValidator

from rismask.base import limits
from rismask.base.errors import brief
from rismask.channel.description import MAX_GAIN_DBI, MIN_GAIN_DBI, ONE_SURFACE
from rismask.service.api.shapes.arrays import ComplexArray
from rismask.service.api.shapes.fields import (
    WHOLE,
    Body,
    Count,
    Many,
    Position,
    Positions,
    Seed,
    Whole,
    checked_by_core,
    one_or_many,
)
from rismask.solvers.options import Certificate, Method, Options

_LENGTH = {"type": "number", "exclusiveMinimum": 0}
_SPACING, _SPACING_SCHEMA = checked_by_core(
    _LENGTH, {"type": "array", "items": _LENGTH, "minItems": 2, "maxItems": 2}
)


_FREQUENCY, _FREQUENCY_SCHEMA = checked_by_core(_LENGTH, {"type": "array", "items": _LENGTH, "minItems": 1})
_LEVEL = {"type": "integer", "minimum": 0, "maximum": limits.MAX_STATES - 1}
_FIXED, _FIXED_SCHEMA = checked_by_core({"type": "object", "additionalProperties": _LEVEL}, {"type": "null"})


class Surface(Body):
    """Cell i·N2 + j is i steps against the tangent and j steps against normal × tangent."""

    shape: Many[Annotated[int, Field(json_schema_extra={"minimum": 1}), WHOLE]] = Field(
        min_length=2, max_length=2, description="[N1, N2]."
    )
    spacing_m: Annotated[Any, _SPACING, _SPACING_SCHEMA] = Field(description="One length, or [s1, s2].")
    center: Position
    normal: Position = Field(description="Points to the side that the antennas are on. Any length.")
    tangent: Position = Field(description="Along N1, perpendicular to the normal. Any length.")
    pattern: Literal["isotropic", "aperture"] | None = Field(
        None,
        description="`isotropic` unless given. `aperture` gives each cell the gain of its area.",
    )
    coupling: ComplexArray | None = Field(
        None, description="A stencil [R1, R2]: entry [p, q] is S between cells p rows and q columns apart."
    )


class Antenna(Body):
    """A horn whose gain is G·cos^(G/2 − 1) of the angle off its aim."""

    gain_dbi: float = Field(json_schema_extra={"minimum": MIN_GAIN_DBI, "maximum": MAX_GAIN_DBI})
    aim: Position | None = Field(
        None, description="The point that it faces: the surface's centre unless given."
    )


def _no_list(value: object) -> object:
    if isinstance(value, list):
        raise ValueError(ONE_SURFACE)
    return value


class Scene(Body):
    frequency_hz: Annotated[Any, _FREQUENCY, _FREQUENCY_SCHEMA] = Field(
        description="The carrier, or a list of subcarriers."
    )
    tx: Positions
    rx: Positions
    ris: Annotated[Surface, BeforeValidator(_no_list)]
    direct_path: bool = Field(True, description="Whether the transmitters reach the receivers directly.")
    propagation: Literal["normalized", "friis"] = Field(
        "normalized", description="A link is exp(−j2πd/λ)/d, and λ/4π times that with `friis`."
    )
    tx_antenna: Antenna | None = None
    rx_antenna: Antenna | None = None
    between_surfaces: bool = Field(False, description="Whether waves pass between several. It needs `friis`.")
    fitted_to: str | None = Field(
        None, max_length=64, description="An untrusted fit's mark of its readings, so that none counts twice."
    )


class Site(Scene):
    """A scene that may have several surfaces. Their cells are numbered one surface after another."""

    ris: Annotated[Any, one_or_many(Surface)]


class Channel(Body):
    """`cascaded`, or `tx_ris` with `ris_rx`. Nothing is conjugated. A further last axis is subcarriers."""

    cascaded: ComplexArray | None = Field(None, description="[N] or [N, M].")
    tx_ris: ComplexArray | None = Field(None, description="[N] or [N, Nt].")
    ris_rx: ComplexArray | None = Field(None, description="[N] or [N, Nr].")
    direct: ComplexArray | None = Field(None, description="A scalar for M = 1, [M], or [Nt, Nr].")
    coupling: ComplexArray | None = Field(
        None, description="[N, N]: the scattering matrix between the cells' ports."
    )
    surfaces: Many[Count] | None = Field(
        None, description="For several surfaces: the number of cells of each."
    )


class Meter(Body):
    lag: Whole | None = Field(None, description="Each reading belongs to the mask so many places earlier.")
    smoothing: float | None = Field(
        None, description="A reading is this share of the one before, and the rest of the new level, in dB."
    )


class Goal(Body):
    kind: Literal["power", "max_min", "fair", "sinr", "rate", "sum_rate"]
    interference: Many[Whole] | None = Field(None, description="For `sinr`: the columns that are not wanted.")
    noise_db: float | None = Field(None, description="For `sinr`: the noise, on the scale of `power_db`.")
    snr_db: float | None = Field(
        None, description="For `rate` and `sum_rate`: the transmitted power over the receiver's noise."
    )
    priorities: Many[float] | None = Field(
        None, description="[Nr]. For `sum_rate`, factors on the rates. For `fair`, weights in the mean."
    )


class Cells(Body):
    states: ComplexArray | None = Field(
        None, description="[Q], [N, Q] or [1 or N, Q, F]: the reflection in each of up to 16 states."
    )
    fixed: Annotated[Any, _FIXED, _FIXED_SCHEMA] = Field(
        None, description='Stuck or reserved cells: {"3": 1}.'
    )
    groups: Many[Whole] | None = Field(None, description="N labels. Cells with one label share one state.")


class Tolerances(Body):
    """How well the scene is known, as standard deviations."""

    antenna_m: float | None = Field(None, description="Of each stated coordinate of an antenna.")
    cell_deg: float | None = Field(None, description="Of each cell's phase.")


class MaskInput(Body):
    """`bits`, `hex` or `levels` alone will do."""

    size: Count | None = None
    bits: str | None = None
    hex: str | None = None
    levels: Many[Whole] | None = None
    bits_per_cell: Count | None = None


def _objects(value: object) -> object:
    if not isinstance(value, list) or not all(type(item) is dict for item in value):
        raise ValueError(
            f'got {brief(value)}; expected a list of masks, each as {{"hex": …}} or {{"bits": …}}'
        )
    return value


# A model for each of many masks would take a hundred times their bytes, so the core checks them.
MaskInputs = Annotated[Any, PlainValidator(_objects, json_schema_input_type=list[MaskInput])]


class RoughScene(Scene):
    """A scene whose receiver's place may be unknown. A stated `ris.coupling` is taken as nearly known."""

    rx: Positions | None = Field(None, description="Leave it out if the receivers are unknown or hidden.")  # type: ignore[assignment]


def _flat_or_rows(value: object) -> object:
    rows = value if isinstance(value, list) and value and isinstance(value[0], list) else [value]
    if not all(isinstance(row, list) and set(map(type, row)) <= {int, float} for row in rows):
        raise ValueError(f"got {brief(value)}; expected a list of numbers, or of rows of them")
    return value


Weights = Annotated[
    Any, PlainValidator(_flat_or_rows, json_schema_input_type=list[float] | list[list[float]])
]


MaxChanges = Annotated[int, Field(ge=0), WHOLE] | None


class Wiring(Body):
    order: Many[Whole] | None = Field(None, description="N cell numbers, the first sent first.")
    invert: bool = False
    lsb_first: bool = False


class ProblemBody(Body):
    """Exactly one of `scene` and `channel`."""

    scene: Site | None = None
    channel: Channel | None = None
    goal: Goal | None = Field(None, description="What to maximise: the power unless given.")
    weights: Weights | None = Field(None, description="[M] or [M, F], not negative.")
    cells: Cells | None = None
    response: bool = Field(False, description="Also report `response`: H under the mask.")


class SolverOptions(Body):
    method: Method = Field(
        Options.method, description="`auto` is `exact` where that is quick, else `refined`."
    )
    samples: Whole = Field(
        Options.samples,
        ge=1,
        le=limits.MAX_SAMPLES,
        description="Directions for `informed`, masks for `random`.",
    )
    seed: Seed = 0
    time_limit_ms: float | None = Field(
        None,
        gt=0,
        le=limits.MAX_TIME_LIMIT_MS,
        description="`refined` searches this long, and `exact` at most this long.",
    )
    certificate: Certificate = Field(Options.certificate, description="The effort spent on the upper bound.")
    continuous: bool = Field(False, description="Also report `continuous_db`.")
