"""The filter, the live update and the full fit."""

import re
import tracemalloc

import numba
import numpy as np

import livetomo
from livetomo.batch import Batch
from livetomo.filtering.adjoint import AdjointFilter
from tests.benchmarks.peers import cvxpy_maxlike, jax_filter
from tests.benchmarks.timing import in_turn, per_second, row
from tests.support import qubit, qubit_records, random_states, variant


def effects():
    cases = [
        ("the paper's qubit, 1 start time", qubit(), 4000, 10),
        ("the paper's qubit, 26 start times", livetomo.load_config("heterodyne"), 4000, 5),
        ("atoms", variant("rydberg", estimate={}), 1000, 5),
        ("a driven qubit", variant("driven", estimate={}), 4000, 5),
        ("two qubits", livetomo.load_config("two_qubit"), 4000, 5),
    ]
    for name, config, count, goal in cases:
        batch, scan = Batch.of(livetomo.simulate(config, count, seed=1)), jax_filter(config)
        records, settings = np.ascontiguousarray(batch.records), batch.settings

        def ours(config=config, records=records, settings=settings):
            return livetomo.effects(config, records, settings=settings)

        def theirs(scan=scan, records=records, settings=settings):
            return scan(records, settings.get("rotation"))

        np.testing.assert_allclose(
            ours(), config.model.basis.matrices(np.array(theirs())), atol=1e-7
        )
        mine, peer = in_turn(ours, theirs)
        row(
            f"`effects`, {name}",
            per_second(count, mine),
            f"JAX {per_second(count, peer)}",
            f"{peer / mine:.1f}",
            f"{goal}",
            peer / mine >= goal,
        )


def add():
    tomograph, scan = livetomo.Tomograph("heterodyne"), jax_filter(qubit())
    batches = np.split(qubit_records(400_000), 100)
    for batch in batches:
        tomograph.add(batch)
    mine, peer = in_turn(
        lambda: [tomograph.add(b) for b in batches[:25]], lambda: [scan(b) for b in batches[:25]]
    )
    row(
        "`Tomograph.add`, 26 start times, all checks",
        per_second(1e5, mine),
        f"JAX, filter alone {per_second(1e5, peer)}",
        f"{peer / mine:.1f}",
        "4",
        peer / mine >= 4,
    )


def fit():
    rng = np.random.default_rng(1)
    kets, rho = random_states(rng, 5, 1, 40_000), random_states(rng, 5, 3)
    chances = np.einsum("nij,ji", kets, rho).real
    cases = {
        "40,000 qubit effects": livetomo.effects(qubit(), qubit_records())[0],
        "2,000 effects in dimension 5": kets[
            rng.choice(len(kets), 2000, replace=False, p=chances / chances.sum())
        ],
    }
    for name, given in cases.items():
        config, found = (
            livetomo.load_config({"model": {"kind": "effects", "dimension": given.shape[-1]}}),
            {},
        )

        def ours(config=config, given=given, found=found):
            found["ours"] = livetomo.fit(config, given).rho[0]

        mine, peer = in_turn(
            ours,
            lambda given=given, found=found: found.update(theirs=cvxpy_maxlike(given)),
            rounds=3,
        )
        ours_f, theirs_f = (
            np.log(np.einsum("nij,ji", given, found[who]).real).sum() for who in ("ours", "theirs")
        )
        assert theirs_f - 1e-8 <= ours_f < theirs_f + 0.01
        row(
            f"`fit` with tubes and checks, {name}",
            f"{1e3 * mine:.1f} ms",
            f"CVXPY, Clarabel {peer:.2f} s",
            f"{peer / mine:.0f}",
            "100",
            peer / mine >= 100,
        )


def update():
    """The long run draws at random from 400,000 simulated records."""
    pool, rng, tomographs, held = qubit_records(400_000), np.random.default_rng(2), [], []
    for count in (100_000, 10_000_000):
        tracemalloc.start()
        tomographs.append(livetomo.Tomograph("heterodyne"))
        for _ in range(count // 10_000):
            tomographs[-1].add(pool[rng.integers(len(pool), size=10_000)])
        tomographs[-1].estimate()
        held.append(tracemalloc.get_traced_memory()[0] / 1e6)
        tracemalloc.stop()
    short, long = in_turn(
        *(
            lambda t=t: (t.add(pool[rng.integers(len(pool), size=1000)]), t.estimate())
            for t in tomographs
        ),
        rounds=9,
    )
    name = "after 10,000,000 records"
    row(
        f"One update of 1,000 records with tubes, {name}",
        f"{1e3 * long:.1f} ms",
        f"after 100,000: {1e3 * short:.1f} ms",
        f"{long / short:.2f}",
        "at most 1.5",
        long <= 1.5 * short,
    )
    row(
        f"Memory {name}",
        f"{held[1]:.1f} MB",
        f"after 100,000: {held[0]:.1f} MB",
        f"{held[1] / held[0]:.2f}",
        "at most 1.2",
        held[1] <= 1.2 * held[0],
    )


def bounds():
    config, records = qubit(), qubit_records()[:4000]
    mine, copy = in_turn(lambda: livetomo.effects(config, records), records.copy)
    row(
        "`effects`, the paper's qubit, against copying its input",
        per_second(4000, mine),
        f"copy {per_second(4000, copy)}",
        f"{mine / copy:.0f} times slower",
    )
    backward = AdjointFilter(config.model, [0])
    kernel = backward._pass.kernel
    step = kernel.py_func.__globals__["advance"]
    data, _, tables, *_ = backward._pass.load(records, {}, 47)
    # Compiled anew, since a cached kernel does not keep its assembly.
    fresh = numba.njit(**{k: step.targetoptions[k] for k in ("fastmath", "error_model", "_nrt")})(
        step.py_func
    )
    fresh(np.zeros(10_000), 128, data, 0, 0, tables)
    assembly = next(iter(fresh.inspect_asm().values()))
    packed = re.findall(
        r"\b(?:vfn?m(?:add|sub)\d+pd|v?mulpd|fmla)\b.*?(zmm|ymm|xmm|\.2d)", assembly
    )
    assert packed, "the filter's inner loop is not vectorised"
    row(
        "Vector multiplications in the filter's step",
        f"{len(packed)}, the widest on {max(packed)}",
        "",
        "",
    )


def scaling():
    """Print the microseconds a record that `Tomograph.add` takes, and the milliseconds of an
    estimate.
    """

    def ladder(levels):
        model = {
            "kind": "diffusive",
            "hamiltonian": f"1 MHz * (destroy({levels}) + create({levels}))",
            "jumps": [f"sqrt(0.1 MHz) * destroy({levels})"],
        }
        return livetomo.load_config(
            {
                "model": model | {"efficiencies": [0.5], "dt": "200 ns", "samples": 47},
                "estimate": {
                    "observables": list(
                        livetomo.load_config(
                            {"model": {"kind": "effects", "dimension": levels}}
                        ).observables
                    )[:2]
                },
            }
        )

    def starts(count):
        return qubit(
            {"samples": 400, "dt": "20 ns"},
            estimate={"start_times": [f"{20 * k} ns" for k in range(count)]},
        )

    print("\n| Growth with | Value | `add`, us a record | `estimate`, ms |\n|---|---|---|---|")
    for title, build, values in (
        (
            "samples in a record",
            lambda n: qubit({"samples": n, "dt": f"{9400 / n} ns"}),
            (10, 100, 1000, 10_000),
        ),
        ("start times, of 400 samples", starts, (1, 10, 100, 400)),
        ("levels, driven and damped", ladder, (2, 4, 8, 16)),
    ):
        for value in values:
            config = build(value)
            count = 512 if config.model.basis.size > 16 or value > 1000 else 8192
            records, tomograph = (
                livetomo.simulate(config, count, seed=1),
                livetomo.Tomograph(config),
            )
            adding, estimating = in_turn(
                lambda t=tomograph, r=records: t.add(r), tomograph.estimate, rounds=3
            )
            print(
                f"| {title} | {value:,} | {1e6 * adding / count:.3g} | {1e3 * estimating:.3g} |",
                flush=True,
            )
