"""The one interface behind which every experiment stands.

A measurement owns all that is particular to it, in seven parts: the form of its records, the
filter, the means of its shots, the sampler, the raw plots, the learner and the electronics. A
caller takes its part from `Model`.
"""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, Self

from livetomo.core.errors import ConfigError
from livetomo.measurement.averaging import Averaging
from livetomo.measurement.electronics import Electronics
from livetomo.measurement.learning import Learner
from livetomo.measurement.raw_plots import RawPlots
from livetomo.measurement.readout import ReadoutTable
from livetomo.measurement.sampler import Sampler
from livetomo.measurement.signal import SignalTable
from livetomo.measurement.system import MAX_DIMENSION


class Measurement(Averaging, Sampler, RawPlots, Learner, Electronics):
    """How one record comes about: the base of `Diffusion`, `KrausSequence` and `Instant`.

    Its errors are ValueErrors, whose message continues a sentence that begins with "model".

    Attributes:
        basis: In which states and effects are vectors (D,).
        record_shape: Of one record.

    Example:
        >>> measurement = Diffusion(None, [1e3 * np.diag([1, -1])], [0.5], 100e-9, 30)
        >>> isinstance(measurement, Measurement), measurement.basis.size
        (True, 4)
    """

    @abstractmethod
    def with_readout(self, readout: ReadoutTable, signal: SignalTable | None) -> Self:
        """Return the measurement as these tables complete it. Refuse the keys it cannot use."""

    @abstractmethod
    def defining_values(self) -> list[Any]:
        """Return the arrays, dataclasses and plain values that give records their meaning."""

    def forms(self) -> Sequence["Measurement"]:
        """Return one measurement for each form of record that this one takes."""
        return [self]

    def pupil(self) -> "Measurement":
        """Return what takes the shots from which all is learnt anew. Their form may be another."""
        return self

    def check_learning(self, *, has_free: bool) -> None:
        """Refuse a calibration with, or without, named parameters, if it cannot be done."""
        if self.tabulation:
            raise ConfigError(
                "This model is too large to fit named parameters. Calibrate each qubit by itself, "
                f"or a cavity with fewer than {MAX_DIMENSION} photons, and copy the values."
            )
        if not has_free:
            raise ConfigError(
                "This kind of model has no electronics to learn. Name at least one parameter "
                "to calibrate, with --free."
            )


def refuse_signal(signal: SignalTable | None) -> None:
    if signal is not None:
        raise ValueError("[signal] is for continuous signals, which this kind of model has not.")
