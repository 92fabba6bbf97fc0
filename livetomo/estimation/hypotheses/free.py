"""The hypothesis of plain tomography: each pool has a state of its own."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from livetomo.checks.drift import in_doubt
from livetomo.checks.scatter import scatter_notices
from livetomo.core.arrays import Complexes, Integers
from livetomo.estimation.budget import ErrorBudget, spread_of
from livetomo.estimation.fits import Method, StateFit
from livetomo.estimation.hypotheses.curve import CurveThrough
from livetomo.estimation.partition.labels import Group
from livetomo.estimation.partition.point_table import PointTable
from livetomo.estimation.partition.points import Points
from livetomo.estimation.spread import Spread, Tubes
from livetomo.maxlike.functions import Observable
from livetomo.maxlike.large.search import mixed_state
from livetomo.maxlike.observables import Observables
from livetomo.measurement.misfits import Misfit, any_direction
from livetomo.measurement.statistics import Gauge
from livetomo.results.answers import Sweep
from livetomo.results.estimate import Estimate
from livetomo.results.notice import Notice
from livetomo.results.tube import Tube, statistical_parts


class FreeState:
    """The estimate of one group: its state, its sweep's points and its sliding window."""

    def __init__(self, group: Group, method: Method) -> None:
        self.group = group
        self.solver = method.solver(group)
        self._checks = method.checks(self.solver)
        self._config = group.pooling.config
        self._observables = group.pooling.observables
        self._miss = 1 - self._config.level
        self._spreads = PointTable(np.array(Spread.unknown(self._observables.ends, 1)))
        self.curve: CurveThrough | None = None
        if self._config.curve and not group.is_reference:
            self.curve = CurveThrough(group.pooling, self.solver, self._config.curve)
        # From the latest estimate:
        self.fit: StateFit | None = None
        self.budget: ErrorBudget | None = None
        self.window_fit: StateFit | None = None  # unless the window holds all records
        self.gauges: list[Gauge] = []

    def estimate(self, of_apparatus: Sequence[Misfit], *, is_final: bool) -> Estimate:
        """The misfits `of_apparatus` were found in all records, and touch every group."""
        config = self._config
        if self.group.is_mixture:  # each label has a curve of its own
            self.curve = None
        self.fit = fit = self.solver.fit(is_final=is_final)
        if fit is None:
            curve = self.curve.unknown(None) if self.curve else None
            return replace(self._without_a_shot(), curve=curve)
        if points := self.group.points:
            self._fit_points(points, fit, is_final=is_final)

        self.budget = budget = ErrorBudget(fit, self._miss, self._checks.scatter())
        if distance := config.model.filter.approximation:
            distances = np.full(len(config.start_steps), distance)
            budget.allow_for("approximation", any_direction(config.model.basis, distances))
        misfits, self.gauges = self._checks.misfits()
        notices, mismatched = budget.weigh([*of_apparatus, *misfits], config.prepared)
        tubes = budget.tubes()

        notices += budget.approximation_notices()
        notices += self._checks.cutoff(mismatched)
        if not (self.group.is_mixture or self.group.is_reference):
            changes = self._checks.drift(tubes.observables)
            has_moved = any(notice.code == "apparatus-moved" for notice in notices)
            notices += map(in_doubt, changes) if has_moved else changes
            notices += [] if changes else scatter_notices(budget.scatters)
        if points:
            notices += self._sweep_notices(points)
        notices += fit.undetermined(tubes.observables)

        estimate = replace(
            self._described(fit, tubes, config.times, self.group.records),
            mismatch=mismatched,
            focus=config.focus,
            prepared=config.prepared,
            warnings=tuple(notices),
            unexplained={k: n for misfit in misfits for k, n in misfit.unexplained.items()},
        )
        if points:
            estimate = replace(estimate, sweep=self._sweep(points, budget))
        else:
            estimate = replace(estimate, window=self._window(estimate, is_final=is_final))
        return self._with_curve(estimate, budget, is_final=is_final)

    def tube_at_focus(self, name: str, miss: float) -> Tube | None:
        """Return one tube of the latest estimate at another confidence level."""
        return self.tubes_at_focus({name: self._config.observables[name]}, miss).get(name)

    def tubes_at_focus(self, observables: Mapping[str, Observable], miss: float) -> dict[str, Tube]:
        """Return the latest estimate's tubes of any observables, or none before the first shot."""
        if self.fit is None or self.budget is None:
            return {}
        focus = self._config.focus
        fit = self.fit.about(focus, Observables(self._config.model.basis, observables))
        return self.budget.of_row(focus, fit, miss).tubes().observables

    def point_states(self) -> Complexes:
        """Return the state (d, d) at each point of the latest estimate's sweep."""
        return self.solver.point_states(self.shown_points())

    def shown_points(self) -> Integers:
        """Return the numbers of the points that have been fitted, by rising swept value."""
        assert self.group.points is not None
        rising = self.group.points.numbering.rising
        fitted = np.flatnonzero(self._spreads.records)
        return rising[np.isin(rising, fitted)]

    def _fit_points(self, points: Points, whole: StateFit, *, is_final: bool) -> None:
        is_all_stale = is_final and self.solver.refines_at_the_end
        if self.curve:
            is_all_stale |= self.curve.points.begin(whole, points.records, is_final=is_final)
        stale = self._spreads.stale(points.records, growth=0.0 if is_all_stale else 1.0)
        for numbers, fit in self.solver.fit_points(stale, is_final=is_final):
            spread = spread_of(fit, self._miss).with_sigma_at_bounds(self._miss)
            self._spreads.enter(numbers, points.records[numbers], np.array(spread))
            if self.curve:
                self.curve.points.enter(numbers, points.records[numbers], fit, spread)

    def _with_curve(self, estimate: Estimate, budget: ErrorBudget, *, is_final: bool) -> Estimate:
        if not self.curve:
            return estimate
        shown = self.shown_points() if estimate.sweep else np.zeros(0, dtype=np.int64)
        curve, notices = self.curve.estimate(estimate.sweep, shown, budget, is_final=is_final)
        return replace(estimate, curve=curve, warnings=(*estimate.warnings, *notices))

    def _sweep(self, points: Points, budget: ErrorBudget) -> Sweep | None:
        if not len(shown := self.shown_points()):
            return None
        axes, units = points.axes(shown)
        tubes = budget.tubes_elsewhere(Spread(*self._spreads.at(shown)), self._config.focus)
        latest = int((shown == points.latest).argmax())
        return Sweep(axes, units, points.records[shown], tubes.observables, latest, tubes.budget)

    def _sweep_notices(self, points: Points) -> list[Notice]:
        if not (strays := self.group.records - int(points.records.sum())):
            return []
        cause = (
            f"they lack finite values of {' and '.join(points.names)}, or come after "
            f"{self.group.pooling.most_points:,} points."
        )
        if points.other_names:
            cause = (
                f"it is of {' and '.join(points.names)}, but some are of "
                f"{' and '.join(points.other_names)}. Give all one name, and one unit."
            )
        message = f"{strays:,} of the records belong to no point of the sweep: {cause}"
        return [Notice("sweep", message)]

    def _window(self, whole: Estimate, *, is_final: bool) -> Estimate | None:
        at = slice(whole.focus, whole.focus + 1)
        window = self.group.window
        if whole.records <= window.length:
            return replace(
                whole,
                times=whole.times[at],
                rho=whole.rho[at],
                observables=statistical_parts(whole.observables, whole.focus),
                budget={},
                unexplained={},
                rank=whole.rank[at],
                certificate=whole.certificate[at],
                mismatch=whole.mismatch[at],
                focus=0,
                prepared=0,
                warnings=(),
            )
        self.window_fit = fit = self.solver.fit_window(is_final=is_final)
        if fit is None:
            return None
        tubes = ErrorBudget(fit, self._miss).tubes()._replace(budget={})
        return self._described(fit, tubes, self._config.times[at], window.length)

    def _described(self, fit: StateFit, tubes: Tubes, times: list[float], records: int) -> Estimate:
        rank, certificate = fit.rank_and_certificate()
        return Estimate(
            times=np.array(times, dtype=float),
            rho=fit.states(),
            observables=tubes.observables,
            budget=tubes.budget,
            rank=rank,
            certificate=certificate,
            mismatch=np.zeros(len(times), dtype=bool),
            level=self._config.level,
            records=records,
            has_clock=self._config.model.timeline.has_clock,
        )

    def _without_a_shot(self) -> Estimate:
        config = self._config
        names = self._observables.names
        rows = len(config.times)
        d = config.model.basis.dimension
        message = f"The records do not determine {', '.join(names)}. More records are needed."
        tubes = Tubes.unknown(names, self._observables.ends, rows)
        return Estimate(
            times=np.array(config.times, dtype=float),
            rho=np.tile(mixed_state(d), (rows, 1, 1)),
            observables=tubes.observables,
            budget=tubes.budget,
            rank=np.full(rows, d),
            certificate=np.zeros(rows),
            mismatch=np.zeros(rows, dtype=bool),
            level=config.level,
            records=self.group.records,
            focus=config.focus,
            prepared=config.prepared,
            has_clock=config.model.timeline.has_clock,
            warnings=(Notice("unobservable", message),),
        )
