"""The final measurement's tomography, against what the trajectories foretold."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from livetomo.core.arrays import Reals

PARTS = "predicted", "measured", "sigma", "records"


@dataclass(frozen=True, eq=False)
class FinalTomography:
    """Records in bins of their prediction. Each curve has a name: for a qubit, a final rotation's.

    A qubit's values are z after that rotation. Those of a larger system are populations.

    Attributes:
        predicted: For each name, the mean prediction in each bin.
        measured: The same for the final measurement, with the readout's errors undone.
        sigma: One standard error of that, from shot noise.
        records: How many are in each bin.
        slope: Of the measured against the predicted, within the curves. It should be 1.
        slope_sigma: One standard error of that, from shot noise.

    Example:
        >>> found = livetomo.final_tomography("weak", livetomo.simulate("weak", 30_000, seed=1))
        >>> list(found.measured), round(found.slope, 1)
        (['x', 'y', 'z'], 1.0)
    """

    predicted: Mapping[str, Reals]
    measured: Mapping[str, Reals]
    sigma: Mapping[str, Reals]
    records: Mapping[str, Reals]
    slope: float
    slope_sigma: float

    def to_dict(self) -> dict[str, Any]:
        """Return plain lists and numbers, with None for a slope that is undetermined."""
        curves = {part: {k: v.tolist() for k, v in getattr(self, part).items()} for part in PARTS}
        slope = [self.slope, self.slope_sigma] if np.isfinite(self.slope) else [None, None]
        return {**curves, "slope": slope[0], "slope_sigma": slope[1]}
