"""A fit is a likelihood at its maximum. Here is what the budget and the hypotheses ask of one.

A fit has *rows*, which are start times or the points of a sweep. Systematic errors reach it as
*changes* (rows, k, n), in n coordinates of its own choosing, which only the fit itself interprets.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple, Protocol, Self

import numpy as np

from livetomo.checks.scatter import Scatter
from livetomo.config.stop import StopRule
from livetomo.core.arrays import Complexes, Flags, Integers, Reals
from livetomo.estimation.following.stretches import Path
from livetomo.estimation.partition.labels import Group
from livetomo.estimation.pools import Pooling
from livetomo.maxlike.observables import Observables
from livetomo.maxlike.tubes import Intervals
from livetomo.measurement.statistics import Findings
from livetomo.results.answers import Advice
from livetomo.results.notice import Notice
from livetomo.results.tube import Tube


class CalibrationErrors(NamedTuple):
    """The errors of the apparatus's parameters, as changes of one fit."""

    gaussian: Reals  # for one standard deviation of each independent error
    one_sided: Reals  # for each other reading of the calibration
    followed: int = 0  # how many of the last Gaussian errors are those of the apparatus's path
    couplings: Reals | None = None  # of a sweep's points: for a unit of each tracked parameter

    def of_row(self, row: int) -> Self:
        at = slice(row, row + 1)
        return type(self)(self.gaussian[at], self.one_sided[at], self.followed)


class Fit(ABC):
    """The intervals of m observables, and how they answer to systematic errors."""

    names: list[str]
    ends: Reals  # (2, m): the least and the greatest value of each
    errors: CalibrationErrors | None = None

    @abstractmethod
    def intervals(self, miss: float) -> Intervals:
        """Return the intervals from shot noise alone, which fail with the probability `miss`."""

    @abstractmethod
    def marginal_intervals(self, miss: float) -> Intervals:
        """Return the same with the Gaussian `errors` integrated out."""

    @abstractmethod
    def shifts(self, changes: Reals) -> tuple[Reals, Reals]:
        """Return how far changes move the lower and the upper bounds, each as (rows, k, m)."""

    def gaussian_shifts(self, errors: Reals) -> Reals:
        """Return about how far Gaussian errors move the values, as (rows, k, m)."""
        return self.shifts(errors)[0]


class StateFit(Fit):
    """The fit of a free state to one pool."""

    shots: float
    information: Reals | None = None  # (rows, D, D), where the system is small enough to have it

    @abstractmethod
    def states(self) -> Complexes:
        """Return the MaxLike density matrices (rows, d, d)."""

    @abstractmethod
    def rank_and_certificate(self) -> tuple[Integers, Reals]: ...

    @abstractmethod
    def about(self, row: int, observables: Observables) -> Fit:
        """Return one row's fit for other observables, in the same coordinates."""

    @abstractmethod
    def undetermined(self, tubes: Mapping[str, Tube]) -> list[Notice]:
        """Say which observables the records leave open, and what would determine them."""


class Solver(ABC):
    """The search for a free state in each pool of one group. It goes on from its last answers."""

    group: Group
    refines_at_the_end = False  # a final fit is more thorough than a live one

    @abstractmethod
    def fit(self, *, is_final: bool) -> StateFit | None:
        """Fit the group's own pool, or return None if it has no shot."""

    @abstractmethod
    def fit_points(self, points: Integers, *, is_final: bool) -> Iterator[tuple[Integers, Fit]]:
        """Fit these points of the sweep, after `fit`. Give each fit with the points of its rows."""

    def path_shifts(self, points: Integers, responses: Reals) -> Reals:
        """Return (errors, points): how the independent errors of the path move one observable.

        `responses` (points, parameters) say how it moves with each tracked parameter.
        """
        follower = self.group.pooling.follower
        if not (follower and (path := follower.path) and len(points)):
            return np.zeros((0, len(points)))
        by_stretch = self.shares_of_stretches(points, path)[..., None] * responses[:, None]
        return np.tensordot(by_stretch, path.errors, axes=2).T

    def shares_of_stretches(self, points: Integers, path: Path) -> Reals:
        assert self.group.points is not None
        return np.asarray(self.group.points.visits.shares(path.edges)[points])

    @abstractmethod
    def point_states(self, points: Integers) -> Complexes:
        """Return the state (d, d) at each of some points that have been fitted."""

    @abstractmethod
    def fit_window(self, *, is_final: bool) -> StateFit | None:
        """Fit the latest records, without the calibration's errors."""


class Checks(ABC):
    """The tests of what a solver has just fitted."""

    @abstractmethod
    def misfits(self) -> Findings:
        """Hold the records against the model."""

    @abstractmethod
    def cutoff(self, mismatched: Flags) -> list[Notice]:
        """Tell whether the state presses on the model's highest photon number."""

    @abstractmethod
    def drift(self, tubes: Mapping[str, Tube]) -> list[Notice]:
        """Hold the earlier records against the later ones."""

    @abstractmethod
    def scatter(self) -> dict[str, Scatter]:
        """Return how much the parts of the run differ, for each observable where that shows."""


class Adviser(Protocol):
    """The source of advice on which settings to measure next."""

    def advice(self, rule: StopRule, fit: Any | None) -> Advice | None: ...


class Method(NamedTuple):
    """All that is particular to one sort of pool."""

    pooling: Pooling
    solver: Callable[[Group], Solver]
    checks: Callable[[Any], Checks]  # from that solver
    adviser: Adviser
