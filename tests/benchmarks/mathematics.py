"""The filter, the live update and the full fit."""

import re
import tracemalloc
from functools import partial

import numba
import numpy as np

import livetomo
from livetomo.core.batch import Batch
from livetomo.maxlike.likelihood import exact
from livetomo.maxlike.solver import maxlike
from tests.benchmarks.peers import cvxpy_maxlike, jax_filter
from tests.benchmarks.timing import in_turn, per_second, row
from tests.support import qubit, qubit_records, random_states, variant


def _against_jax(work, count, mine, peer, goal=None):
    rates = per_second(count, mine), f"JAX {per_second(count, peer)}"
    row(work, *rates, f"{peer / mine:.1f}", goal or "", goal and peer / mine >= goal)


def effects():
    for name, config, count, goal in (
        ("the paper's qubit, 1 start time", qubit(), 4000, 10),
        ("the paper's qubit, 26 start times", livetomo.load_config("heterodyne"), 4000, None),
        ("atoms", variant("rydberg", estimate={}), 1000, 5),
        ("a driven qubit", variant("driven", estimate={}), 4000, 5),
        ("two qubits", livetomo.load_config("two_qubit"), 4000, 5),
    ):
        batch = Batch.of(livetomo.simulate(config, count, seed=1))
        records = np.ascontiguousarray(batch.records)
        ours = partial(livetomo.effects, config, records, settings=batch.settings)
        theirs = partial(jax_filter(config), records, batch.settings.get("rotation"))
        expected = config.model.basis.matrices(np.array(theirs()))
        np.testing.assert_allclose(ours(), expected, atol=1e-7)
        _against_jax(f"`effects`, {name}", count, *in_turn(ours, theirs), goal)


def add():
    """JAX does the filter alone, for one start time. The tomographs begin with 400,000 records."""
    batches = np.split(qubit_records(400_000), 100)
    many, one = livetomo.Tomograph("heterodyne"), livetomo.Tomograph(qubit())
    for batch in batches:
        many.add(batch)
        one.add(batch)

    def feed(work):
        for batch in batches[:25]:
            work(batch)

    np.testing.assert_allclose(many.estimate().rho[0], one.estimate().rho[0], atol=1e-9)
    works = many.add, one.add, jax_filter(qubit())
    *mine, peer = in_turn(*(partial(feed, work) for work in works), rounds=25)
    _against_jax("`Tomograph.add`, all checks, 26 start times", 1e5, mine[0], peer, 6)
    _against_jax("`Tomograph.add`, all checks, 1 start time", 1e5, mine[1], peer)


def fit():
    rng = np.random.default_rng(1)
    kets, rho = random_states(rng, 5, 1, 40_000), random_states(rng, 5, 3)
    chances = np.einsum("nij,ji", kets, rho).real
    drawn = rng.choice(len(kets), 2000, replace=False, p=chances / chances.sum())
    _fit_against_cvxpy("40,000 qubit effects", livetomo.effects(qubit(), qubit_records())[0])
    _fit_against_cvxpy("2,000 effects in dimension 5", kets[drawn])


def _fit_against_cvxpy(name, given):
    config = livetomo.load_config({"model": {"kind": "effects", "dimension": given.shape[-1]}})
    basis = config.model.basis

    def state_alone():
        likelihood = exact(basis.vectors(given).T, np.ones(len(given)), basis.dimension)
        return basis.matrices(maxlike(likelihood, basis.identity / basis.dimension))

    works = lambda: livetomo.fit(config, given).rho[0], state_alone, partial(cvxpy_maxlike, given)
    *ours, theirs = (np.log(np.einsum("nij,ji", given, work()).real).sum() for work in works)
    assert all(theirs - 1e-8 <= value < theirs + 0.01 for value in ours)
    whole, alone, peer = in_turn(*works, rounds=5)
    for work, mine, goal in (
        (f"`fit` with tubes and checks, {name}", whole, 100),
        ("Of that, the state alone, which is all that CVXPY finds", alone, None),
    ):
        times = f"{1e3 * mine:.1f} ms", f"CVXPY, Clarabel {peer:.2f} s"
        row(work, *times, f"{peer / mine:.0f}", goal or "", goal and peer / mine >= goal)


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
            lambda t=t: (
                t.add(pool[rng.integers(len(pool), size=1000)]),
                t.estimate(),
            )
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
    data, kernel, step_maps, *_ = config.model.measurement._load(records, {}, 47)
    step = kernel.py_func.__globals__["advance"]
    # Compiled anew, since a cached kernel does not keep its assembly.
    fresh = numba.njit(**{k: step.targetoptions[k] for k in ("fastmath", "error_model", "_nrt")})(
        step.py_func
    )
    fresh(np.zeros((20, 128)), 128, data, 0, 0, step_maps)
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
