"""The tables of a config that each kind of experiment declares for itself."""

from abc import abstractmethod
from typing import Annotated, Any, ClassVar, Self

from pydantic import Field

from livetomo.core.arrays import Reals
from livetomo.measurement.measurement import Measurement
from livetomo.measurement.pulses import PulseBasis
from livetomo.notation.fields import Count, Positive, Section, at_most

Samples = Annotated[Count, at_most(100_000)]


class SimulateTable(Section):
    """The [simulate] table: what the simulated apparatus does. Estimation never reads it."""

    state: Any = None
    states: dict[str, Any] | None = None
    settings: dict[str, Any] | None = None
    sweep: dict[str, Any] | None = None
    gate: Any = None
    records: Count = 10_000
    rate: Positive = 1000.0
    drift: dict[str, Any] = Field(default_factory=dict)
    ramp: dict[str, Any] = Field(default_factory=dict)
    jumps: list[dict[str, Any]] = Field(default_factory=list)

    def disturbances(self, measurement: Measurement) -> dict[int, Reals]:
        """Return maps that the model does not know of, by the step that each precedes."""
        return {}


class ModelSettings(Section):
    """The [model] table of one kind of experiment. Declare its keys as pydantic fields.

    Keys of the type `Duration` arrive in seconds, and those of the type `Angle` in rad.

    Example:
        >>> class Dephased(ModelSettings):
        ...     t2: Duration
        ...
        ...     def build(self):
        ...         return Diffusion(None, [np.diag([1, -1]) / (2 * self.t2) ** 0.5], [1], 1e-7, 30)
        >>> Dephased(kind="dephased", t2="2 us").t2
        2e-06
    """

    simulation: ClassVar[type[SimulateTable]] = SimulateTable

    kind: str

    @abstractmethod
    def build(self) -> Measurement:
        """Return the measurement that these keys describe."""

    def _with_pulse_basis(self, basis: PulseBasis) -> Self:
        """Return the table with its own pulses, if it has any, in the model's order of levels."""
        return self
