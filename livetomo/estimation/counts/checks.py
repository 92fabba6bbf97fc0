"""The tests of the fits to a group's histograms: Pearson's sum, the cut-off, and drift."""

from collections.abc import Mapping
from functools import reduce
from typing import NamedTuple

import numpy as np

from livetomo.checks.histograms import Evidence, changes, misfit
from livetomo.checks.scatter import Scatter, of_rows, typical
from livetomo.checks.thresholds import FALSE_ALARMS
from livetomo.core.arrays import Array, Complexes, Flags, Reals
from livetomo.core.numbering import Numbering
from livetomo.estimation.counts.correction import STEADY_SPREAD, WIDEST_SPREAD
from livetomo.estimation.counts.fit import CountFit
from livetomo.estimation.counts.pool import tabulation_of
from livetomo.estimation.counts.search import CountSearch, Renewal
from livetomo.estimation.counts.solver import CountSolver
from livetomo.estimation.fits import Checks
from livetomo.estimation.partition.blocks import Blocks
from livetomo.maxlike.thresholds import anytime_sigmas
from livetomo.measurement.misfits import Misfit
from livetomo.measurement.statistics import Findings, Gauge
from livetomo.results.notice import Notice
from livetomo.results.tube import Tube

_GROWTH = 1.05  # in shots, after which a histogram is tested again
_NO_POINT = -1  # stands for the records that have no swept value


class _Tested(NamedTuple):
    """The evidence from one histogram."""

    shots: float
    renewal: Renewal
    overall: Evidence  # of a misfit
    by_row: Evidence
    keys: Complexes  # of those rows
    changes: dict[int, dict[str, Evidence]]  # by the record at which the run is split
    scatter: dict[str, Scatter]


class CountChecks(Checks):
    """The tests of one group. In a sweep, the evidence from each point is summed."""

    def __init__(self, solver: CountSolver) -> None:
        self._solver = solver
        self._group = solver.group
        self._config = solver.group.pooling.config
        self._tested: dict[int, _Tested] = {}
        self._unswept_records = 0

    @property
    def _fit(self) -> CountFit:
        assert self._solver.whole.latest is not None
        return self._solver.whole.latest

    def misfits(self) -> Findings:
        found, gauges = self._of_counts()
        correction = self._solver.whole.correction
        if correction and correction.spread > WIDEST_SPREAD:
            message = (
                f"The noise has varied by {correction.spread:.0%} during the run. That is more "
                "than so large a register can be corrected for. Begin a new estimate."
            )
            found.append(Misfit(Notice("drift", message), None))
        return Findings(found, gauges)

    def _of_counts(self) -> Findings:
        """The rows of a mixture may hold its labels in different shares, so it is not tested."""
        if self._group.is_mixture or not (tested := self._test_all()):
            return Findings([], [])
        exponent = self._exponent(2)
        overall = reduce(Evidence.plus, (each.overall for each in tested))
        sigma = float(np.sqrt(overall.variance + 1))
        threshold = float(overall.threshold(exponent))
        gauges = [Gauge("model", max(float(overall.excess), 0) / sigma, threshold / sigma)]

        exponent += np.log(sum(np.size(each.by_row.excess) for each in tested))
        ratios = [each.by_row.excess / each.by_row.threshold(exponent) for each in tested]
        worst = int(np.argmax([each.max() for each in ratios]))
        if overall.excess <= threshold and ratios[worst].max() <= 1:
            return Findings([], gauges)
        tabulation = tabulation_of(self._config)
        row = tabulation.describe_row(complex(tested[worst].keys[ratios[worst].argmax()]))
        message = (
            f"The records do not follow the model at the best state, least of all {row}. "
            f"{tabulation.advice}"
        )
        # Pearson's excess is the square of the fault's size in standard errors. As much again may
        # hide in the state, and all of it could be in the pool with the fewest shots.
        excess = max(float(overall.excess), float(np.max(tested[worst].by_row.excess)))
        sigmas = (excess * self._fit.shots / min(each.shots for each in tested)) ** 0.5
        displacements = sigmas * self._fit.standard_errors()
        notice = Notice("model-mismatch", message)
        found = Misfit(
            notice, displacements if displacements.any() else None, np.ones(1, dtype=bool)
        )
        return Findings([found], gauges)

    def cutoff(self, mismatched: Flags) -> list[Notice]:
        if not self._solver.whole.renewal.is_cut_off:
            return []
        message = (
            f"The state has weight on {self._config.model.basis.dimension - 1} photons, the "
            "model's highest number, so it probably reaches beyond it. Raise model.max_photons."
        )
        return [Notice("cutoff", message)]

    def drift(self, tubes: Mapping[str, Tube]) -> list[Notice]:
        if (change := self._change(self._test_all())) is None:
            return []
        record, name = change
        where = "" if self._group.points else f", near record {record:,}"
        clearest = f" {name} shows it best." if name else ""
        message = (
            f"The state changed during the run{where}.{clearest} The estimate is of the average "
            "state. Begin a new estimate."
        )
        return [Notice("drift", message)]

    def _change(self, tested: list[_Tested]) -> tuple[int, str] | None:
        """Return the record at which the state changed, and the observable that shows it."""
        trials = [
            (record, name, evidence)
            for each in tested
            for record, by_name in each.changes.items()
            for name, evidence in by_name.items()
        ]
        exponent = self._exponent(2 * len(trials) + 1)
        if len(tested) > 1 and (middles := _middle_splits(tested)):
            trials.append((0, "", reduce(Evidence.plus, middles)))
        ratios = [float(e.excess / (e.threshold(exponent) + 1e-300)) for *_, e in trials]
        return trials[int(np.argmax(ratios))][:2] if max(ratios, default=0) > 1 else None

    def scatter(self) -> dict[str, Scatter]:
        """A function of the state has no scores, and takes the mean ratio of those that have."""
        found: dict[str, Scatter] = {}
        for each in [] if self._group.is_mixture else self._test_all():
            for name, scatter in each.scatter.items():
                found[name] = scatter.plus(found.get(name, Scatter()))
        usual = typical(list(found.values()))
        return {name: found.get(name, usual) for name in self._fit.names}

    def _exponent(self, tests: int) -> float:
        return float(anytime_sigmas(max(self._fit.shots, 200), FALSE_ALARMS / tests)) ** 2 / 2

    def _test_all(self) -> list[_Tested]:
        """Return the evidence from each pool whose records share one state."""
        blocks = self._group.blocks
        points = self._group.points
        assert blocks is not None
        if points is None:
            self._test(_NO_POINT, self._solver.whole, blocks)
            return list(self._tested.values())
        if blocks.records > _GROWTH * self._unswept_records:
            self._test_unswept(blocks)
        for point, search in self._solver.by_point.items():
            self._test(point, search, points.history.by_point[point])
        return list(self._tested.values())

    def _test_unswept(self, blocks: Blocks) -> None:
        """Beside a sweep, only the blocks keep apart the records that have no swept value."""
        pool = self._group.pooling.pool()
        for block in blocks.pools:
            pool.absorb(block)
        search = self._solver.search_in(pool)
        search.fit(is_final=False)
        self._test(_NO_POINT, search, blocks)
        self._unswept_records = blocks.records

    def _test(self, point: int, search: CountSearch, blocks: Blocks) -> None:
        if (fit := search.latest) is None:
            return
        earlier = self._tested.get(point)
        renewal = search.renewal
        if earlier and earlier.renewal is renewal and fit.shots <= _GROWTH * earlier.shots:
            return
        counts = search.counts
        correction = search.correction
        chances, by_block = _by_block(search, fit, blocks)
        if renewal.variances is None:
            overall, by_row = misfit(counts, chances, 0.0)
        else:  # rows that came since the renewal wait for the next
            rows = slice(renewal.rows)
            overall, by_row = misfit(counts[rows], chances[rows], renewal.variances)
        scores = {name: bounds.below.cells for name, bounds in fit.linear.bounds.items()}
        splits = _splits(by_block, [block.records for block in blocks.pools], scores)
        if correction and correction.spread > STEADY_SPREAD:
            for by_name in splits.values():  # the weights of rare cells would pass for a change
                by_name.pop("", None)
        tested = _Tested(fit.shots, renewal, overall, by_row, fit.keys, splits, {})
        # A change of the state has its own alarm, so each side of it has a state of its own.
        change = self._change([tested])
        sides = np.split(by_block, [list(splits).index(change[0]) + 1] if change else [])
        for name, cells in scores.items():
            own = (of_rows(side[:, : len(cells)], cells) for side in sides)
            tested.scatter[name] = reduce(Scatter.plus, own)
        self._tested[point] = tested


def _by_block(search: CountSearch, fit: CountFit, blocks: Blocks) -> tuple[Reals, Reals]:
    """Return the chances as the shots were taken, and the counts as (blocks, rows, outcomes)."""
    rows = Numbering(len(fit.keys))
    rows.numbers(fit.keys)
    counts = np.zeros((len(blocks.pools), *fit.fitted.counts.shape))
    for own, block in zip(counts, blocks.pools, strict=True):
        own[rows.known(block.histogram.keys)] = block.histogram.counts
    if not (correction := search.correction):
        return fit.fitted.probabilities, counts
    shares = np.zeros((len(blocks.pools) + 1, *correction.shares.shape))
    shares[-1] = correction.shares
    for own, block in zip(shares[:-1], blocks.pools, strict=True):
        own[rows.known(block.histogram.keys)] = correction.shares_in(block)
    rho = fit.fitted.rho
    chances = correction.chances(shares, search.anchored, rho)
    return chances[-1], correction.corrected(counts, chances[:-1], search.anchored, rho)


def _splits(
    by_block: Reals, records: list[int], scores: Mapping[str, Array]
) -> dict[int, dict[str, Evidence]]:
    """Hold the records before the end of each block against all of them."""
    *early, whole = np.cumsum(by_block, axis=0)
    ends = np.cumsum(records).tolist()
    return {end: changes(part, whole, scores) for end, part in zip(ends, early, strict=False)}


def _middle_splits(tested: list[_Tested]) -> list[Evidence]:
    """Return the evidence of any change at each histogram's middle split, where it has some."""
    middles = []
    for each in tested:
        splits = list(each.changes.values())
        if splits and "" in (middle := splits[len(splits) // 2]):
            middles.append(middle[""])
    return middles
