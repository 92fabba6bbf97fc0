"""The records beside the model. Its side is simulated, so it checks the filter independently."""

import time
from dataclasses import dataclass, field
from functools import cache

import numpy as np

from livetomo.client.plot_data import Compared
from livetomo.core.arrays import Reals
from livetomo.core.batch import Batch
from livetomo.logger.plots.reductions import Reduction, Sums, reductions
from livetomo.measurement.model import Model
from livetomo.simulation.simulator import Bootstrap

_SETTLED_RECORDS = 500  # bins that were chosen from fewer are chosen again
_MOST_OUTSIDE = 0.05  # the share of records beyond the bins at which those are chosen again
_KEPT_RECORDS = 10_000  # to choose them from
# Simulated shots are wanted, and are enough, at so many times the real ones and a few more.
_WANTED = 3
_ENOUGH = 20
_FEW = 200
_OUTDATING_GROWTH = 1.3  # of the records that the state rests on
# The size of one step of simulating.
_QUICK_SECONDS = 0.02  # after one that is quicker, the next is larger
_STEP_BYTES = 4_000_000
_FIRST_SIMULATED = 64
_STIFFNESSES = np.append(0, np.logspace(-1, 6, 15))
_CAUTION = 1.5  # the plain risk now and then keeps all the scatter


@dataclass
class _Tally:
    sums: dict[str, Sums] = field(default_factory=dict)
    records: float = 0.0
    squared_weights: float = 0.0

    def plus(self, other: "_Tally", weight: float = 1.0) -> "_Tally":
        sums = {
            key: self.sums.get(key, Sums(*np.zeros_like(theirs))).plus(theirs, weight)
            for key, theirs in other.sums.items()
        }
        squares = self.squared_weights + weight**2 * other.squared_weights
        return _Tally(self.sums | sums, self.records + weight * other.records, squares)

    @property
    def shots(self) -> float:
        return float(next(iter(self.sums.values())).counts.max()) if self.sums else 0.0


class Comparison:
    """One label's records, summed for each plot, beside records simulated from its estimate.

    Each batch is simulated by itself and weighed by its own size, so that both sides have the same
    mix of settings, in whatever order those come.
    """

    def __init__(self, model: Model, bootstrap: Bootstrap) -> None:
        self._model = model
        self._bootstrap = bootstrap
        self._reductions: dict[str, Reduction] = {}
        self._kept: Batch | None = None
        self._rng = np.random.default_rng(0)
        self._size = _FIRST_SIMULATED  # of the next simulation
        self._begin(0)

    def _begin(self, chosen_from: int) -> None:
        self._chosen_from = chosen_from
        self._seen = _Tally()
        self._earlier_simulated = _Tally()
        self._latest: Batch | None = None
        self._latest_simulated = _Tally()
        self._latest_shots = 0.0
        self._simulated_at = 0

    @property
    def records(self) -> int:
        return round(self._seen.records)

    def add(self, batch: Batch) -> None:
        """Take in records that `Model.conform` has passed."""
        kept = self._kept
        # A scan shows its range only bit by bit, so new bins are chosen from earlier records too.
        both = Batch.join([kept, batch]) if kept and kept.signature == batch.signature else batch
        if self._is_unsettled(batch):
            batch = both
            self._reductions = reductions(self._model, both)
            self._begin(len(both))
        if any(each.has_bins for each in self._reductions.values()):
            self._kept = both[self._rng.random(len(both)) < _KEPT_RECORDS / len(both)]
        if self._reductions and len(batch := next(iter(self._reductions.values())).chosen(batch)):
            self._earlier_simulated = self._simulated()
            self._latest_simulated = _Tally()
            tally = self._tally(batch)
            self._seen = self._seen.plus(tally)
            self._latest = batch
            self._latest_shots = tally.shots

    def _is_unsettled(self, batch: Batch) -> bool:
        if not self.records:
            return True
        binned = [each for each in self._reductions.values() if each.has_bins]
        is_rough = self._chosen_from < _SETTLED_RECORDS and self.records > 2 * self._chosen_from
        return any(is_rough or each.share_outside(batch) > _MOST_OUTSIDE for each in binned)

    def simulate(self, state: Reals, records: int) -> bool:
        """Add to the model's side, from a state that rests on so many records. Tell if it did."""
        if not self._latest_simulated.sums or records > _OUTDATING_GROWTH * self._simulated_at:
            self._latest_simulated = _Tally()
            self._simulated_at = records
        latest = self._latest
        if latest is None or self._latest_simulated.shots > _ENOUGH * (self._latest_shots + _FEW):
            return False
        started = time.thread_time()
        whole, rest = divmod(self._size, len(latest))
        every = np.arange(len(latest))
        rows = np.append(np.tile(every, whole), self._rng.permutation(every)[:rest])
        if (batch := self._bootstrap.records_like(latest[rows], state)) is None:
            return False
        self._latest_simulated = self._latest_simulated.plus(self._tally(batch))
        growth = 4 if time.thread_time() - started < _QUICK_SECONDS else 1
        most = _STEP_BYTES // max(latest.records[:1].nbytes, 200)
        self._size = max(min(growth * self._size, most), 1)
        return True

    @property
    def is_short(self) -> bool:
        """Whether the model's side has been begun, but would still scatter as the records do."""
        return 0 < self._latest_simulated.shots < _WANTED * (self._latest_shots + _FEW)

    def _tally(self, batch: Batch) -> _Tally:
        with np.errstate(all="ignore"):
            sums = {key: reduction.sums(batch) for key, reduction in self._reductions.items()}
        return _Tally(sums, len(batch), len(batch))

    def _simulated(self) -> _Tally:
        if not (self._latest and self._latest_simulated.records):
            return self._earlier_simulated
        weight = len(self._latest) / self._latest_simulated.records
        return self._earlier_simulated.plus(self._latest_simulated, weight)

    def plots(self, *, with_model: bool = True) -> dict[str, Compared]:
        simulated = self._simulated() if with_model else _Tally()
        with np.errstate(all="ignore"):
            return {key: self._plot(key, simulated) for key in self._seen.sums}

    def _plot(self, key: str, simulated: _Tally) -> Compared:
        reduction = self._reductions[key]
        seen = self._seen.sums[key]
        scale = seen.counts if reduction.counts_shots else 1.0
        plot = reduction.axes.copy()
        mean, variance = seen.mean_and_variance()
        plot["records"] = self.records
        plot["seen"] = (scale * mean).tolist()
        if plot["form"] != "map":
            plot["error"] = (scale * np.sqrt(variance / seen.counts)).tolist()
        if not (simulated.sums and reduction.is_modelled):
            return plot
        mean, variance = simulated.sums[key].mean_and_variance()
        share = simulated.squared_weights / simulated.records**2  # one over the effective records
        if plot["form"] in ("traces", "spectrum"):
            plot["model_error"] = np.sqrt(share * variance).tolist()
        if plot["form"] == "traces":
            mean = _denoised(mean, share * variance)
        elif plot["form"] == "spectrum":
            mean = np.exp(_denoised(np.log(mean), share * variance / mean**2))
        elif plot["form"] == "histogram":  # the roots of counts all scatter alike
            mean = _denoised(np.sqrt(mean), np.full(mean.shape, share / 4)) ** 2
        plot["model"] = (scale * mean).tolist()
        return plot


@cache
def _bends(points: int) -> tuple[Reals, Reals]:
    """Return the eigenvalues and eigenvectors of the sum of squared second differences."""
    differences = np.diff(np.eye(points), 2, axis=0)
    sizes, shapes = np.linalg.eigh(differences.T @ differences)
    return sizes.clip(0), shapes


def _denoised(rows: Reals, noise: Reals) -> Reals:
    """Take out the simulation's own scatter: Whittaker's smoother, set by Stein's risk."""
    smooth = rows.copy()
    for row, variances in zip(smooth, noise, strict=True):
        is_known = np.isfinite(row)
        if is_known.sum() > 2:
            sizes, shapes = _bends(int(is_known.sum()))
            parts = row[is_known] @ shapes
            kept = 1 / (1 + _STIFFNESSES[:, None] * sizes)
            risks = ((1 - kept) * parts) ** 2 + 2 * _CAUTION * variances[is_known].mean() * kept
            row[is_known] = shapes @ (kept[risks.sum(axis=1).argmin()] * parts)
    return smooth
