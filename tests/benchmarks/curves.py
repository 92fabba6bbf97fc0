"""A live refresh of a damped curve, beside lmfit on the averaged points."""

import numpy as np

import livetomo
from tests.apparatus.drifting import Blobs
from tests.benchmarks.timing import in_turn, row
from tests.validation.curves import FORMULAS, RAMSEY, Case, bare_tables, sweep_of

_CASE = Case("damped", np.linspace(0, 10, 200), RAMSEY)


def _refresher(rng, shots):
    """Each refresh brings one more shot at every point, so that all are fitted anew."""
    tomograph = livetomo.Tomograph(bare_tables(_CASE))
    for _ in range(shots // 1000):
        records, keywords = sweep_of(rng, _CASE, 1000)
        tomograph.add(records, **keywords)

    def refresh():
        records, keywords = sweep_of(rng, _CASE, 1)
        tomograph.add(records, **keywords)
        assert np.isfinite(tomograph.estimate().curve.parameters["time"].high)

    return refresh


def _with_lmfit(rng):
    """It is given the truth to start from, and asked for one level of confidence only."""
    import lmfit

    means, _ = sweep_of(rng, _CASE._replace(records="means"), 1000)
    z = 2 * ((means - Blobs.centres[1]) / (Blobs.centres[0] - Blobs.centres[1])).real - 1
    start = lmfit.create_params(**RAMSEY)

    def fit():
        minimizer = lmfit.Minimizer(
            lambda p: FORMULAS["damped"](_CASE.x, **p.valuesdict()) - z, start
        )
        assert len(lmfit.conf_interval(minimizer, minimizer.minimize(), sigmas=[2])) == 5

    return fit


def curves():
    rng = np.random.default_rng(1)
    works = _refresher(rng, 1000), _refresher(rng, 50_000), _with_lmfit(rng)
    early, late, theirs = in_turn(*works, rounds=5)
    title = "a refresh of 200 points with their tubes, and a damped curve with its own"
    ratio = theirs / early
    peer = f"lmfit with `conf_interval`: {1e3 * theirs:.0f} ms"
    row(title, f"{1e3 * early:.0f} ms", peer, f"{ratio:.1f}", "3", ratio >= 3)
    texts = (f"{1e3 * each:.0f} ms" for each in (late, early))
    row(
        "the same, at 10 M and 0.2 M records",
        *texts,
        f"{late / early:.2f}",
        "1.5",
        late <= 1.5 * early,
    )
