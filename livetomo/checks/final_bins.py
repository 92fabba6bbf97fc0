"""Bin records by what they foretell of their final measurement, in bounded memory."""

from collections.abc import Sequence

import numpy as np

from livetomo.core.arrays import Reals
from livetomo.measurement.filtered import Predictions
from livetomo.results.final_tomography import FinalTomography

_FINE = 200  # bins from -1 to 1, which are joined into those that are shown
_SHOWN = 12  # for each curve, at most
_FEWEST = 30  # records in one of those
_LEAST_SPREAD = 1e-12  # a variance of the predictions, below which they show no slope


class FinalBins:
    """Sums of the prediction p and of the residual r, for each curve and fine bin."""

    def __init__(self, names: Sequence[str]) -> None:
        self._names = names
        self._sums = np.zeros((6, len(names), _FINE))  # of 1, p, r, p^2, p r and r^2

    def add(self, predictions: Predictions) -> None:
        is_usable = np.isfinite(predictions.predicted)
        p = predictions.predicted[is_usable]
        r = predictions.measured[is_usable] - p
        bins = ((p + 1) / 2 * _FINE).astype(int).clip(0, _FINE - 1)
        cells = predictions.curves[is_usable] * _FINE + bins
        for sums, terms in zip(self._sums, (None, p, r, p * p, p * r, r * r), strict=True):
            sums += np.bincount(cells, terms, sums.size).reshape(sums.shape)

    def tomography(self) -> FinalTomography:
        curves = zip(self._names, self._sums.swapaxes(0, 1), strict=True)
        shown = {name: _points(sums) for name, sums in curves if sums[0].sum() >= _FEWEST}
        parts = ({name: points[k] for name, points in shown.items()} for k in range(4))
        predicted, measured, sigma, records = parts
        return FinalTomography(predicted, measured, sigma, records, *self._slope())

    def _slope(self) -> tuple[float, float]:
        """Regress the residuals on the predictions, about each curve's own mean."""
        count, p, r, pp, pr, rr = self._sums
        middles = (p.sum(axis=1) / np.maximum(count.sum(axis=1), 1))[:, None]
        spreads = pp - 2 * middles * p + middles**2 * count
        if count.sum() < _FEWEST or spreads.sum() < _LEAST_SPREAD * count.sum():
            return np.nan, np.nan
        slope = 1 + (pr - middles * r).sum() / spreads.sum()
        variance = (spreads * rr / np.maximum(count, 1)).sum() / spreads.sum() ** 2
        return float(slope), float(np.sqrt(variance))


def _points(fine: Reals) -> Reals:
    """Join one curve's fine bins into some that hold about equal numbers of records."""
    wanted = max(fine[0].sum() / _SHOWN, _FEWEST)
    firsts = [0]
    held = 0.0
    for k, count in enumerate(fine[0]):
        if held >= wanted and fine[0, k:].sum() >= max(wanted / 2, _FEWEST):
            firsts.append(k)
            held = 0.0
        held += count
    count, p, r, _, _, rr = np.add.reduceat(fine, firsts, axis=1)
    variance = (rr - r**2 / count).clip(0) / (count - 1)
    return np.array([p / count, (p + r) / count, np.sqrt(variance / count), count])
