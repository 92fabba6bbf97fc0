"""The fit of a free state to a histogram: scores for operators, and small fits for functions."""

import copy
from collections.abc import Mapping, Sequence

import numpy as np
from scipy.linalg import block_diag

from livetomo.core.arrays import Complexes, Integers, Reals
from livetomo.core.basis import dagger
from livetomo.estimation.counts.bounds import ScoreFit
from livetomo.estimation.effects.fit import EffectFit
from livetomo.estimation.fits import CalibrationErrors, Fit, StateFit
from livetomo.maxlike.large.scores import Fitted
from livetomo.maxlike.observables import Observables
from livetomo.maxlike.systematics import free_axes
from livetomo.maxlike.tubes import Intervals
from livetomo.results.notice import Notice
from livetomo.results.tube import Tube

_OPEN_SHARE = 0.6  # of a tube, from which on it is mostly what was not measured


class CountFit(StateFit):
    """The fit of all of a histogram's observables.

    It has one row. Its coordinates are those of its parts, one after another.
    """

    def __init__(
        self,
        fitted: Fitted,
        keys: Complexes,
        observables: Observables,
        linear: ScoreFit,
        marginals: Sequence[EffectFit],
    ) -> None:
        self.fitted = fitted
        self.keys = keys  # of the histogram's rows
        self.linear = linear
        self._marginals = marginals
        self._parts: list[Fit] = [linear, *marginals]
        self.names = observables.names
        self.ends = observables.ends
        self.shots = float(fitted.shots.sum())
        if known := [part.errors for part in self._parts if part.errors]:
            self.errors = CalibrationErrors(
                np.concatenate([each.gaussian for each in known], axis=-1),
                np.concatenate([each.one_sided for each in known], axis=-1),
                known[0].followed,
            )
            if couplings := [each.couplings for each in known if each.couplings is not None]:
                self.errors = self.errors._replace(couplings=np.concatenate(couplings, axis=-1))

    def intervals(self, miss: float) -> Intervals:
        parts = self._wanted_parts()
        return self._in_order(parts, [part.intervals(miss) for part in parts])

    def marginal_intervals(self, miss: float) -> Intervals:
        parts = self._wanted_parts()
        return self._in_order(parts, [part.marginal_intervals(miss) for part in parts])

    def shifts(self, changes: Reals) -> tuple[Reals, Reals]:
        sizes = [2 * len(self.linear.names), *(fit.profile.basis.size for fit in self._marginals)]
        own_changes = np.split(changes, np.cumsum(sizes)[:-1], axis=-1)
        each = [part.shifts(own) for part, own in zip(self._parts, own_changes, strict=True)]
        names = [name for part in self._parts for name in part.names]
        of_low, of_high = np.concatenate(each, axis=-1)[..., list(map(names.index, self.names))]
        return of_low, of_high

    def standard_errors(self) -> Reals:
        """Return changes (1, k, n) that span the shot noise of every observable."""
        axes = [self.linear.standard_errors()]
        for fit in self._marginals:
            axes.append(free_axes(fit.profile.basis, fit.profile.optimum.curvature)[0].T)
        return block_diag(*axes)[None]

    def states(self) -> Complexes:
        return self.fitted.rho[None]

    def rank_and_certificate(self) -> tuple[Integers, Reals]:
        """A level is empty if the records press it down harder than its population could bear."""
        fitted = self.fitted
        d = len(fitted.rho)
        gradient = fitted.design.operator(fitted.counts / fitted.probabilities)
        slack = self.shots * np.eye(d) - gradient
        populations, kets = np.linalg.eigh(fitted.rho)
        pushes = (dagger(kets) @ slack @ kets).diagonal().real
        is_filled = populations * self.shots * d > np.maximum(pushes, 1e-9 * self.shots)
        certificate = max(-float(np.linalg.eigvalsh(slack)[0]), 0.0)
        return np.array([np.count_nonzero(is_filled)]), np.array([certificate])

    def about(self, row: int, observables: Observables) -> "CountFit":
        """Only the config's own observables have scores, so it can give only some of those."""
        narrower = copy.copy(self)
        narrower.names = observables.names
        narrower.ends = self.ends[:, list(map(self.names.index, observables.names))]
        return narrower

    def undetermined(self, tubes: Mapping[str, Tube]) -> list[Notice]:
        notices = []
        if unknown := [name for name, tube in tubes.items() if np.isnan(tube.value[0])]:
            message = (
                f"The records do not determine {', '.join(unknown)}. That takes more settings, or "
                "more records."
            )
            notices.append(Notice("unobservable", message))
        bounded = []
        for name, span in self.linear.spans.items():
            width = tubes[name].high[0] - tubes[name].low[0]
            if name not in unknown and span.width > _OPEN_SHARE * width > 0:
                bounded.append(name)
        if bounded:
            message = (
                f"The settings so far only bound {', '.join(bounded)}, and the value is their "
                "middle. More settings narrow the tube sooner than more shots."
            )
            notices.append(Notice("incomplete", message))
        return notices

    def _wanted_parts(self) -> list[Fit]:
        return [part for part in self._parts if set(part.names) & set(self.names)]

    def _in_order(self, parts: list[Fit], intervals: list[Intervals]) -> Intervals:
        names = [name for part in parts for name in part.names]
        return Intervals.joined(intervals, names, self.names)
