"""Check what is the same throughout a record of a signal: its offset, level and colour."""

from typing import TYPE_CHECKING

import numpy as np

from livetomo.checks.alarms import left_over
from livetomo.checks.thresholds import FALSE_ALARMS
from livetomo.core.arrays import Reals
from livetomo.core.units import format_time
from livetomo.maxlike.thresholds import anytime_sigmas
from livetomo.measurement.averaging import AVERAGES_ADVICE
from livetomo.measurement.misfits import Misfit, any_direction
from livetomo.measurement.statistics import Errors, Findings, Gauge, Residuals
from livetomo.results.notice import FOLLOW_ADVICE, Notice

if TYPE_CHECKING:
    from livetomo.kinds.diffusion.measurement import Diffusion

_OFFSET, _LEVEL, _COLOUR = range(3)  # the order of the statistics
# Beyond these, every other check is a consequence.
_QUIET = 0.7  # of the noise; the mean of two shots has no more
_GROSS_GAIN = 0.1
_GROSS_OFFSET = 0.3
_GROSS_COLOUR = 0.05
_LEAST_VISIBLE = 0.04  # share of a fault that the state does not soak up


class NoiseCheck:
    """The check of a signal's electronics. It adds what it finds to `findings`."""

    def __init__(
        self,
        measurement: "Diffusion",
        channel_names: list[str],
        residuals: Residuals,
        errors: Errors,
        findings: Findings,
    ) -> None:
        self._measurement = measurement
        self._channel_names = channel_names
        self._residuals = residuals
        self._findings = findings
        channels = len(channel_names)
        reads = max(residuals.reads[:, -1].sum(), 1.0)

        def per_sample(sums: Reals) -> Reals:
            """Return (..., mean square neighbours, channels) over whole records of all groups."""
            whole = sums[..., 0, : 3 * channels, -1].sum(axis=-2) / reads
            return whole.reshape(*whole.shape[:-1], 3, channels)

        self._excess = per_sample(residuals.excess)
        self._predicted = per_sample(residuals.predicted)
        alone = per_sample(residuals.variance) / reads
        operators = per_sample(np.moveaxis(residuals.operators, -1, 0))
        fitted, soaked = (
            (np.tensordot(axes[0].T, operators, axes=1) ** 2).sum(axis=0)
            for axes in (errors.axes, errors.free_axes)
        )
        variance = left_over(alone, fitted)
        # The state soaks up a fault as it does the noise, so only this share of an offset shows.
        self._visible = np.where(alone > 0, variance / alone, 1.0)[0]
        # A fault tilts the records' law along its statistic, and so moves the state.
        gradient_shifts = residuals.operators[:, :, : 3 * channels, -1].sum(axis=0)
        moves = gradient_shifts @ errors.free_axes @ errors.free_axes.swapaxes(1, 2)
        spreads = reads * np.maximum(alone - soaked, _LEAST_VISIBLE * alone) + 1e-150
        self._moves = moves.reshape(len(moves), 3, channels, -1) / spreads[..., None]
        variance = variance + (per_sample(errors.shifts) ** 2).sum(axis=0)
        self._errors = np.sqrt(variance) + 1e-150
        miss = FALSE_ALARMS / channels
        self._threshold = float(anytime_sigmas(residuals.records.sum(), miss))

    def check(self) -> Reals | None:
        """Return the excess that the faults found do not explain, or None if they swamp all."""
        offset, level, colour = self._excess
        has_offset = self._gauge("offset", offset, self._errors[0])
        # An offset adds to squares and products too, which is no second fault.
        from_offset = offset * (offset + 2 * self._predicted[0]) if has_offset else 0.0
        level = level - from_offset
        colour = colour - from_offset
        has_level = self._gauge("level", level, self._errors[1])
        factors = np.sqrt(np.maximum(1 + level / self._predicted[1], 0))
        is_gross = np.abs(factors - 1).max() > _GROSS_GAIN and has_level
        is_gross |= np.abs(offset).max() > _GROSS_OFFSET and has_offset
        if has_level:
            of_averages = f" {AVERAGES_ADVICE}" if factors.max() < _QUIET else ""
            notice = Notice("noise-level", self._level_message(factors) + of_averages, "gain")
            self._report(notice, None if is_gross else self._displacements(_LEVEL, level))
        if has_offset and (not is_gross or np.abs(offset).max() > _GROSS_OFFSET * factors.max()):
            message = self._offset_message(offset if is_gross else offset / self._visible)
            if has_level and not is_gross:
                message += " Mend the gain first: a wrong one can pass for a small offset."
            notice = Notice("noise-level", message, "offset")
            self._report(notice, None if is_gross else self._displacements(_OFFSET, offset))
        if is_gross:
            self._check_gross_colour(
                (colour + self._predicted[2]) / np.maximum(factors, 1e-150) ** 2
            )
            return None
        has_neighbours = np.count_nonzero(self._measurement.timeline.read) > 1
        has_colour = has_neighbours and self._gauge("colour", colour, self._errors[2])
        if has_colour:
            notice = Notice("noise-colour", self._colour_message(colour))
            self._report(notice, self._displacements(_COLOUR, colour))
        explained = np.zeros(self._residuals.excess.shape[2])
        found = np.repeat(
            [has_offset, has_offset or has_level, has_neighbours and (has_offset or has_colour)],
            len(offset),
        )
        explained[: len(found)] = self._excess.ravel() * found
        uniform = explained[:, None] * self._residuals.reads[:, None, None, :]
        return np.asarray(self._residuals.excess - uniform)

    def _check_gross_colour(self, correlation: Reals) -> None:
        """A filter lowers the noise too, and then no gain is a remedy."""
        least = max(_GROSS_COLOUR, self._threshold / self._residuals.reads[:, -1].sum() ** 0.5)
        is_weak = (
            self._measurement.maps.half_ranges.max() < _GROSS_OFFSET
        )  # else a signal correlates too
        if is_weak and self._measurement.timeline.read.sum() > 1 and correlation.min() > least:
            self._findings.misfits.insert(
                0, Misfit(Notice("noise-colour", self._colour_message(correlation)), None)
            )

    def _gauge(self, kind: str, excess: Reals, errors: Reals) -> bool:
        sigmas = np.clip(excess / errors, -1e6, 1e6)
        for name, value in zip(self._channel_names, sigmas.tolist(), strict=True):
            self._findings.gauges.append(Gauge(f"{kind} of {name}", value, self._threshold))
        return bool(np.abs(sigmas).max() > self._threshold)

    def _displacements(self, kind: int, excess: Reals) -> Reals:
        """Return how far a fault of the offset, the level or the colour moves the state."""
        tilt = (excess @ self._moves[:, kind])[:, None]
        # A wrong level or colour also misjudges the signal's size, by about its own.
        rescaling = np.abs(excess).max() * (0.0, 0.25, 1.0)[kind]
        basis = self._measurement.basis
        return np.concatenate([tilt, any_direction(basis, np.full(len(tilt), rescaling))], axis=1)

    def _report(self, notice: Notice, displacements: Reals | None) -> None:
        if notice.code == "noise-level" and displacements is not None:
            notice = notice.reworded(f"{notice.message} {FOLLOW_ADVICE}")
        self._findings.misfits.append(Misfit(notice, displacements))

    def _level_message(self, factors: Reals) -> str:
        signal = self._measurement.signal
        factor = float(np.sqrt(np.mean(factors**2)))
        differ = np.ptp(factors) > self._threshold * self._errors[1].max() / max(factor, 1e-150)
        seen = factors if differ else np.array([factor])
        if factor < 1e-12:
            return (
                "The signal has no noise at all. Check that the digitiser is sending its samples."
            )
        gains = signal.gain * (factors if differ else factor)
        message = (
            f"The noise is {_listed(seen)} times what the model needs. Multiply the signal by "
            f"{_listed(1 / np.maximum(seen, 1e-150))}, or set signal.gain = "
            f"{_listed(gains if np.ptp(gains) else gains[:1])}, or run `livetomo calibrate`."
        )
        dt = self._measurement.dt
        shots = factor**-2
        guesses = {
            1 / dt: 'form = "averages"',
            1e3: 'time_unit = "us"',
            1e9**0.5: 'time_unit = "ns"',
        }
        guesses[1e-3 / dt] = 'form = "averages" and signal.time_unit = "us"'
        for guess, key in guesses.items():
            if abs(factor / guess - 1) < 0.02:
                return f"{message} That factor is what signal.{key} would mend."
        if not differ and (signal.gain == 1).all() and 0.02 < abs(np.log(factor)) < 3.5:
            # In the model's own units, the noise of a sample tells its length.
            implied = format_time(float(f"{dt * factor ** (1 / signal.dt_power):.3g}"))
            message = (
                f"The noise is that of samples of {implied}, but model.dt is {format_time(dt)}. "
                f'If that is their length, set model.dt = "{implied}". If not, the gain is off. '
                f"{message}"
            )
        if 1.9 < shots < 1e4:
            message += f" If each record is a mean of about {shots:.0f} shots, send single shots."
        return message

    def _offset_message(self, offset: Reals) -> str:
        signal = self._measurement.signal
        steps = self._measurement.sample_steps
        if signal.cycles:
            return (
                f"The carrier leaks in, at {_listed(offset, 2)} times the noise. "
                "Check signal.frequency, and null the mixer."
            )
        size = np.sqrt(signal.chain.noise_factor / steps.widths[steps.read]).mean()
        mended = signal.offset + size * signal.to_raw @ offset
        return (
            f"The signal has an offset of {_listed(offset, 2)} times its noise. Try "
            f"signal.offset = {_listed(mended)}, or run `livetomo calibrate`."
        )

    def _colour_message(self, colour: Reals) -> str:
        return (
            f"Neighbouring samples have a correlation {colour[np.abs(colour).argmax()]:+.3f} "
            "beyond the model's, as a filter gives. To learn the filter, run "
            "`livetomo calibrate` on records of a known state, such as --state g."
        )


def _listed(values: Reals, digits: int = 5) -> str:
    texts = [f"{value:.{digits}g}" for value in values]
    return texts[0] if len(texts) == 1 else f"[{', '.join(texts)}]"
