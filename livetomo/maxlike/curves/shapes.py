"""The shapes of curves, each with its own way to find a start and its own limits.

A decay is fitted by its rate, which passes smoothly to zero where the time has no upper bound.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from livetomo.core.arrays import Reals
from livetomo.maxlike.curves import starts
from livetomo.maxlike.curves.starts import Band, Samples

_SLOWEST = 1e-4  # decays or periods in the whole sweep
_FASTEST = 20.0  # decays in the shortest step
_FAR = 20.0  # ranges of the observable, or spans of the sweep: an interval this long has no end
_LEAST_PHASE = -7 * np.pi / 8  # so that no usual phase lies where they wrap around
_SPREAD = np.geomspace(1 / 3, 3, 81)  # factors on a start that the user gave


class Range(NamedTuple):
    """How one parameter is searched near a value."""

    low: float  # an interval that reaches one of these is open
    high: float
    stride: float  # over which the curve changes much
    below: float = -np.inf  # what such an interval is then reported to end at
    above: float = np.inf


class Shape(ABC):
    """A curve on the swept values of some `samples`, of an observable with the range `height`."""

    names: tuple[str, ...]
    has_rate = False  # then it is fitted in the place of `time`
    band: Band | None = None

    def __init__(self, samples: Samples, height: float, given: Mapping[str, float]) -> None:
        """The user has `given` some parameters to start from."""
        self.samples = samples
        self.height = height
        self.given = given

    @abstractmethod
    def at(self, parameters: Reals, x: Reals) -> tuple[Reals, Reals]:
        """Return the curves (B, P) for parameters (B, p), and their Jacobians (B, p, P)."""

    @abstractmethod
    def starts(self) -> Reals:
        """Return rows of parameters, near one of which the best should lie."""

    def all_starts(self) -> Reals:
        """Return those, and the best of them with the values that the user has given."""
        found = self.starts()
        own = dict(zip(self.names, found[0], strict=True)) | dict(self.given)
        if self.has_rate and "time" in self.given:
            own["time"] = 1 / own["time"]
        return np.vstack([found, list(own.values())]) if self.given else found

    def limits(self) -> Reals:
        """Return the values (2, p) that a search never passes."""
        return np.array([self._limits(name) for name in self.names]).T

    def ranges(self, parameters: Reals) -> list[Range]:
        pairs = zip(self.names, parameters.tolist(), strict=True)
        return [self._range(name, value) for name, value in pairs]

    def in_usual_form(self, parameters: Reals) -> Reals:
        """Return the same curves (B, p), with each phase in its usual range."""
        usual = parameters.copy()
        if "phase" in self.names:
            k = self.names.index("phase")
            usual[:, k] = (usual[:, k] - _LEAST_PHASE) % (2 * np.pi) + _LEAST_PHASE
        return usual

    @property
    def trials(self) -> float:
        """About how many different curves the search holds against the noise."""
        return len(self.samples.x) * (5.0 if self.band else 1.0)

    def _limits(self, name: str) -> tuple[float, float]:
        span = self.samples.span
        step = self.samples.least_step
        match name:
            case "amplitude" if self.band:
                return 0.0, np.inf
            case "time":
                return _SLOWEST / span, _FASTEST / step
            case "frequency" if self.band:
                return max(self.band.low, _SLOWEST**0.5 / span), self.band.high
            case "width":
                return step / _FAR, _FAR * span
        return -np.inf, np.inf

    def _range(self, name: str, value: float) -> Range:
        x = self.samples.x
        span = self.samples.span
        low, high = self._limits(name)
        match name:
            case "time":
                return Range(low, high, max(value, 1 / span), 0.0)
            case "frequency" if self.band:
                return Range(low, high, 0.25 / span, self.band.low, high)
            case "phase":
                return Range(value - np.pi, value + np.pi, 1.0, value - np.pi, value + np.pi)
            case "width":
                return Range(low, high, value / 2, 0.0)
            case "centre":
                return Range(x[0] - _FAR * span, x[-1] + _FAR * span, span / 10)
        far = _FAR * self.height
        return Range(max(low, -far), far, self.height, low)


class Decay(Shape):
    """amplitude * exp(-x / time) + offset."""

    names = "amplitude", "time", "offset"
    has_rate = True

    def at(self, parameters: Reals, x: Reals) -> tuple[Reals, Reals]:
        amplitude, rate, offset = parameters.T[..., None]
        envelope = np.exp(-rate * x)
        swing = amplitude * envelope
        return swing + offset, np.stack([envelope, -x * swing, np.ones_like(swing)], axis=1)

    def starts(self) -> Reals:
        return starts.decays(self.samples)


class Damped(Shape):
    """amplitude * exp(-x / time) * cos(2 pi * frequency * x + phase) + offset."""

    names: tuple[str, ...] = "amplitude", "time", "frequency", "phase", "offset"
    has_rate = True
    band: Band

    def __init__(self, samples: Samples, height: float, given: Mapping[str, float]) -> None:
        super().__init__(samples, height, given)
        self.band = Band.of(samples, given.get("frequency"))

    def at(self, parameters: Reals, x: Reals) -> tuple[Reals, Reals]:
        amplitude, rate, frequency, phase, offset = parameters.T[..., None]
        envelope = np.exp(-rate * x)
        angle = 2 * np.pi * frequency * x + phase
        wave = envelope * np.cos(angle)
        swing = amplitude * wave
        turn = -amplitude * envelope * np.sin(angle)
        slopes = [wave, -x * swing, 2 * np.pi * x * turn, turn, np.ones_like(wave)]
        return swing + offset, np.stack(slopes, axis=1)

    def starts(self) -> Reals:
        rates = np.array([0.1, 1, 2.5, 6, 15]) / self.samples.span
        return starts.oscillations(self.samples, self.band, rates)


class Oscillation(Damped):
    """amplitude * cos(2 pi * frequency * x + phase) + offset."""

    names = "amplitude", "frequency", "phase", "offset"
    has_rate = False

    def at(self, parameters: Reals, x: Reals) -> tuple[Reals, Reals]:
        values, jacobians = super().at(np.insert(parameters, 1, 0.0, axis=1), x)
        return values, np.delete(jacobians, 1, axis=1)

    def starts(self) -> Reals:
        return np.delete(starts.oscillations(self.samples, self.band, np.zeros(1)), 1, axis=1)


class Peak(Shape):
    """amplitude / (1 + (2 * (x - centre) / width)^2) + offset."""

    names = "amplitude", "centre", "width", "offset"

    def at(self, parameters: Reals, x: Reals) -> tuple[Reals, Reals]:
        amplitude, centre, width, offset = parameters.T[..., None]
        u = 2 * (x - centre) / width
        line = 1 / (1 + u**2)
        flank = 2 * amplitude * line**2 * u / width
        slopes = [line, 2 * flank, u * flank, np.ones_like(line)]
        return amplitude * line + offset, np.stack(slopes, axis=1)

    def starts(self) -> Reals:
        return starts.peaks(self.samples)


class OwnShape(Shape):
    """A shape of which nothing is known but a start. Its names mean nothing."""

    def __init__(self, samples: Samples, height: float, given: Mapping[str, float]) -> None:
        super().__init__(samples, height, given)
        self.names = tuple(given)

    def starts(self) -> Reals:
        """Return the start, and the same with each parameter scaled to fit best by itself."""
        samples = self.samples
        start = np.array(list(self.given.values()))
        found = [start]
        for k in np.flatnonzero(start):
            rows = np.tile(start, (len(_SPREAD), 1))
            rows[:, k] *= _SPREAD
            squares = samples.mean((self.at(rows, samples.x)[0] - samples.y) ** 2)
            found.append(rows[np.nan_to_num(squares, nan=np.inf).argmin()])
        return np.array(found)

    def in_usual_form(self, parameters: Reals) -> Reals:
        return parameters

    def _limits(self, name: str) -> tuple[float, float]:
        return -np.inf, np.inf

    def _range(self, name: str, value: float) -> Range:
        start = self.given[name]
        size = abs(start) or max(abs(value), self.height)
        return Range(start - _FAR**2 * size, start + _FAR**2 * size, max(size, abs(value)) / 2)


SHAPES: dict[str, type[Shape]] = {
    "decay": Decay,
    "oscillation": Oscillation,
    "damped": Damped,
    "peak": Peak,
}
