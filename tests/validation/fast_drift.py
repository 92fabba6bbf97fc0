"""How far a fast change of the apparatus shifts a followed value.

Each pair of runs has the same shots, once steady and once moved, so most of the shot noise cancels.
"""

from copy import deepcopy

import numpy as np

import livetomo
from tests.apparatus.drifting import Blobs, Shots
from tests.apparatus.feedline import Feedline, ghz, measured
from tests.validation import feedlines
from tests.validation.judging import judged

LARGEST_SHIFT = 0.4  # in sigma, at which a tube still covers in 93% of runs
# By how much the gain and the noise rise within the run.
RAMPS = {"the gain rises by 10%": (0.1, 0.0), "the noise grows by 40%": (0.0, 0.4)}
LINE_PAIRS = 40
STATE = 0.0, 0.0, 0.9
SHOTS = 1_000_000
SEPARATION = 3.0  # of the blobs, in noise widths
# The amplitude in noise widths, the period in shots, and the pairs. The last takes minutes a pair.
SWINGS = (
    (0.0, SHOTS, 20),
    (0.3, 200_000, 20),
    (0.3, 50_000, 20),
    (0.1, 10_000, 20),
    (0.3, 10_000, 4),
)


def _shift(steady, moved, name):
    """Return the shift in sigmas of the moved run's tube, and whether that run had an alarm."""
    tube = moved.observables[name]
    sigma = (tube.high[0] - tube.low[0]) / (2 * 1.96)
    gap = tube.value[0] - steady.observables[name].value[0]
    return gap / sigma, bool(moved.alarms)


def line_pair(gain, noise, seed):
    """Both runs are followed, after one calibration."""
    rng = np.random.default_rng(seed)
    line = Feedline(2, *feedlines.LINES["9%"])
    prepared, labels = line.calibration(rng, feedlines.CALIBRATION_SHOTS)
    config = feedlines.calibrated(feedlines.bare(2), line.points(rng, prepared), labels).config
    bits, bases = measured(rng, ghz(2), feedlines.SHOTS[2])
    progress = np.linspace(0, 1, len(bits))[:, None]
    same_noise = deepcopy(rng)
    points = line.points(rng, bits)
    ramped = line.points(same_noise, bits, 1 + noise * progress) * (1 + gain * progress)
    steady = livetomo.fit(config, points, settings={"basis": bases})
    moved = livetomo.fit(config, ramped, settings={"basis": bases})
    return _shift(steady, moved, "fidelity")


def blob_pair(amplitude, period, seed):
    """The steady run is frozen at the true readout."""
    rng = np.random.default_rng(seed)
    shots = Shots.draw(rng, SHOTS, STATE)
    centres = np.array([6.0, 6.0 - SEPARATION])
    points = centres[shots.level] + rng.standard_normal((SHOTS, 2)) @ [1, 1j]
    swing = amplitude * np.sin(2 * np.pi * np.arange(SHOTS) / period)
    blobs = {"records": "iq", "means": [[centre, 0.0] for centre in centres], "noise": 1.0}
    frozen = Blobs.bare | {"model": Blobs.bare["model"] | blobs}
    followed = frozen | {"apparatus": {"follow": True}}
    steady = livetomo.fit(frozen, points, **shots.keywords())
    moved = livetomo.fit(followed, points + swing, **shots.keywords())
    return _shift(steady, moved, "z")


def rows(submit):
    jobs = {
        ("line", change): [submit(line_pair, *ramp) for _ in range(LINE_PAIRS)]
        for change, ramp in RAMPS.items()
    }
    for amplitude, period, pairs in SWINGS:
        change = f"a swing of {amplitude:g} widths, every {period:,} shots" if amplitude else "none"
        jobs["blobs", change] = [submit(blob_pair, amplitude, period) for _ in range(pairs)]
    yield "\n| Readout | Change | Pairs | Shift, in sigma | With an alarm |\n" + "|---" * 5 + "|"
    for (readout, change), pairs in jobs.items():
        shifts, alarms = np.transpose([pair.result() for pair in pairs])
        error = shifts.std(ddof=1) / np.sqrt(len(shifts))
        figure = f"{shifts.mean():+.2f} \N{PLUS-MINUS SIGN} {error:.2f}"
        shift = judged(figure, abs(shifts.mean()) <= LARGEST_SHIFT)
        yield f"| {readout} | {change} | {len(pairs)} | {shift} | {alarms.sum():.0f} |"
