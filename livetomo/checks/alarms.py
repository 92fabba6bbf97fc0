"""Turn residuals into alarms that say what was seen and what to try."""

from collections.abc import Sequence

import numpy as np

from livetomo.checks.moments import Moments
from livetomo.checks.thresholds import FALSE_ALARMS
from livetomo.core.arrays import Reals
from livetomo.core.units import format_time
from livetomo.maxlike.thresholds import anytime_sigmas
from livetomo.measurement.misfits import Misfit, spikes
from livetomo.measurement.statistics import MAX_GROUPS, Errors, Findings, Gauge, Residuals
from livetomo.results.notice import Notice, is_foreseen

_MIN_RECORDS = 20  # fewer do not tell the spread of a statistic
_LEAST_VARIANCE = 0.15  # of a statistic's own; the difference of two measured variances is noisy


def inspect(
    moments: Moments,
    residuals: Residuals | None,
    times: Sequence[float],
    errors: Errors,
    prepared: int,
) -> Findings:
    """The model need not hold at the first `prepared` start times."""
    findings = Findings([], [])
    if moments.outliers:
        findings.misfits.append(spikes(moments.outliers))
    if moments.unchecked:
        message = (
            f"The model is checked for the first {MAX_GROUPS} combinations of rotation, length and "
            f"phase only. {moments.unchecked:,} of the records are used, but not checked."
        )
        findings.misfits.append(Misfit(Notice("unchecked", message), None))
    if moments.statistics and residuals and residuals.records.sum() >= _MIN_RECORDS:
        excess = moments.statistics.check_noise(residuals, errors, findings)
        if excess is not None:
            _check_model(
                moments, residuals._replace(excess=excess), errors, times, prepared, findings
            )
    return findings


def left_over(variance: Reals, fitted: Reals) -> Reals:
    """Return a residual's variance. MaxLike is efficient, so it takes away the prediction's own."""
    return np.maximum(variance - fitted, _LEAST_VARIANCE * variance)


def _check_model(
    moments: Moments,
    residuals: Residuals,
    errors: Errors,
    times: Sequence[float],
    prepared: int,
    findings: Findings,
) -> None:
    """Test every statistic of every group, and of all groups together, from each start time on."""
    excess = residuals.excess
    records = residuals.records
    statistics = moments.statistics
    assert statistics is not None
    spread = residuals.operators @ errors.axes[:, None]
    shifts = errors.shifts
    variance = np.broadcast_to(residuals.variance, excess.shape)
    if len(records) > 1:
        parts = excess, variance, records, spread
        excess, variance, records, spread = (np.concatenate([a, a.sum(0)[None]]) for a in parts)
        shifts = np.concatenate([shifts, shifts.sum(axis=1, keepdims=True)], axis=1)
    variance = left_over(variance, (spread**2).sum(axis=-1))
    tests = excess[:, 0].size * min(len(times), 2)  # start times see much the same
    thresholds = anytime_sigmas(records, FALSE_ALARMS / tests)[:, None, None, None]
    variance = variance + 1e-12 * records[:, None, None, None]
    sigmas = excess / np.sqrt(variance + (shifts**2).sum(axis=0))
    sigmas[records < _MIN_RECORDS] = 0
    sigmas *= statistics.applies()[:, None, :]
    scores = np.abs(sigmas) / thresholds
    group, _, feature, span = worst = np.unravel_index(scores.argmax(), scores.shape)
    findings.gauges.append(Gauge("model", float(sigmas[worst]), float(thresholds[group].item())))
    fails = scores.max(axis=(0, 2, 3)) > 1
    if not fails.any():
        return
    model = moments.model
    what = statistics.describe(int(feature), int(span))
    if model.rotations and group < len(residuals.groups):
        what += f" after rotation {list(model.rotations)[residuals.groups[group].rotation]}"
    if (pulses := model.choices.get("final_rotation")) and group < len(residuals.groups):
        what += f", with the final rotation {pulses[residuals.groups[group].final_rotation]},"
    advice = statistics.advice_on(int(feature))
    if not fails[-1]:
        since = format_time(times[np.flatnonzero(fails)[-1] + 1], model.timeline.has_clock)
        advice = f"No mismatch is seen for start times from {since} on. " + (
            "That is to be expected if something is done to the system before then: say so in "
            "estimate.prepared_at. If not, use `livetomo calibrate`."
            if not is_foreseen(fails, prepared)
            else "That is as expected, since the earlier ones come before estimate.prepared_at."
        )
    message = (
        f"The records do not follow the model at the best state: {what} is "
        f"{abs(sigmas[worst]):.0f} standard errors too {'high' if sigmas[worst] > 0 else 'low'}."
        f" {advice}"
    )
    seen = np.where(scores > 1, np.abs(excess) / np.sqrt(variance), 0).max(axis=(0, 2, 3))
    displacements = statistics.displacements(residuals, errors, seen)
    findings.misfits.append(Misfit(Notice("model-mismatch", message), displacements, fails))
