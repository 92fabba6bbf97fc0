"""The paper's qubit, calibrated from a config that is far off, and the tubes that follow."""

import tempfile
import time
from pathlib import Path

import numpy as np

import livetomo
from livetomo.config.loading import load_config
from tests.support import live, variant
from tests.validation.judging import judged
from tests.validation.runs import runs_of

TRUE_SIGNAL = {"gain": 37.0, "offset": [0.004, -0.0025]}
TRUE_VALUES = np.array([4.15e-6, 0.24, 37.0, 0.004, -0.0025])


def calibrated(records, seed, folder):
    """Calibrate from a config 30% off. Return the calibration, and the config that it wrote."""
    apparatus = variant("heterodyne", signal=TRUE_SIGNAL)
    wrong = folder / f"wrong{seed}.toml"
    wrong.write_text(
        '[model]\nkind = "heterodyne"\nt1 = "5.4 us"\nt_phi = "35 us"\nefficiency = 0.168\n'
        'dt = "200 ns"\nsamples = 47\n[signal]\ngain = 48.1\noffset = [0.0028, -0.00325]\n'
    )
    data = livetomo.simulate(apparatus, records, state="+x", seed=seed)
    calibration = livetomo.calibrate(wrong, data, "t1,efficiency,gain,offset", state="+x")
    calibration.write_config(folder / f"calibrated{seed}.toml")
    return calibration, load_config(folder / f"calibrated{seed}.toml")


def timed_calibration(seed):
    with tempfile.TemporaryDirectory() as folder:
        started = time.perf_counter()
        calibration, _ = calibrated(200_000, seed, Path(folder))
        return (
            calibration.names,
            calibration.values,
            calibration.covariance,
            time.perf_counter() - started,
        )


def carried_coverage(calibration_records, records, runs, seed):
    """Calibrate anew for each run. Count the parameters within 2 sigma, and the tubes that hold."""
    apparatus, state = variant("heterodyne", signal=TRUE_SIGNAL), (0.6, -0.5, 0.3)
    totals = {"parameters": np.zeros(5), "tube": np.zeros(3), "statistical": np.zeros(3)}
    for run, data in enumerate(runs_of(apparatus, records, runs, seed, state)):
        with tempfile.TemporaryDirectory() as folder:
            calibration, config = calibrated(
                calibration_records, seed * 100_000 + run, Path(folder)
            )
        errors = np.abs(calibration.values - TRUE_VALUES) / np.sqrt(np.diag(calibration.covariance))
        _, _, low, high, inner_low, inner_high = np.array(
            [*live(config, data).observables.values()]
        )[..., 0].T
        totals["parameters"] += errors < 2
        totals["tube"] += (low <= state) & (state <= high)
        totals["statistical"] += (inner_low <= state) & (state <= inner_high)
    return totals


def rows(submit):
    single = submit(timed_calibration)
    carried = [submit(carried_coverage, 20_000, 100_000, 60) for _ in range(2)]
    names, values, covariance, seconds = single.result()
    totals = {key: sum(job.result()[key] for job in carried) / 120 for key in carried[0].result()}
    yield (
        "\n| Parameter | True | From 200,000 records | Within 2 sigma, from 20,000 "
        "|\n|---|---|---|---|"
    )
    for name, true, value, sigma, share in zip(
        names,
        TRUE_VALUES,
        values,
        np.sqrt(np.diag(covariance)),
        totals["parameters"],
        strict=True,
    ):
        found = judged(
            f"{value:.5g} \N{PLUS-MINUS SIGN} {sigma:.2g}", abs(value - true) < 3 * sigma
        )
        yield f"| {name} | {true:g} | {found} | {judged(f'{share:.0%}', share >= 0.89)} |"
    yield (
        "\nSimulating and calibrating on 200,000 records took "
        f"{judged(f'{seconds:.0f} s', seconds < 60)}."
    )
    yield "\n| Coverage with a calibration's error | x | y | z |\n|---|---|---|---|"
    whole = (judged(f"{share:.0%}", share >= 0.89) for share in totals["tube"])
    alone = (f"{share:.0%}" for share in totals["statistical"])
    yield f"| the tube | {' | '.join(whole)} |"
    yield f"| its statistical part alone | {' | '.join(alone)} |"
