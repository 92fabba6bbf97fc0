"""A register before its calibration."""

import copy
from collections.abc import Mapping

import numpy as np

from livetomo.core.arrays import Array, Complexes, Flags, Reals
from livetomo.core.batch import SHOTS, Batch
from livetomo.core.errors import ConfigError, RecordError
from livetomo.kinds.register import Register
from livetomo.maxlike.large.design import Entries
from livetomo.measurement.learning import Learnt, Reporter, Shots
from livetomo.measurement.measurement import Measurement
from livetomo.results.notice import Notice

_UNTAUGHT = (
    "This register has not been learnt. Take shots that are labelled with bit strings, run "
    "`livetomo calibrate CONFIG SHOTS --out NEW.toml`, and use the new config."
)


class UntaughtRegister(Register):
    """A register that takes analog shots of any form, and knows nothing of them yet."""

    is_analog = takes_iq = True
    is_taught = False
    is_learning = False  # its records are calibration shots
    notices = (Notice("uncalibrated", _UNTAUGHT),)

    def __init__(
        self, bases: Mapping[str, Complexes], qubits: int, dt: float | None, samples: int | None
    ) -> None:
        super().__init__(bases, qubits)
        self.dt = dt
        self.samples = samples
        self.record_shape = (samples or qubits, 2)
        if self.is_tabulated:
            self.tabulation = self._tabulation(self.perfect)

    @property
    def readout_axes(self) -> dict[str, int]:
        return dict(zip("sc" if self.dt else "qc", self.record_shape, strict=False))

    def forms(self) -> list[Measurement]:
        real = copy.copy(self)
        real.record_shape = self.record_shape[:1]
        real.takes_iq = False
        return [self, real]

    def faults(self, batch: Batch) -> dict[str, Flags]:
        return {"the register has not been calibrated.": np.full(len(batch), not self.is_learning)}

    def chances_to_end_in(self, level: int, readouts: Array) -> Reals:
        return np.ones(len(readouts))

    def confusions(self) -> Reals:
        return self.perfect

    def entries(self, batch: Batch) -> Entries:
        return self._entries(batch, np.zeros(len(batch), np.int64), np.zeros(len(batch), bool))

    def effects(self, batch: Batch) -> Reals:
        return np.full((len(batch), self.basis.size), np.nan)

    def examples(self, settings: dict[str, Array], count: int) -> list[Array]:
        return [np.zeros((count, *self.record_shape))]

    def simulate(
        self, rng: np.random.Generator, states: Reals, settings: Mapping[str, Array]
    ) -> Array:
        raise ConfigError(f"There is nothing to simulate. {_UNTAUGHT}")

    def check_learning(self, *, has_free: bool) -> None:
        if has_free or not self.is_learning:
            raise ConfigError("This register must first be learnt as a whole. Leave out --free.")

    def learn(self, shots: Shots, progress: Reporter) -> Learnt:
        from livetomo.kinds.feedline.learning import learn  # which a live run need not import

        if SHOTS in shots.batch.settings:
            raise RecordError("A register is learnt from single shots, not from means.")
        return learn(shots, self.qubits, self.tones, self.dt, progress)
