"""Signal chains and learnt readouts, against simulators that share no code with the filter."""

from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

import livetomo
from tests.apparatus import amplified as qubit
from tests.apparatus import levels
from tests.validation.judging import judged

STATE = 0.7, -0.4, 0.3
TIMES = {"start_times": ["0 us", "200 ns", "1 us", "3 us"]}
CHAINS = {
    "0.7 MHz": {"bandwidths": [0.7]},
    "4 MHz, no added noise": {"bandwidths": [4.0], "added": 0.0},
    "10 MHz": {"bandwidths": [10.0]},
    "two poles of 1 MHz": {"bandwidths": [1.0, 1.0], "added": 0.1},
    "2 MHz, coloured noise": {"bandwidths": [2.0], "coloured": (0.5, 0.1)},
    "0.7 MHz, driven at 0.5 MHz": {"bandwidths": [0.7], "rabi": 0.5},
    "1.5 and 3 MHz, driven at 1 MHz": {"bandwidths": [1.5, 3.0], "added": 1.5, "rabi": 1.0},
}
CALIBRATIONS = 80
LEARNT_CHAINS = (
    ("0.7 MHz", 500),
    ("10 MHz", 5000),
    ("two poles of 1 MHz", 5000),
    ("0.7 MHz, driven at 0.5 MHz", 2000),
)


def covers(estimate, truth):
    """Return (observables, start times): whether each tube holds the truth."""
    tubes = estimate.observables
    return np.array([(tubes[k].low <= truth[k]) & (truth[k] <= tubes[k].high) for k in tubes])


def chain_bias(name, records, seed):
    """Return the deviations from the truth in sigmas, and the alarms, with the true chain."""
    chain, rng = CHAINS[name], np.random.default_rng(seed)
    config = livetomo.load_config(qubit.config_of(**chain, estimate=TIMES))
    tomograph = livetomo.Tomograph(config)
    for first in range(0, records, 100_000):
        tomograph.add(qubit.amplified(rng, min(100_000, records - first), STATE, **chain))
    estimate = tomograph.estimate()
    truth = qubit.truth(STATE, config.times, chain.get("rabi", 0.0))
    tubes = estimate.observables.items()
    return np.array([(tube.value - truth[k]) / tube.sigma for k, tube in tubes]), estimate.alarms


def learnt_chain(name, shots, records, seed):
    """Calibrate on the ground state and estimate another. Return (covered, has alarm)."""
    chain, rng = CHAINS[name], np.random.default_rng(seed)
    rabi = chain.get("rabi", 0.0)
    bare = qubit.config_of(rabi=rabi, estimate={"start_times": ["0 us", "1 us"]})
    config = livetomo.calibrate(
        bare, qubit.amplified(rng, shots, (0, 0, -1), **chain), state="g"
    ).config
    estimate = livetomo.fit(config, qubit.amplified(rng, records, STATE, **chain))
    return covers(estimate, qubit.truth(STATE, config.times, rabi)), bool(estimate.alarms)


@dataclass(frozen=True)
class Readout:
    """`simulate(rng, levels, rates)` gives records; `rates` are in 1/us, or for a whole shot."""

    model: dict[str, Any]
    simulate: Any
    rates: list[list[float]]
    shots: int
    start_times: list[float] = field(default_factory=list)  # in us
    is_labelled: bool = True
    failures: float = 0.03  # of each preparation

    def calibrated(self, rng, **keywords):
        names = self.model["levels"]
        count = len(names)
        meant = np.arange(self.shots) % count
        wrong = (meant + rng.integers(1, count, self.shots)) % count
        found = np.where(rng.random(self.shots) < self.failures, wrong, meant)
        estimate = {"observables": ["z"]} if count == 2 else {}
        if self.start_times:
            estimate["start_times"] = [f"{time} us" for time in self.start_times]
        return livetomo.calibrate(
            {"model": {"kind": "learned", **self.model}, "estimate": estimate},
            self.simulate(rng, found, self.rates),
            labels=np.array(names)[meant] if self.is_labelled else None,
            **keywords,
        )

    def estimated(self, rng, config, populations, records):
        """Return the estimate and the truth."""
        shots = self.simulate(rng, levels.prepared(rng, populations, records), self.rates)
        later = levels.populations_at(populations, self.rates, self.start_times or [0.0])
        truth = {f"p{k}": curve for k, curve in enumerate(later.T)}
        return livetomo.fit(config, shots), truth | {"z": later[:, 0] - later[:, 1]}


TRANSMON = {"levels": ["e", "g"], "dt": "32 ns", "samples": 50}
DECAY = [[0, 1 / 6], [0.004, 0]]
LADDER = [[0, 0.004, 0], [1 / 6, 0, 0.004], [0.01, 1 / 3, 0]]
READOUTS = {
    "transmon traces, 500 shots": Readout(
        TRANSMON, partial(levels.resonator, pulls=[0.6, -0.6]), DECAY, 500, [0, 0.32]
    ),
    "transmon traces, 10,000 shots": Readout(
        TRANSMON, partial(levels.resonator, pulls=[0.6, -0.6]), DECAY, 10_000, [0, 0.32]
    ),
    "traces of three levels, 1,500 shots": Readout(
        TRANSMON | {"levels": ["g", "e", "f"]},
        partial(levels.resonator, pulls=[-0.9, 0, 0.9], noise=0.7),
        LADDER,
        1500,
    ),
    "IQ points, 500 shots": Readout(
        {"levels": ["e", "g"]}, partial(levels.points, centres=[1, 1j], noise=0.4), DECAY, 500
    ),
    "IQ points of three levels, 3,000 shots": Readout(
        {"levels": ["g", "e", "f"]},
        partial(levels.points, centres=[1, 1j, -0.6 - 0.4j], noise=0.35),
        LADDER,
        3000,
    ),
    "photons in 5 bins, 2,000 shots": Readout(
        {"levels": ["bright", "dark"], "dt": "0.2 us", "samples": 5},
        partial(levels.photons, brightness=[12, 0.8], bins=5),
        [[0, 0.1], [0.02, 0]],
        2000,
    ),
    "charge sensor, 500 traces without labels": Readout(
        {"levels": ["high", "low"], "dt": "1 us", "samples": 400},
        levels.telegraph,
        [[0, 0.007], [0.003, 0]],
        500,
        [0, 100],
        is_labelled=False,
    ),
}


def learnt_readout(name, records, seed):
    """Learn a readout, and estimate a state near a level or a mixed one.

    Return (covered, has alarm, deviations over half-widths).
    """
    readout, rng = READOUTS[name], np.random.default_rng(seed)
    count = len(readout.model["levels"])
    populations = rng.dirichlet(np.full(count, 3.0))
    if rng.random() < 0.5:
        populations = 0.05 * populations + 0.95 * np.eye(count)[rng.integers(count)]
    estimate, truth = readout.estimated(rng, readout.calibrated(rng).config, populations, records)
    tubes = estimate.observables.items()
    deviations = [(tube.value - truth[k]) / ((tube.high - tube.low) / 2) for k, tube in tubes]
    return covers(estimate, truth), bool(estimate.alarms), np.array(deviations)


def bias_rows(submit):
    jobs = {name: submit(chain_bias, name, 2_000_000) for name in CHAINS}
    yield "\n| Chain | Worst of 12 values, in sigma | Alarms |\n|---|---|---|"
    for name, job in jobs.items():
        sigmas, alarms = job.result()
        worst = judged(f"{np.abs(sigmas).max():.1f}", np.abs(sigmas).max() < 4)
        yield f"| {name} | {worst} | {judged(str(len(alarms)), not alarms)} |"


def _learnt_rows(jobs):
    yield (
        "\n| Learnt | Calibrations | Coverage | Of the worst value | Runs with an alarm |\n"
        + "|---" * 5
        + "|"
    )
    for name, parts in jobs.items():
        covered, alarmed = (np.array([job.result()[k] for job in parts]) for k in (0, 1))
        whole = judged(f"{covered.mean():.1%}", covered.mean() >= 0.93)
        worst = covered.mean(axis=0).min()
        yield f"| {name} | {len(parts)} | {whole} | {worst:.1%} | {alarmed.mean():.1%} |"


def chain_rows(submit):
    return _learnt_rows(
        {
            f"{name}, {shots:,} records": [
                submit(learnt_chain, name, shots, 20_000) for _ in range(CALIBRATIONS)
            ]
            for name, shots in LEARNT_CHAINS
        }
    )


def readout_rows(submit):
    return _learnt_rows(
        {
            name: [submit(learnt_readout, name, 20_000) for _ in range(CALIBRATIONS)]
            for name in READOUTS
        }
    )
