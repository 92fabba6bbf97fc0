"""Curves through simulated sweeps. The simulators and the formulas share no code with livetomo."""

from functools import cache
from typing import NamedTuple

import numpy as np

import livetomo
from tests.apparatus.drifting import REFERENCES, ROTATIONS, Blobs, Fluorescence
from tests.support import live
from tests.validation.judging import judged, pooled

FORMULAS = {
    "decay": lambda x, amplitude, time, offset: amplitude * np.exp(-x / time) + offset,
    "oscillation": lambda x, amplitude, frequency, phase, offset: (
        amplitude * np.cos(2 * np.pi * frequency * x + phase) + offset
    ),
    "damped": lambda x, amplitude, time, frequency, phase, offset: (
        amplitude * np.exp(-x / time) * np.cos(2 * np.pi * frequency * x + phase) + offset
    ),
    "peak": lambda x, amplitude, centre, width, offset: (
        amplitude / (1 + (2 * (x - centre) / width) ** 2) + offset
    ),
    "a * exp(-(delay / tau)^2) + b": lambda x, a, tau, b: a * np.exp(-((x / tau) ** 2)) + b,
}
SWEPT = "delay (us)"


class Case(NamedTuple):
    shape: str
    x: np.ndarray
    truth: dict[str, float]
    records: str = "IQ"  # or "calibrated", "three bases", "signals", "means"

    @property
    def values(self):
        return FORMULAS[self.shape](self.x, **self.truth)

    @property
    def table(self):
        start = {"start": {"a": 1, "tau": 6, "b": 0}} if "tau" in self.truth else {}
        observable = "x" if self.records == "signals" else "z"
        return {"observable": observable, "shape": self.shape, **start}


EVEN = np.linspace(0, 10, 41)
UNEVEN = np.sort(np.random.default_rng(0).uniform(0, 10, 41))
T1 = {"amplitude": 1.8, "time": 3.0, "offset": -0.9}
RABI = {"amplitude": 0.9, "frequency": 0.43, "phase": 0.4, "offset": 0.02}
RAMSEY = {"amplitude": 0.9, "time": 6.0, "frequency": 0.43, "phase": 0.4, "offset": 0.02}
PURE = {"amplitude": 1.0, "frequency": 0.43, "phase": np.pi, "offset": 0.0}
CASES = {
    "decay": Case("decay", EVEN, T1),
    "decay, from e to g exactly": Case("decay", EVEN, {"amplitude": 2, "time": 2, "offset": -1}),
    "decay, three times slower than the sweep": Case("decay", EVEN, T1 | {"time": 30.0}),
    "decay, in logarithmic steps": Case("decay", np.geomspace(0.05, 20, 41), T1),
    "decay, with a new calibration each run": Case("decay", EVEN, T1, "calibrated"),
    "decay, from means": Case("decay", EVEN, T1, "means"),
    "oscillation": Case("oscillation", EVEN, RABI),
    "oscillation, 1.3 periods": Case("oscillation", EVEN, RABI | {"frequency": 0.13}),
    "oscillation, at 94% of the sampling limit": Case(
        "oscillation", EVEN, RABI | {"frequency": 1.88}
    ),
    "oscillation, uneven steps, beyond that": Case(
        "oscillation", UNEVEN, RABI | {"frequency": 3.1}
    ),
    "oscillation of a pure state, in three bases": Case("oscillation", EVEN, PURE, "three bases"),
    "damped": Case("damped", EVEN, RAMSEY),
    "damped, 1.6 periods": Case("damped", EVEN, RAMSEY | {"frequency": 0.16}),
    "damped, uneven steps": Case("damped", UNEVEN, RAMSEY),
    "damped, of the paper's qubit": Case("damped", EVEN, RAMSEY | {"time": 12.0}, "signals"),
    "peak": Case("peak", EVEN, {"amplitude": 0.9, "centre": 4.3, "width": 1.5, "offset": -0.9}),
    "an expression": Case("a * exp(-(delay / tau)^2) + b", EVEN, {"a": 1.7, "tau": 4.0, "b": -0.8}),
}


def bare_tables(case, **more):
    tables = Fluorescence.config() if case.records == "signals" else Blobs.config()
    if case.records != "three bases":
        tables.pop("readout", None)
    observables = {"observables": [case.table["observable"]]}
    return tables | {"curve": case.table, "estimate": observables} | more


@cache
def _config(name):
    return livetomo.load_config(bare_tables(CASES[name]))


def calibrated(rng, tables, shots=4000):
    level = np.arange(shots) % 2
    bare = tables | {"model": {"kind": "learned", "levels": ["e", "g"]}}
    labels = np.where(level, "g", "e")
    return livetomo.calibrate(
        bare, Blobs.steady(rng, level), labels=labels, state=REFERENCES
    ).config


def sweep_of(rng, case, shots):
    """Return the records and their keywords. The points are taken in turn."""
    values = np.tile(case.values, shots)
    keywords = {"sweep": {SWEPT: np.tile(case.x, shots)}}
    if case.records == "signals":  # a turn about y, so z changes as much as x does
        z = np.tile(case._replace(truth=case.truth | {"phase": -1.2}).values, shots)
        return Fluorescence.steady(rng, np.array([values, 0 * values, z]).T), keywords
    if case.records == "three bases":
        basis = np.arange(shots).repeat(len(case.x)) % 3
        values = np.choose(basis, [0 * values, np.sqrt(1 - values**2), values])
        keywords["settings"] = {"rotation": np.array(list(ROTATIONS))[basis]}
    points = Blobs.steady(rng, (rng.random(len(values)) > (1 + values) / 2) * 1)
    if case.records == "means":
        return points.reshape(shots, -1).mean(axis=0), {"sweep": {SWEPT: case.x}, "shots": shots}
    return points, keywords


def _outcome(estimate, case):
    parameters = estimate.curve.parameters
    return np.array([parameters[name] for name in case.truth]), bool(estimate.alarms)


def trials(name, shots, runs, seed):
    """Return each run's (parameters; value, sigma, low and high), and whether it had an alarm."""
    rng = np.random.default_rng(seed)
    case = CASES[name]
    found = []
    for _ in range(runs):
        config = (
            calibrated(rng, bare_tables(case)) if case.records == "calibrated" else _config(name)
        )
        records, keywords = sweep_of(rng, case, shots)
        found.append(_outcome(live(config, records, **keywords), case))
    return found


def stopped(runs, seed):
    """Look after every 20 shots a point, and stop when the time is known to 2%."""
    rng = np.random.default_rng(seed)
    case = CASES["decay"]._replace(x=np.linspace(0, 15, 21))
    config = livetomo.load_config(bare_tables(case, stop={"half_width": {"time": "2%"}}))
    found = []
    for _ in range(runs):
        tomograph = livetomo.Tomograph(config)
        estimate = None
        while not estimate or estimate.verdict == "undecided":
            left = (estimate and estimate.stop.records_left) or 0
            records, keywords = sweep_of(rng, case, max(left // len(case.x) // 2, 20))
            tomograph.add(records, **keywords)
            estimate = tomograph.estimate()
        found.append(_outcome(estimate, case))
    return found


class Summary(NamedTuple):
    """Each is for every parameter."""

    coverage: np.ndarray
    bias: np.ndarray  # in sigmas
    width: np.ndarray  # over what the values' spread needs; NaN where over 5% of tubes are open
    open: np.ndarray  # the share of tubes that are one-sided

    @classmethod
    def of(cls, runs, truth):
        """Medians stand in for means, since a slow decay's time has no mean."""
        value, sigma, low, high = np.array([rows for rows, _ in runs]).transpose(2, 0, 1)
        true = np.array(list(truth.values()))
        is_open = np.isinf(high - low).mean(axis=0)
        coverage = ((low <= true) & (true <= high)).mean(axis=0)
        # A value that is lost lies beyond the tube's open end.
        value = np.where(np.isnan(value), np.where(np.isinf(high), 1e9, -1e9), value)
        spread = np.ptp(np.quantile(value, [0.025, 0.975], axis=0), axis=0)
        bias = (np.median(value, axis=0) - true) / np.nanmedian(sigma, axis=0)
        width = np.where(is_open > 0.05, np.nan, np.median(high - low, axis=0) / spread)
        return cls(coverage, bias, width, is_open)


def _cells(runs, truth):
    """Each figure is that of the worst parameter."""
    coverage, bias, widths, is_open = Summary.of(runs, truth)
    alarms = np.mean([has_alarm for _, has_alarm in runs])
    width = np.max(widths, initial=0, where=np.isfinite(widths))
    of_width = [judged(f"{width:.2f}", width <= 1.3)] if width else []
    of_width += [f"{is_open.max():.0%} one-sided"] if is_open.max() > 0.05 else []
    return (
        judged(f"{coverage.min():.1%}", coverage.min() >= 0.93),
        judged(f"{np.abs(bias).max():.2f}", np.abs(bias).max() < 0.3),
        "; ".join(of_width),
        judged(f"{alarms:.1%}", alarms <= 0.02),
    )


def rows(submit):
    jobs = {
        (name, shots): [
            submit(trials, name, shots, 100)
            for _ in range(4 if case.records == "calibrated" else 10)
        ]
        for name, case in CASES.items()
        for shots in (60, 2000)
    }
    stops = [submit(stopped, 100) for _ in range(16)]
    yield "\n| Curve | Shots a point | Coverage | Bias | Width | Alarms |\n" + "|---" * 6 + "|"
    for (name, shots), parts in jobs.items():
        yield f"| {name} | {shots:,} | {' | '.join(_cells(pooled(parts), CASES[name].truth))} |"
    yield f"| decay, stopped at `time=2%` | | {' | '.join(_cells(pooled(stops), T1))} |"
