"""`Levels` and the preparations' populations as one vector of numbers that may take any value.

Rates and probabilities enter by their logarithms, so none can leave its range. Wide priors keep
finite what the shots say little about, such as a rate of which they show no jump.
"""

from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import expit, logit, softmax

from livetomo.core.arrays import Flags, Reals
from livetomo.kinds.learned.levels import Levels

_USUAL_JUMPS = 0.01  # in a record
_USUAL_ERROR = 0.02  # of a preparation
_MANY_JUMPS = 0.04  # in a shot without a time axis; the scale of an exponential prior
_MOSTLY = 0.6  # of a stated state in one level
_OPEN_JUMPS, _OPEN_POPULATIONS = 0.05, 0.3  # how little may be known of each, in the errors


class Guess(NamedTuple):
    levels: Levels  # in units of about the noise
    populations: Reals  # (preparations, levels), as each record begins


class Intent(NamedTuple):
    """What is said of a preparation."""

    level: int | None  # the one that was meant
    stated: Reals | None  # its populations, if they are to be taken as exact

    @property
    def named_level(self) -> int | None:
        """The level that its shots tell from the others: that of a thermal state too."""
        if self.stated is not None and self.stated.max() > _MOSTLY:
            return int(self.stated.argmax())
        return self.level


class _Part(NamedTuple):
    start: Reals
    centre: Reals | float
    width: Reals | float


# "stated": stated states are exact, and what is wrong in their shots is the readout's.
# "alike": all levels look like the first.
Tie = Literal["stated", "alike"] | None


class Ansatz:
    def __init__(self, guess: Guess, intents: list[Intent], tie: Tie) -> None:
        self._template = guess.levels
        self._intents = intents
        self._tie = tie
        self._off_diagonal: Flags = ~np.eye(guess.levels.count, dtype=bool)
        self._parts = self._level_parts(guess.levels) | self._population_part(guess)
        self.start, self.centres, self.widths = (
            np.concatenate(
                [
                    np.broadcast_to(part[k], part.start.shape).ravel()
                    for part in self._parts.values()
                ]
            )
            for k in range(3)
        )
        self._edges = np.cumsum([0, *(part.start.size for part in self._parts.values())])
        self.readout_size = int(self._edges[-2])  # the numbers after these change no density

    def prior(self, vector: Reals) -> tuple[float, Reals, Reals]:
        """Return the log of the prior, its gradient, and its curvature along each number."""
        deviations = (self.centres - vector) / self.widths
        precisions = self.widths**-2
        # Where levels overlap, many jumps would pass for a shift of a level.
        rates = np.zeros(len(vector))
        if not self._template.is_trace:
            rates[self._place("rates")] = np.exp(vector[self._place("rates")]) / _MANY_JUMPS
        value = -float(deviations @ deviations / 2 + rates.sum())
        return value, deviations / self.widths - rates, precisions + rates

    def open_precisions(self, vector: Reals, information: Reals) -> Reals:
        """Return the priors for the errors. A logarithm's would pass a small rate off as known.

        Jumps one way may look like jumps back, but neither can be more than both together.
        """
        guess = self.guess(vector)
        widths = self.widths.copy()
        place = self._place("populations")
        widths[place] = np.maximum(
            widths[place], _OPEN_POPULATIONS / (guess.populations.ravel() + 1e-9)
        )
        place = self._place("rates")
        rates = guess.levels.rates * guess.levels.segments
        own = rates[self._off_diagonal]
        both = (rates + rates.T)[self._off_diagonal]
        # How well the shots alone tell each, if the other jumps were known.
        is_other = np.ones(len(vector), dtype=bool)
        is_other[place] = False
        others = (information + np.diag(widths**-2))[np.ix_(is_other, is_other)]
        coupling = information[place][:, is_other]
        alone = np.diag(information)[place] - np.diag(
            coupling @ np.linalg.solve(others, coupling.T)
        )
        widths[place] = np.maximum(
            both / own / 2, np.minimum(4 / np.sqrt(np.maximum(alone, 1e-30)), _OPEN_JUMPS / own)
        )
        return widths**-2

    def bounded_logarithms(self, vector: Reals) -> Reals:
        """Return rows that give the logs of the rates, and of the odds that a preparation fails."""
        units = np.eye(len(vector))
        place = self._place("populations")
        by_preparation = units[place].reshape(len(self._intents), -1, len(vector))
        rows = list(units[self._place("rates")])
        for levels, intent in zip(by_preparation, self._intents, strict=True):
            if intent.level is not None:
                likeliest = (levels @ vector).argmax()
                rows += list(np.delete(levels, likeliest, axis=0) - levels[likeliest])
        return np.array(rows)

    def _place(self, name: str) -> slice:
        index = list(self._parts).index(name)
        return slice(self._edges[index], self._edges[index + 1])

    def _level_parts(self, levels: Levels) -> dict[str, _Part]:
        is_first = np.isin(
            np.arange(len(levels.owners)), np.unique(levels.owners, return_index=True)[1]
        )
        means = np.log(levels.means) if levels.is_counts else levels.means
        rates = np.maximum(levels.rates[self._off_diagonal] * levels.segments, 1e-7)
        parts = {
            "means": _Part(means, means, np.where(is_first, 30.0, 3.0)[:, None, None]),
            "rates": _Part(np.log(rates), np.log(_USUAL_JUMPS), 2.5),
            "outliers": _Part(np.atleast_1d(logit(levels.outliers)), -9.0, 2.5),
        }
        if len(levels.owners) > levels.count:
            parts["weights"] = _Part(np.log(levels.shares().sum(axis=0)), -1.0, 2.0)
        if not levels.is_counts:
            shapes = _shape_numbers(levels.covariances)
            common = np.median(shapes[is_first], axis=0)
            parts["noise"] = _Part(common, 0.0, 10.0)
            parts["shapes"] = _Part(shapes - common, 0.0, np.where(is_first, 0.2, 0.5)[:, None])
        if levels.is_trace and not levels.is_counts:
            parts["correlations"] = _Part(np.arctanh(levels.correlations), 0.0, 1.0)
            parts["response"] = _Part(np.atleast_1d(np.log(levels.response)), -0.5, 1.2)
        if levels.is_trace and levels.channels == 2:
            parts["detunings"] = _Part(levels.detunings, 0.0, 0.7)
        return parts

    def _population_part(self, guess: Guess) -> dict[str, _Part]:
        populations = np.maximum(guess.populations, 1e-7)
        visible = len(guess.levels.assignment)
        centres = np.zeros(populations.shape)
        centres[:, visible:] = np.log(_USUAL_ERROR)
        for row, intent in zip(centres, self._intents, strict=True):
            if intent.level is not None:
                row[np.arange(len(row)) != intent.level] = np.log(_USUAL_ERROR)
        start = np.log(populations)
        start += (centres - start).mean(axis=1, keepdims=True)
        return {"populations": _Part(start, centres, 2.5)}

    def guess(self, vector: Reals) -> Guess:
        levels = self._template
        parts = {
            name: vector[self._place(name)].reshape(part.start.shape)
            for name, part in self._parts.items()
        }
        for name in {"means", "shapes"} & set(parts) if self._tie == "alike" else ():
            parts[name] = parts[name][:1].repeat(levels.count, axis=0)
        rates = np.zeros_like(levels.rates)
        rates[self._off_diagonal] = np.minimum(np.exp(parts["rates"]) / levels.segments, 3.0)
        new = {
            "means": np.exp(parts["means"]) if levels.is_counts else parts["means"],
            "rates": rates,
            "outliers": expit(parts["outliers"][0]),
        }
        if "weights" in parts:
            new["weights"] = np.exp(parts["weights"])
        if "noise" in parts:
            new["covariances"] = _covariances(parts["noise"] + parts["shapes"])
        if "response" in parts:
            new["correlations"] = np.tanh(parts["correlations"])
            new["response"] = np.exp(parts["response"][0])
        new["detunings"] = parts.get("detunings", levels.detunings)
        populations, new["assignment"] = self._assigned(softmax(parts["populations"], axis=1))
        return Guess(replace(levels, **new), populations)  # type: ignore[arg-type]

    def _assigned(self, populations: Reals) -> tuple[Reals, Reals]:
        """Return the populations with the stated ones tied, and the readout's assignment."""
        visible = len(self._template.assignment)
        elsewhere = populations[:, visible:].mean(axis=0) * np.ones((visible, 1))
        assignment = np.hstack([np.eye(visible) * (1 - elsewhere.sum(axis=1)), elsewhere])
        stated = [
            (k, i)
            for k, i in enumerate(self._intents)
            if i.stated is not None and self._tie == "stated"
        ]
        for k, intent in reversed(stated):
            if intent.level is not None:
                assignment[intent.level] = populations[k]
        for k, intent in stated:
            populations[k] = intent.stated @ assignment
        return populations, assignment


def _shape_numbers(covariances: Reals) -> Reals:
    """Return the logs of the Cholesky factors' diagonals, and for I and Q their shear."""
    factors = np.linalg.cholesky(covariances)
    logs = np.log(np.diagonal(factors, axis1=1, axis2=2))
    return (
        logs if logs.shape[1] == 1 else np.column_stack([logs, factors[:, 1, 0] / factors[:, 0, 0]])
    )


def _covariances(numbers: Reals) -> Reals:
    variances = np.exp(2 * numbers[:, :2])
    if numbers.shape[1] == 1:
        return variances[:, :, None]
    xx, across = variances.T
    shear = numbers[:, 2]
    return np.array([[xx, shear * xx], [shear * xx, across + shear**2 * xx]]).transpose(2, 0, 1)
