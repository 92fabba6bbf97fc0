"""The records beside the model. Its side is simulated, so it checks the filter independently."""

import time
from functools import cache

import numpy as np

from livetomo.arrays import Reals
from livetomo.batch import Batch
from livetomo.engine.plot_data import Compared
from livetomo.engine.reductions import Reduction, Sums, reductions
from livetomo.models.model import Model
from livetomo.simulation.simulator import Imitator

_SETTLED_RECORDS = 500  # bins that were chosen from fewer are chosen again
_MOST_OUTSIDE, _KEPT_RECORDS = 0.05, 10_000  # for choosing bins again
_OVERSAMPLING, _FEW = 20, 200  # the model's side is full at so many times the records, and a few
_STEP_SECONDS, _STEP_BYTES, _FEWEST_SIMULATED = 0.008, 4_000_000, 8
_STIFFNESSES = np.append(0, np.logspace(-1, 6, 15))
_CAUTION = 1.5  # the plain risk now and then keeps all the scatter


class Comparison:
    """Of one label."""

    def __init__(self, model: Model, imitator: Imitator) -> None:
        self._model, self._imitator = model, imitator
        self._reductions: dict[str, Reduction] = {}
        self._seen: dict[str, Sums] = {}
        self._simulated: dict[str, Sums] = {}
        self._example: Batch | None = None  # whose settings are simulated
        self._kept: Batch | None = None
        self._rng = np.random.default_rng(0)
        self._weights = np.zeros(2)  # of the simulated records, summed and summed in squares
        self._chosen_from = self.records = 0
        self._size = 8 * _FEWEST_SIMULATED  # of the next simulation

    def add(self, batch: Batch) -> None:
        """Take in records that `Model.conform` has passed."""
        kept, is_unsettled = self._kept, self._is_unsettled(batch)
        # A scan shows its range only bit by bit, so new bins are chosen from earlier records too.
        both = Batch.join([kept, batch]) if kept and kept.layout == batch.layout else batch
        if is_unsettled:
            batch, self._reductions = both, reductions(self._model, both)
            self._seen, self._simulated, self._example = {}, {}, None
            self._weights, self._chosen_from = np.zeros(2), len(both)
            self.records = 0
        if any(each.has_bins for each in self._reductions.values()):
            is_kept = self._rng.random(len(both)) < _KEPT_RECORDS / len(both)
            self._kept = both[is_kept]
        if self._reductions and len(batch := next(iter(self._reductions.values())).chosen(batch)):
            self._enter(self._seen, batch, 1.0)
            self.records, self._example = self.records + len(batch), batch

    def _is_unsettled(self, batch: Batch) -> bool:
        if not self._seen:
            return True
        binned = [each for each in self._reductions.values() if each.has_bins]
        is_rough = self._chosen_from < _SETTLED_RECORDS and self.records > 2 * self._chosen_from
        return any(is_rough or each.share_outside(batch) > _MOST_OUTSIDE for each in binned)

    def simulate(self, state: Reals, records: int) -> bool:
        """Add to the model's side, from a state that rests on so many records. Tell if it did."""
        example, weight = self._example, float(records)  # early estimates count for little
        if example is None or self._has_enough(weight, _OVERSAMPLING):
            return False
        started, count = time.thread_time(), len(example)
        whole, rest = divmod(self._size, count)
        rows = np.append(np.tile(np.arange(count), whole), self._rng.permutation(count)[:rest])
        if (batch := self._imitator.records_like(example[rows], state)) is None:
            return False
        self._enter(self._simulated, batch, weight)
        self._weights += len(batch) * weight ** np.arange(1, 3)
        affordable = self._size * _STEP_SECONDS / max(time.thread_time() - started, 1e-6)
        most = _STEP_BYTES // max(example.records[:1].nbytes, 200)
        # Each call has its overhead, so a small one may take a few steps' time.
        least = max(min(most // 16, 4 * affordable), _FEWEST_SIMULATED)
        self._size = int(max(min(affordable, 4 * self._size, most), least))
        return True

    def is_short(self, records: int) -> bool:
        """Tell whether the model's side is still more uncertain than the records'."""
        return bool(self._simulated) and not self._has_enough(records, 1)

    def _has_enough(self, weight: float, factor: float) -> bool:
        key = next(iter(self._seen))
        simulated = self._simulated[key].counts.max() / weight if self._simulated else 0.0
        return bool(simulated > factor * (self._seen[key].counts.max() + _FEW))

    def _enter(self, totals: dict[str, Sums], batch: Batch, weight: float) -> None:
        with np.errstate(all="ignore"):
            for key, reduction in self._reductions.items():
                sums = reduction.sums(batch)
                totals[key] = totals.get(key, Sums(*np.zeros_like(sums))).plus(sums, weight)

    def plots(self) -> dict[str, Compared]:
        return {key: self._plot(key, seen) for key, seen in self._seen.items()}

    def _plot(self, key: str, seen: Sums) -> Compared:
        reduction = self._reductions[key]
        scale = seen.counts if reduction.counts_shots else 1.0
        plot = reduction.axes.copy()
        with np.errstate(all="ignore"):
            mean, variance = seen.mean_and_variance()
            error = np.sqrt(variance / seen.counts)
            plot["seen"] = (scale * mean).tolist()
            if plot["form"] != "map":
                plot["error"] = (scale * error).tolist()
            if (simulated := self._simulated.get(key)) and reduction.is_modelled:
                mean, variance = simulated.mean_and_variance()
                noise = variance * self._weights[1] / self._weights[0] ** 2
                model_error = scale * np.sqrt(noise)
                if plot["form"] == "traces":
                    mean = _denoised(mean, noise)
                elif plot["form"] == "spectrum":
                    mean = np.exp(_denoised(np.log(mean), noise / mean**2))
                plot["model"] = (scale * mean).tolist()
                if plot["form"] != "map":
                    plot["model_error"] = model_error.tolist()
        plot["records"] = self.records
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
            parts, kept = row[is_known] @ shapes, 1 / (1 + _STIFFNESSES[:, None] * sizes)
            risks = ((1 - kept) * parts) ** 2 + 2 * _CAUTION * variances[is_known].mean() * kept
            row[is_known] = shapes @ (kept[risks.sum(axis=1).argmin()] * parts)
    return smooth
