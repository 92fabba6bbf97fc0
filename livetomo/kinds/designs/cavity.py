"""A large cavity's histograms: parity by displacement, and quadratures by phase."""

from collections.abc import Callable

import numpy as np

from livetomo.core.arrays import Array, Complexes, Integers, Reals
from livetomo.kinds.designs.polar import BinaryDesign, BinnedDesign, packed, turns
from livetomo.maxlike.large.design import Design, Entries, Tabulation
from livetomo.notation.operators import displacement

_AT_ONCE = 32  # radii
_SECTORS_PER_LEVEL = 4
_MARGIN = 1.5  # of the quadrature, beyond the highest level's turning point


class ParityTabulation(Tabulation):
    """A row for each displacement. Its first column is even."""

    columns = 2
    most_rows = 20_000

    def __init__(self, levels: int, even_given_photons: Reals) -> None:
        self._levels = levels
        self._even_given_photons = even_given_photons
        self._places: dict[float, int] = {}  # of each radius, in `_radial`
        self._radial = packed(np.zeros((0, levels, levels)))

    def design(self, keys: Complexes, features: Complexes) -> Design:
        radii, which = np.unique(np.abs(keys).round(12), return_inverse=True)
        if len(self._places) > 2 * len(radii) + self.most_rows // 4:
            self._places = {}
            self._radial = self._radial[:0]
        new = [r for r in radii.tolist() if r not in self._places]
        parts = [self._radial]
        for first in range(0, len(new), _AT_ONCE):
            moves = np.array(new[first : first + _AT_ONCE], dtype=complex)
            moved = displacement(moves, len(self._even_given_photons), self._levels).real
            parts.append(packed(moved.swapaxes(1, 2) * self._even_given_photons @ moved))
        if new:
            self._places |= {r: len(self._radial) + k for k, r in enumerate(new)}
            self._radial = np.concatenate(parts)
        places = np.array([self._places[r] for r in radii.tolist()], dtype=np.int64)
        return BinaryDesign(self._radial, turns(np.angle(keys), self._levels), places[which])

    def describe_row(self, key: complex) -> str:
        return f"at the displacement {key:.3g}"


class QuadratureTabulation(Tabulation):
    """A row for each sector of the phase, and a column for each bin of the quadrature.

    A row's effects are those of its own records' phases, so binning costs no bias. A bin spans one
    radian of the finest fringe; the outer two reach to infinity.
    """

    def __init__(self, levels: int, between: Callable[[Reals], Reals]) -> None:
        """`between` gives the effects at the phase zero of the bins between some edges."""
        self._levels = levels
        self._sectors = _SECTORS_PER_LEVEL * levels
        turning = (2 * levels - 1) ** 0.5
        self.columns = 2 * round(2 * turning * (turning + _MARGIN))
        self.edges = np.linspace(-1, 1, self.columns + 1) * (turning + _MARGIN)
        self._radial = packed(between(self.edges))

    def entries(self, phases: Reals, quadratures: Reals) -> Entries:
        is_valid = np.isfinite(phases) & (np.abs(quadratures) < 4 * self.edges[-1])
        phases = np.where(is_valid, phases, 0.0)
        sectors = np.rint(phases / (2 * np.pi) * self._sectors) % self._sectors
        bins: Integers = np.searchsorted(self.edges[1:-1], quadratures)
        return Entries(np.where(is_valid, sectors, np.nan) + 0j, bins, self.features(phases))

    def features(self, phases: Array) -> Complexes:
        return turns(-phases, self._levels)

    def design(self, keys: Complexes, features: Complexes) -> Design:
        return BinnedDesign(self._radial, features)

    def describe_row(self, key: complex) -> str:
        return f"near the phase of {360 * key.real / self._sectors:.0f} degrees"
