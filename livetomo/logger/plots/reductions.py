"""The statistics of raw records that are drawn beside the model's. Each is a mean over records."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from livetomo.client.plot_data import Compared
from livetomo.core.arrays import Reals
from livetomo.core.batch import Batch
from livetomo.core.units import time_unit
from livetomo.measurement.model import Model

_BINS = 48
_POINTS = 200
_SEGMENT = 128
_SHORTEST = 8
_GLITCH = 30.0  # times the usual record's range; one such would hide all others
_MEDIAN_DEVIATION = 0.674  # of a unit Gaussian
_CHANCE_OUTSIDE = 2  # records of a small batch
_FREQUENCY_UNITS = ("GHz", 1e9), ("MHz", 1e6), ("kHz", 1e3), ("Hz", 1.0)


class Sums(NamedTuple):
    """The sums from which a statistic's mean and variance follow. Each is (rows, points)."""

    counts: Reals
    values: Reals
    squares: Reals

    @classmethod
    def of(cls, numbers: Reals) -> "Sums":
        """Sum (records, rows, points), without what is not finite."""
        is_known = np.isfinite(numbers)
        known = numbers if is_known.all() else np.where(is_known, numbers, 0.0)
        return cls(is_known.sum(axis=0), known.sum(axis=0), np.einsum("n...,n...", known, known))

    @classmethod
    def of_counts(cls, counts: Reals, total: float) -> "Sums":
        return cls(np.full((1, len(counts)), total), counts[None], counts[None])

    def mean_and_variance(self) -> tuple[Reals, Reals]:
        mean = self.values / self.counts
        return mean, (self.squares / self.counts - mean**2).clip(0)

    def plus(self, other: "Sums", weight: float = 1.0) -> "Sums":
        return Sums(*(a + weight * b for a, b in zip(self, other, strict=True)))


class Reduction(ABC):
    axes: Compared  # all of it that does not depend on the records
    counts_shots = False  # it is drawn as numbers of shots, not as a mean
    has_bins = False  # which were chosen for the records so far
    is_modelled = True

    def chosen(self, batch: Batch) -> Batch:
        return batch

    def share_outside(self, batch: Batch) -> float:
        """Return which part of the records falls into no bin, less what chance allows."""
        return 0.0

    @abstractmethod
    def sums(self, batch: Batch) -> Sums: ...


def reductions(model: Model, batch: Batch) -> dict[str, Reduction]:
    """Return those that suit the form in which these records are drawn."""
    view = model.raw_plots.raw_view(batch)
    if view.axis == "bars":
        return {"compared": _Bars(model, batch)}
    if view.axis == "plane" and len(view.channels) > 2:
        return {"density": _Map(model, batch)}
    if view.axis == "plane":
        return {"compared": _Histogram(model, batch), "density": _Map(model, batch)}
    if view.axis != "sample":
        return {"compared": _Histogram(model, batch)}
    if batch.records.ndim not in (2, 3):
        return {}
    found: dict[str, Reduction] = {"compared": _MeanTraces(model, view.channels)}
    if model.form.is_analog and (spectrum := _Spectrum(model, view.channels)).is_possible:
        found["spectrum"] = spectrum
    return found


def bin_edges(values: Reals, also: Sequence[float] = ()) -> Reals:
    """Give few distinct values a bin each. Of many, leave out those that lie far out."""
    distinct = np.unique(values)
    if not len(distinct):
        return np.linspace(-1, 1, _BINS + 1)
    step = np.diff(distinct).min(initial=np.inf)
    if 1 < len(distinct) <= _BINS and np.ptp(distinct) <= 2 * _BINS * step and not len(also):
        return np.asarray(
            distinct[0] + step * (np.arange(round(np.ptp(distinct) / step) + 2) - 0.5)
        )
    ends = np.append(np.quantile(values, [0.002, 0.998]), also)
    low = ends.min()
    high = ends.max()
    margin = 0.05 * (high - low) or abs(low) or 1.0
    if not (distinct % 1).any():  # or some bins would hold more whole numbers than others
        low = max(low, 0) if distinct[0] >= 0 else low
        width = max(round((high - low) / _BINS), 1)
        return np.arange(np.floor(low) - 0.5, high + margin + width, width)
    return np.linspace(low - margin, high + margin, _BINS + 1)


def _around_levels(places: dict[str, list[float]], direction: Reals, values: Reals) -> list[float]:
    """Return points that a plot must reach, so that a level which no shot is in shows too."""
    if not len(values) or not places:
        return []
    means = np.array([direction @ place[: len(direction)] for place in places.values()])
    spread = 3 * np.median(np.abs(values[:, None] - means).min(axis=1)) / _MEDIAN_DEVIATION
    return [means.min() - spread, means.max() + spread]


def describe_settings(model: Model, batch: Batch) -> str:
    """Name the choices of the newest record, as in "basis XZ"."""
    numbers = {
        name: int(batch.settings[name][-1].real) for name in model.choices.keys() & batch.settings
    }
    return ", ".join(f"{name} {model.choices[name][k]}" for name, k in sorted(numbers.items()))


def _binned(traces: Reals, step: int) -> Reals:
    if step == 1:
        return traces
    points = traces.shape[-1] // step
    return np.asarray(
        traces[..., : points * step].reshape(*traces.shape[:-1], points, step).mean(-1)
    )


class _OfTraces(Reduction):
    def __init__(self, model: Model, channels: list[str]) -> None:
        self._channels = channels
        self._is_read = np.ones(model.form.record_shape[0], dtype=bool)
        for stretch in model.form.ignored_samples:
            self._is_read[stretch] = False

    def _traces(self, batch: Batch) -> Reals:
        """Return (records, channels, samples), with NaN for what is not read."""
        given = np.atleast_3d(batch.records)[:, : len(self._is_read), : len(self._channels)]
        traces = np.full((len(given), given.shape[2], len(self._is_read)), np.nan)
        traces[..., : given.shape[1]] = given.swapaxes(1, 2)
        traces[..., ~self._is_read] = np.nan
        if "length" in batch.settings:
            is_padding = np.arange(traces.shape[2]) >= batch.settings["length"].real[:, None, None]
            traces = np.where(is_padding, np.nan, traces)
        ranges = np.nan_to_num(np.fmax.reduce(traces, (1, 2)) - np.fmin.reduce(traces, (1, 2)))
        return traces[ranges <= _GLITCH * (np.median(ranges) or 1.0)]


class _MeanTraces(_OfTraces):
    def __init__(self, model: Model, channels: list[str]) -> None:
        super().__init__(model, channels)
        samples = len(self._is_read)
        dt = model.form.sample_time
        finest = model.raw_plots.resolution
        self._step = finest * -(-(samples // finest) // _POINTS)
        x = (np.arange(samples // self._step) + 0.5) * self._step - 0.5
        title = "sample"
        if dt:
            unit, size = time_unit(samples * dt)
            x = (x + 0.5) * dt / size
            title = f"time in the record ({unit})"
        self.axes = Compared(form="traces", x=x.tolist(), x_title=title, names=channels)
        levels = model.raw_plots.level_traces()
        self.axes["levels"] = {
            name: _binned(mean, self._step).tolist() for name, mean in levels.items()
        }

    def sums(self, batch: Batch) -> Sums:
        return Sums.of(_binned(self._traces(batch), self._step))


class _Spectrum(_OfTraces):
    """Welch's spectrum of the longest stretch that is read, with its mean taken away."""

    def __init__(self, model: Model, channels: list[str]) -> None:
        super().__init__(model, channels)
        self._step = step = model.raw_plots.resolution
        is_read = _binned(self._is_read.astype(float), step) == 1
        edges = np.flatnonzero(np.diff(is_read, prepend=False, append=False)).reshape(-1, 2)
        first, stop = edges[np.diff(edges).argmax()] if len(edges) else (0, 0)
        self.is_possible = stop - first >= _SHORTEST
        length = max(min(stop - first, _SEGMENT), 1)
        self._stretch = slice(first, stop - (stop - first) % length)
        dt = model.form.sample_time
        window = np.hanning(length + 2)[1:-1]
        self._window = window * np.sqrt(2 * step * (dt or 1.0) / (window @ window))
        x = np.fft.rfftfreq(length, step * (dt or 1.0))
        title = "cycles a sample"
        if dt:
            unit, size = next((u for u in _FREQUENCY_UNITS if u[1] <= x[-1]), _FREQUENCY_UNITS[-1])
            x = x / size
            title = f"frequency ({unit})"
        self.axes = Compared(form="spectrum", x=x.tolist(), x_title=title, names=channels)

    def sums(self, batch: Batch) -> Sums:
        traces = _binned(self._traces(batch), self._step)[..., self._stretch]
        traces = traces[np.isfinite(traces).all(axis=(1, 2))]
        if (count := len(traces)) < 2:
            return Sums.of(np.zeros((0, len(self._channels), len(self.axes["x"]))))
        segments = (traces - traces.mean(axis=0)).reshape(*traces.shape[:2], -1, len(self._window))
        amplitudes = np.fft.rfft(segments * self._window)
        powers = (amplitudes.real**2 + amplitudes.imag**2).mean(axis=2)
        return Sums.of(powers * count / (count - 1))


class _Histogram(Reduction):
    """A histogram of one channel, or along the line through a plane's first two levels."""

    counts_shots = has_bins = True

    def __init__(self, model: Model, batch: Batch) -> None:
        self._plots = model.raw_plots
        view = self._plots.raw_view(batch)
        places = self._plots.level_places()
        row = -1 if view.axis == "plane" else 0
        self._direction = np.eye(len(view.channels))[row]
        title = view.channels[row]
        if view.axis == "plane" and places:
            (first, to), (second, start) = list(places.items())[:2]
            line = np.subtract(to, start)[:2]
            self._direction = line / np.hypot(*line)
            title = f"signal from {second} towards {first}"
        values = self._values(batch)
        self._edges = bin_edges(values, _around_levels(places, self._direction, values))
        x = (self._edges[1:] + self._edges[:-1]) / 2
        self.axes = Compared(form="histogram", x=x.tolist(), x_title=title, names=["shots"])
        along = {name: self._direction @ at[: len(self._direction)] for name, at in places.items()}
        self.axes["levels"] = {name: [[float(place)]] for name, place in along.items()}

    def _values(self, batch: Batch) -> Reals:
        values = self._direction @ self._plots.raw_view(batch).traces[0]
        return np.asarray(values[np.isfinite(values)])

    def share_outside(self, batch: Batch) -> float:
        return _share_outside([self._edges], self._values(batch)[None])

    def sums(self, batch: Batch) -> Sums:
        values = self._values(batch)
        return Sums.of_counts(np.histogram(values, self._edges)[0].astype(float), len(values))


class _Map(Reduction):
    """The density of two channels; or where there is a third, its mean. Rows run along y."""

    has_bins = True

    def __init__(self, model: Model, batch: Batch) -> None:
        self._plots = model.raw_plots
        names = self._plots.raw_view(batch).channels
        points = self._points(batch)
        self.is_modelled = len(names) > 2
        self.counts_shots = not self.is_modelled
        places = self._plots.level_places()
        pairs = zip(np.eye(2), points, strict=False)
        self._edges = [bin_edges(row, _around_levels(places, axis, row)) for axis, row in pairs]
        x, y = ((edges[1:] + edges[:-1]) / 2 for edges in self._edges)
        self.axes = Compared(form="map", x=x.tolist(), y=y.tolist(), x_title=names[0], names=names)

    def _points(self, batch: Batch) -> Reals:
        points = self._plots.raw_view(batch).traces[0]
        return np.asarray(points[:, np.isfinite(points).all(axis=0)])

    def share_outside(self, batch: Batch) -> float:
        return _share_outside(self._edges, self._points(batch)[:2])

    def sums(self, batch: Batch) -> Sums:
        x, y, *shade = self._points(batch)
        counts = np.histogram2d(y, x, self._edges[::-1])[0]
        if not shade:
            return Sums(np.full(counts.shape, len(x)), counts, counts)
        return Sums(counts, np.histogram2d(y, x, self._edges[::-1], weights=shade[0])[0], counts)


def _share_outside(edges: list[Reals], points: Reals) -> float:
    is_outside = [(row < e[0]) | (row > e[-1]) for e, row in zip(edges, points, strict=True)]
    return float(np.any(is_outside, axis=0).sum() - _CHANCE_OUTSIDE) / max(points.shape[1], 1)


class _Bars(Reduction):
    """The counts with one choice of settings, the first that is seen."""

    counts_shots = True

    def __init__(self, model: Model, batch: Batch) -> None:
        self._plots = model.raw_plots
        self._example = batch[:1]
        names = self._plots.raw_view(self._example).channels
        self.axes = Compared(
            form="bars",
            x=list(map(float, range(len(names)))),
            x_title="outcome",
            names=names,
            caption=describe_settings(model, self._example),
        )

    def chosen(self, batch: Batch) -> Batch:
        return batch.with_settings_of(self._example)

    def sums(self, batch: Batch) -> Sums:
        counts = np.nansum(self._plots.raw_view(batch).traces[0], axis=1)
        return Sums.of_counts(counts, counts.sum())
