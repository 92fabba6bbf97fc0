"""The laws of the qubits' values at one noise, and the chances of their classes."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from livetomo.core.arrays import Reals
from livetomo.kinds.feedline.classes import Mixture, with_correlation, with_shifts

# Classes part where the level 1 has these shares of the density. Sixteen lose next to nothing.
SHARES = {2: np.array([0.5]), 4: np.array([0.15, 0.5, 0.85]), 16: np.arange(1, 16) / 16}
_KEPT = 0.9  # of the least eigenvalue of the correlation, which its errors must not reach
_CELLS = 512
_GRID_REACH = 12.0  # noise widths beyond the blobs
_REMEMBERED = 8


class Classes:
    """What stays as it was calibrated, whatever the errors and the electronics are."""

    def __init__(self, mixtures: Sequence[Mixture], correlation: Reals, count: int) -> None:
        self._mixtures = mixtures
        self._correlation = correlation
        self.edges = np.array([each.edges(SHARES[count]) for each in mixtures])
        low, high = np.transpose([each.centres for each in mixtures])
        reach = _GRID_REACH * np.array([each.width for each in mixtures])
        self.grid = np.linspace(low - reach, high + reach, _CELLS, axis=1)
        self._known: dict[bytes, tuple[Reals, Reals]] = {}

    def confusions(self, noise: Reals, of_pairs: Reals) -> tuple[Reals, Reals]:
        """Return P(outcome | levels), with the correlations changed `of_pairs`, and with none."""
        key = noise.tobytes() + of_pairs.tobytes()
        found = self._known.pop(key, None) or self._confusions(noise, of_pairs)
        self._known = dict(list(self._known.items())[-_REMEMBERED:]) | {key: found}
        return found

    def _confusions(self, noise: Reals, of_pairs: Reals) -> tuple[Reals, Reals]:
        count = len(noise)
        mixtures = [each.scaled(1.0, own) for each, own in zip(self._mixtures, noise, strict=True)]
        change = np.zeros((count, count))
        change[np.triu_indices(count, 1)] = of_pairs
        kept = _KEPT * np.linalg.eigvalsh(self._correlation)[0]
        return (
            with_correlation(mixtures, self.edges, self._correlation + change + change.T, kept),
            with_shifts(mixtures, self.edges, np.zeros((count, 2**count))),
        )


@dataclass(frozen=True, eq=False)
class Laws:
    """All that no change of units touches, at some errors of the calibration."""

    classes: Classes
    calibrated: Sequence[Mixture]
    noise: Reals
    shifts: Reals  # (qubits, 1 + qubits): a constant, and a part for each qubit in the level 1
    of_pairs: Reals  # the changes of their correlations

    @cached_property
    def mixtures(self) -> list[Mixture]:
        return [
            each.scaled(1.0, own) for each, own in zip(self.calibrated, self.noise, strict=True)
        ]

    @cached_property
    def centres(self) -> Reals:
        """(qubits, level)."""
        return np.array([each.centres for each in self.mixtures])

    @cached_property
    def widths(self) -> Reals:
        return np.array([each.width for each in self.mixtures])

    @cached_property
    def limits(self) -> Reals:
        """(2, qubits)."""
        return np.array([each.limits for each in self.mixtures]).T

    @cached_property
    def masses(self) -> Reals:
        pairs = zip(self.mixtures, self.classes.grid, strict=True)
        return np.array([each.masses(grid) for each, grid in pairs])

    @cached_property
    def confusion(self) -> Reals:
        """P(outcome | levels) as (outcomes, d)."""
        count = len(self.shifts)
        return self.confusion_through(np.eye(count, 1 + count, k=1))

    def confusion_through(self, forms: Reals) -> Reals:
        """Return the same, if what is classed is forms @ (1, values). Those are near the values."""
        count = len(forms)
        bits = np.indices([2] * count).reshape(count, -1)
        sizes = np.diag(forms[:, 1:])
        of_others = (forms[:, 1:] - np.diag(sizes)) @ np.take_along_axis(self.centres, bits, axis=1)
        shifts = forms[:, :1] + of_others + self.shifts[:, :1] + self.shifts[:, 1:] @ bits
        mixtures = [each.scaled(size, 1.0) for each, size in zip(self.mixtures, sizes, strict=True)]
        # These changes are small, so their factors are taken without the correlation.
        correlated, independent = self.classes.confusions(self.noise, self.of_pairs)
        confusion = correlated * with_shifts(mixtures, self.classes.edges, shifts) / independent
        return np.asarray(confusion / confusion.sum(axis=0))
