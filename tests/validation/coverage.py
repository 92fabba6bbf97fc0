"""How often the tube holds the truth, beside the paper's error bar."""

import numpy as np

from livetomo.config.loading import load_config
from livetomo.simulation.simulator import Simulator
from tests.support import live, variant
from tests.validation.judging import judged
from tests.validation.runs import RUNS_PER_POOL, runs_of

RUNS = 2000
QUBIT_STATES = {
    "x = 0.9, z = -0.1": ("x", (0.9, 0, -0.1)),
    "x = 0.985": ("x", (0.985, 0, 0)),
    "z = 0.95": ("z", (0, 0, 0.95)),
    "z = -0.98": ("z", (0, 0, -0.98)),
    "x = 1": ("x", (1, 0, 0)),
}
BELL = "unit(kron(excited, excited) + kron(ground, ground))"


def coverage(config, state, records, runs, seed):
    """Return rows (3, runs) for each observable: tube holds, paper's holds, ratio of widths."""
    truth = Simulator(config, state).truth()[""]
    rows = {name: [] for name in truth}
    for run in runs_of(config, records, runs, seed, state):
        for name, tube in live(config, run).observables.items():
            true, (value, sigma, low, high, *_) = truth[name][0], (part[0] for part in tube)
            holds = low - 1e-9 <= true <= high + 1e-9
            ratio = (high - low) / (4 * sigma) if sigma > 0 else np.inf
            rows[name].append((holds, abs(value - true) <= 2 * sigma + 1e-9, ratio))
    return {name: np.array(each).T for name, each in rows.items()}


def qubit_coverage(state, records, runs, seed):
    return coverage(variant("heterodyne", estimate={"window": 10**6}), state, records, runs, seed)


def cavity_coverage(records, runs, seed):
    """Just after the injection. The samples before it do not enter, and are left out."""
    model = load_config("rydberg").tables["model"] | {"samples": 2000, "first_sample": "0 ms"}
    thermal = load_config("rydberg").scenario.states[""]
    state = np.convolve(thermal, [0.10, 0.64, 0.22, 0.04])[:8]
    config = variant("rydberg", model=model, estimate={}, simulate={})
    return coverage(config, state / state.sum(), records, runs, seed)


def bell_coverage(records, runs, seed):
    return coverage(load_config("two_qubit"), BELL, records, runs, seed)


def rows(submit):
    trials = [
        (name, records, qubit_coverage, (state, records))
        for records in (1500, 40_000)
        for name, (_, state) in QUBIT_STATES.items()
    ]
    trials += [("cavity", n, cavity_coverage, (n,)) for n in (100, 1390)]
    trials += [("Bell state", 9000, bell_coverage, (9000,))]
    part = RUNS_PER_POOL
    jobs = [[submit(work, *given, part) for _ in range(RUNS // part)] for *_, work, given in trials]
    yield (
        "\n| True state | Records | Observable | Tube | Paper's 2 sigma "
        "| Median width over the paper's | Worst of the others |\n" + "|---" * 7 + "|"
    )
    for (title, records, *_), parts in zip(trials, jobs, strict=True):
        rows = {k: np.hstack([job.result()[k] for job in parts]) for k in parts[0].result()}
        # The mean of the ratios would be that of a few runs, in which the paper's sigma collapses.
        means = {k: (*each[:2].mean(axis=1), np.median(each[2])) for k, each in rows.items()}
        name = QUBIT_STATES[title][0] if title in QUBIT_STATES else next(iter(means))
        tube, paper, width = means.pop(name)
        worst = min(means, key=lambda k: means[k][0])
        is_interior = (title, records) == ("x = 0.9, z = -0.1", 40_000)
        widest = max(width, *(mean[2] for mean in means.values())) if is_interior else 0
        cells = (
            judged(f"{tube:.1%}", tube >= 0.93),
            f"{paper:.1%}",
            judged(f"{width:.2f}", widest <= 1.1),
        )
        others = judged(f"{worst}: {means[worst][0]:.1%}", means[worst][0] >= 0.93)
        yield f"| {title} | {records:,} | {name} | {' | '.join(cells)} | {others} |"
