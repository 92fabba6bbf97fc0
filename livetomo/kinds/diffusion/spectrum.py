"""Find the simplest chain that gives the covariance of some records' noise."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import least_squares

from livetomo.core.arrays import Reals
from livetomo.filtering.chain import Chain
from livetomo.measurement.learning import Reporter

# The noise hardly tells a wide filter with much added noise from a narrower one with little.
ADDED_NOISE_PRIOR = 0.3, 1.0
_PRICE = 8.0  # of one more parameter, in twice the log-likelihood
_CLEAR_FILTER = 16.0  # by which a pole must beat white noise


class Noise(NamedTuple):
    """The measured covariance of some windows, in the mean over channels."""

    covariance: Reals
    draws: int  # that are independent
    begins: Reals
    ends: Reals
    signal: Reals  # the covariance that the state adds to the means of y, but for its size


@dataclass(frozen=True)
class Form:
    poles: int = 0
    taps: int = 0  # of a response, beyond its first
    extra: str = ""  # "coloured" or "offset"


class Fitted(NamedTuple):
    form: Form
    chain: Chain
    gain: float
    score: float  # the lower the better


def best_chains(noise: Noise, stated: Chain, most_added: float, progress: Reporter) -> list[Fitted]:
    """Return the candidates, the best first. A `stated` response or colour is kept.

    The simplest has one free tap, so that a correlation too small to see is still in the tube.
    """
    filters = [Form(taps=1), Form(1), Form(2), Form(3), Form(taps=3), Form(taps=6)]
    extras = ["", "offset", "coloured"]
    if len(stated.taps) > 1:
        filters = [Form(), Form(1)]
    if stated.coloured.any():
        extras = ["coloured"]
        filters = filters if len(stated.time_constants) else filters[:1]
    white = _Fit(noise, Form(), Chain(), most_added).solve()
    found: list[Fitted] = []
    for extra in extras:
        # A further noise is tried with the best filter so far, and with the two simplest.
        best = replace(min(found, key=lambda each: each.score).form, extra="") if found else None
        for form in [each for k, each in enumerate(filters) if best in (None, each) or k < 2]:
            if form.poles + form.taps + 2 * bool(extra) + 2 <= len(noise.begins):
                progress("Comparing filters with the noise")
                found.append(_Fit(noise, replace(form, extra=extra), stated, most_added).solve())
    plain = min((each.score for each in found if not each.form.poles), default=white.score)
    if white.score - min((each.score for each in found), default=white.score) < _CLEAR_FILTER:
        found = [each for each in found if each.score == plain]
    return [*sorted(found, key=lambda each: each.score), white]


class _Fit:
    """Fisher scoring of a Gaussian's covariance, as least squares with renewed weights."""

    def __init__(self, noise: Noise, form: Form, stated: Chain, most_added: float) -> None:
        self._noise = noise
        self._form = form
        self._most_added = most_added
        self._base = Chain(taps=stated.taps, tap_spacing=stated.tap_spacing)
        self._width = float(np.median(noise.ends - noise.begins))
        self._has_white = bool(form.poles or len(stated.taps) > 1)
        # Before the first window and between windows, the signal is taken to be as in the nearest.
        self._edges = np.concatenate([[0.0], noise.begins[1:], noise.ends[-1:]])

    def _ranges(self) -> list[tuple[float, float, float]]:
        """Return (start, lowest, highest) of each parameter, in the order that `_read` takes."""
        noise = self._noise
        form = self._form
        variance = np.diag(noise.covariance).mean()
        neighbours = np.clip(
            np.diag(noise.covariance, 1).sum() / np.trace(noise.covariance), 0.02, 0.9
        )
        time = np.log(2 * neighbours / (1 - neighbours) / max(form.poles, 1))
        slowest = np.log(len(noise.begins) / 2)  # a slower pole could pass for any steady signal
        ranges = [(np.log(variance) / 2, -np.inf, np.inf), (1.0, 0.0, 100.0)]
        ranges += [(min(time, slowest - 0.1) - 0.5 * k, -6.0, slowest) for k in range(form.poles)]
        ranges += [(0.0, -3.0, 3.0)] * form.taps
        ranges += (
            [(min(0.1, self._most_added / 2), 0.0, self._most_added + 1e-9)]
            if self._has_white
            else []
        )
        if form.extra == "coloured":
            ranges += [(0.1, 0.0, np.inf), (1.5, -2.0, np.log(len(noise.begins)))]
        return ranges + ([(1e-3, 0.0, np.inf)] if form.extra == "offset" else [])

    def _read(self, values: Reals) -> Chain:
        form = self._form
        width = self._width
        poles, taps, rest = np.split(values[2:], np.cumsum([form.poles, form.taps]))
        chain = replace(self._base, time_constants=width * np.exp(poles))
        if form.taps:
            chain = replace(chain, taps=np.append(1.0, taps) / (1 + taps.sum()), tap_spacing=width)
        if self._has_white:
            chain = replace(chain, white=float(rest[0]))
        if form.extra == "coloured":
            return replace(chain, coloured=rest[-2:-1], coloured_times=width * np.exp(rest[-1:]))
        return replace(chain, offset_variance=rest[-1] / width) if form.extra else chain

    def _covariance(self, values: Reals) -> Reals:
        noise = self._noise
        chain = self._read(values)
        covariance = chain.covariance(noise.begins, noise.ends)
        if noise.signal.any():
            weights = chain.weights(noise.begins, noise.ends, self._edges)
            covariance += values[1] * chain.noise_factor * weights @ noise.signal @ weights.T
        return np.asarray(np.exp(2 * values[0]) * covariance)

    def _penalties(self, values: Reals) -> Reals:
        chain = self._read(values)
        centre, width = ADDED_NOISE_PRIOR
        too_much = max(chain.noise_factor - 1 - 0.999 * self._most_added, 0.0)
        return np.array(
            [
                (chain.white - centre) / width * self._has_white,
                1e4 * too_much,
                0.1 * (values[1] - 1),
            ]
        )

    def _whitener(self, values: Reals) -> Reals:
        factor = np.linalg.cholesky(self._covariance(values))
        return np.asarray(solve_triangular(factor, np.eye(len(factor)), lower=True))

    def solve(self) -> Fitted:
        noise = self._noise
        form = self._form
        values, *bounds = np.array(self._ranges()).T
        upper = np.triu_indices(len(noise.begins))
        weights = np.sqrt(noise.draws * np.where(upper[0] == upper[1], 0.5, 1.0))

        def misfit(trial: Reals, whitener: Reals) -> Reals:
            difference = whitener @ (noise.covariance - self._covariance(trial)) @ whitener.T
            return np.concatenate([weights * difference[upper], self._penalties(trial)])

        try:
            for most in (12, 12, 40):
                known = (self._whitener(values),)
                values = least_squares(
                    misfit,
                    values,
                    bounds=bounds,
                    args=known,
                    x_scale="jac",
                    max_nfev=most,
                    ftol=1e-6,
                ).x
            whitener = self._whitener(values)
        except np.linalg.LinAlgError:
            return Fitted(form, Chain(), 1.0, np.inf)
        spread = np.trace(whitener @ noise.covariance @ whitener.T)
        score = noise.draws * (spread - 2 * np.log(np.diag(whitener)).sum())
        # One pole with its added noise is as likely as one tap, and the usual cause of a colour.
        price = form.poles * 0.75 + form.taps + {"": 0, "offset": 1, "coloured": 2}[form.extra]
        score += _PRICE * price + self._penalties(values) @ self._penalties(values)
        return Fitted(form, self._read(values), float(np.exp(values[0])), float(score))
