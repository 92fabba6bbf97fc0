"""How the cost of a record, and of an estimate, grows with the size of the problem."""

from functools import partial

import livetomo
from tests.benchmarks.timing import in_turn
from tests.support import qubit


def _with_samples(count):
    return qubit({"samples": count, "dt": f"{9400 / count} ns"})


def _with_start_times(count):
    start_times = [f"{20 * k} ns" for k in range(count)]
    return qubit({"samples": 400, "dt": "20 ns"}, estimate={"start_times": start_times})


def _with_levels(levels):
    model = {
        "kind": "diffusive",
        "hamiltonian": f"1 MHz * (destroy({levels}) + create({levels}))",
        "jumps": [f"sqrt(0.1 MHz) * destroy({levels})"],
        "efficiencies": [0.5],
        "dt": "200 ns",
        "samples": 47,
    }
    observables = ["x", "y"] if levels == 2 else ["p0", "p1"]
    return livetomo.load_config({"model": model, "estimate": {"observables": observables}})


def growth():
    print("\n| Growth with | Value | `add`, us a record | `estimate`, ms |\n|---|---|---|---|")
    for title, build, values in (
        ("samples in a record", _with_samples, (10, 100, 1000, 10_000)),
        ("start times, of 400 samples", _with_start_times, (1, 10, 100, 400)),
        ("levels, driven and damped", _with_levels, (2, 4, 8, 16)),
    ):
        for value in values:
            config = build(value)
            count = 512 if config.model.basis.size > 16 or value > 1000 else 8192
            records, tomograph = (
                livetomo.simulate(config, count, seed=1),
                livetomo.Tomograph(config),
            )
            adding, estimating = in_turn(
                partial(tomograph.add, records), tomograph.estimate, rounds=3
            )
            costs = f"{1e6 * adding / count:,.2f} | {1e3 * estimating:,.1f}"
            print(f"| {title} | {value:,} | {costs} |", flush=True)
