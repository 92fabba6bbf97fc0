"""What a measurement says of the mean of many of its shots.

The mean of a bit is a count. The mean of analog shots is linear in the state; see `mean_frames`.
"""

import numpy as np

from livetomo.core.arrays import Array, Flags, Integers, Reals
from livetomo.core.batch import SHOTS, UNKNOWN, Batch
from livetomo.core.errors import RecordError
from livetomo.measurement.filter import Filter
from livetomo.measurement.filtered import Filtered
from livetomo.measurement.form import RecordForm

AVERAGES_ADVICE = (
    "If each record is the mean of many shots, say of how many: with shots=N, or --shots N. "
    f"Write {UNKNOWN} for N to have the noise estimated."
)
_MOST_SHOTS = 1e12
_STRAY = 4.0  # standard errors by which a mean may pass its range, as a corrected one does


class Averaging(RecordForm, Filter):
    """A measurement takes means if a shot is some bits, or if it `has_mean_records`."""

    bit_shape: tuple[int, ...] | None = None  # of a shot as it comes, if each number is a bit
    full_scale: float | None = None  # the mean of shots that are all 0, if it is not P(1)
    has_mean_records = False
    calibration_shots = np.inf  # of each level, from which the mean records were learnt
    why_no_means = "this kind of record has no mean that tells the state. Send single shots."

    def mean_records(self, step: int) -> Reals | None:
        """Return (D, *record_shape): a state at this step times it is the mean record.

        Samples that are not to be read have NaN. None says that nothing can be read.
        """
        return None

    def chances_of_one(self, records: Array) -> Reals:
        """Return P(1) from the means of bits as they come."""
        means = records.astype(float)
        return means if self.full_scale is None else (1 - means / self.full_scale) / 2

    def both_outcomes(self, batch: Batch, starts: Integers) -> Filtered:
        """Return the effects of 0 and of 1, for each bit of each record in turn."""
        assert self.bit_shape is not None
        doubled = batch[np.arange(len(batch)).repeat(2)]
        settings = {name: values for name, values in doubled.settings.items() if name != SHOTS}
        outcomes = np.tile(np.arange(2, dtype=np.uint8), len(batch)).reshape(-1, *self.bit_shape)
        return self.backward(Batch(self.arrange(outcomes, settings), None, settings), starts, True)

    def faults_of_means(self, batch: Batch) -> dict[str, Flags]:
        shots = batch.settings[SHOTS]
        faults = {"shots must be a number from 1 on.": (shots < 1) | (shots > _MOST_SHOTS)}
        if self.bit_shape is None:
            return faults
        beyond = np.abs(batch.records.reshape(len(batch), -1) - 0.5).max(axis=1) - 0.5
        cause = (
            "the mean of a bit is P(1), and lies between 0 and 1, but these pass that by more than "
            "their noise. Divide counts by their shots. Turn a z into (1 - z) / 2. For parities "
            "from -1 to 1, or a Wigner function, set model.full_scale."
        )
        return faults | {cause: np.asarray(beyond > _STRAY / 2 / np.sqrt(shots.clip(1)))}

    def faults_of_shots(self, given: Batch) -> dict[str, Flags]:
        records = given.records
        if records.dtype.kind != "f" or records.shape[1:] != self.bit_shape:
            return {}
        flat = records.reshape(len(records), -1)
        is_fraction = np.asarray(((np.abs(flat) < 1) & (flat != 0)).any(axis=1))
        return {f"a shot is 0 or 1, and these are fractions. {AVERAGES_ADVICE}": is_fraction}


def as_shots(column: Array) -> Reals:
    """Return the numbers of shots: NaN where they are unknown, and 0 where they are no number."""
    if column.dtype.kind == "U" and (column == UNKNOWN).all():
        return np.full(len(column), np.nan)
    if column.dtype.kind not in "iuf":
        raise RecordError(
            f'shots must be a number, or "{UNKNOWN}", but is {column[0].item()!r:.40}.'
        )
    return np.nan_to_num(column.astype(float))


def counts_of_bits(batch: Batch) -> Reals:
    """Return how often each bit of some means was 0 and 1, as (n, bits, 2)."""
    ones = batch.records.reshape(len(batch), -1).clip(0, 1)
    return np.stack([1 - ones, ones], axis=-1) * batch.settings[SHOTS][:, None, None]
