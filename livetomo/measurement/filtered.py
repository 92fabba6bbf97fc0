"""What a measurement's filter makes of a batch of records."""

from typing import NamedTuple

import numpy as np

from livetomo.core.arrays import Array, Flags, Integers, Reals


class FinalReading(NamedTuple):
    """What the measurement at the end of n records gave."""

    weights: Array  # of its K effects: (K, n) with the sum 1; or (n,), the number of the only one
    log_densities: Reals  # the factor that the weights leave out
    usable: Flags


class CheckInput(NamedTuple):
    """Records of one length, in the form that their statistics are taken from."""

    rows: Integers
    data: Array  # the last axis runs over the rows
    is_outlier: Flags  # has a sample far beyond the noise, or lies in no known level
    final: FinalReading | None = None


class Filtered(NamedTuple):
    """The effects of n records. Counts have several effects each, so m may be a multiple of n."""

    effects: Reals  # (start times, D, m), of trace one
    weights: Reals  # (m,)
    usable: Flags  # (n,): finite, with valid settings, and possible in some state
    log_factors: Reals  # (m,), if asked for: log P(record) - log Tr(rho E), at the first start time
    seen: list[CheckInput]
    excluded: Flags | None = None  # of those that are not usable, the ones that failed a herald
    # Those with a sample that no state gives. Their effects would only tell of that sample.
    spiked: Flags | None = None
    segments: Reals | None = None  # what a learnt readout has read, with the records last

    @property
    def per_record(self) -> int:
        return int(self.effects.shape[-1]) // len(self.usable)

    def keep(self, rows: Flags) -> tuple[Reals, Reals]:
        """Return the effects and weights of these records."""
        if rows.all():
            return self.effects, self.weights
        columns = np.repeat(rows, self.per_record)
        return self.effects.compress(columns, axis=-1), self.weights[columns]


class Followed(NamedTuple):
    """What n records say at each of T times. A record that cannot be used has NaN."""

    times: Reals
    filtered: Reals  # (n, T, D): the state, given what came before
    effects: Reals  # (n, T, D): of what comes after, in any scale


class Predictions(NamedTuple):
    """What n records foretell of their final measurement, and what that then gave."""

    curves: Integers  # (quantities, n): to which of the filter's `predicted_names` each belongs
    predicted: Reals  # (quantities, n); NaN if a record cannot be used
    measured: Reals  # single shots, whose mean should be the prediction
