"""Check what is the same throughout a record of a signal: its offset, level and colour."""

import math

import numpy as np

from livetomo.arrays import Reals
from livetomo.checks.alarms import FALSE_ALARMS, left_over
from livetomo.checks.statistics import Findings, Gauge, Residuals
from livetomo.checks.thresholds import anytime_sigmas
from livetomo.models.measurement import Measurement
from livetomo.result.estimate import Notice

_GROSS_GAIN, _GROSS_OFFSET = 0.1, 0.3  # beyond these, every other check is a consequence
_HARMLESS_CORRELATION = 0.003


class NoiseCheck:
    def __init__(
        self,
        measurement: Measurement,
        channel_names: list[str],
        residuals: Residuals,
        axes: Reals,
        shifts: Reals,
        findings: Findings,
    ) -> None:
        self._measurement, self._channel_names = measurement, channel_names
        self._residuals, self._findings, channels = residuals, findings, len(channel_names)
        reads = max(residuals.reads[:, -1].sum(), 1.0)

        def per_sample(sums: Reals) -> Reals:
            """Return (..., mean square neighbours, channels) over whole records of all groups."""
            whole = sums[..., 0, : 3 * channels, -1].sum(axis=-2) / reads
            return whole.reshape(*whole.shape[:-1], 3, channels)

        self._excess = per_sample(residuals.excess)
        self._predicted = per_sample(residuals.predicted)
        alone = per_sample(residuals.variance) / reads
        operators = per_sample(np.moveaxis(residuals.operators, -1, 0))
        variance = left_over(alone, (np.tensordot(axes[0].T, operators, axes=1) ** 2).sum(axis=0))
        # The state soaks up a fault as it does the noise, so only this share of an offset shows.
        self._visible = np.where(alone > 0, variance / alone, 1.0)[0]
        variance = variance + (per_sample(shifts) ** 2).sum(axis=0)
        self._errors = np.sqrt(variance) + 1e-150
        miss = FALSE_ALARMS / channels
        self._threshold = float(anytime_sigmas(residuals.records.sum(), miss))

    def run(self) -> Reals | None:
        """Return the excess that the faults found do not explain, or None if they swamp all."""
        offset, level, colour = self._excess
        has_offset = self._gauge("offset", offset, self._errors[0])
        # An offset adds to squares and products too, which is no second fault.
        from_offset = offset * (offset + 2 * self._predicted[0]) if has_offset else 0.0
        level, colour = level - from_offset, colour - from_offset
        has_level = self._gauge("level", level, self._errors[1])
        factors = np.sqrt(np.maximum(1 + level / self._predicted[1], 0))
        is_gross = np.abs(factors - 1).max() > _GROSS_GAIN and has_level
        is_gross |= np.abs(offset).max() > _GROSS_OFFSET and has_offset
        if has_level:
            self._say("noise-level", self._level_message(factors))
        if has_offset and (not is_gross or np.abs(offset).max() > _GROSS_OFFSET * factors.max()):
            message = self._offset_message(offset if is_gross else offset / self._visible)
            if has_level and not is_gross:
                message += " Mend the gain first: a wrong one can pass for a small offset."
            self._say("noise-level", message)
        if is_gross:
            return None
        has_colour = self._gauge("colour", colour, self._errors[2])
        if has_colour:
            self._say("noise-colour", self._colour_message(colour))
        explained = np.zeros(self._residuals.excess.shape[2])
        found = np.repeat(
            [has_offset, has_offset or has_level, has_offset or has_colour], len(offset)
        )
        explained[: len(found)] = self._excess.ravel() * found
        uniform = explained[:, None] * self._residuals.reads[:, None, None, :]
        return np.asarray(self._residuals.excess - uniform)

    def _gauge(self, kind: str, excess: Reals, errors: Reals) -> bool:
        sigmas = np.clip(excess / errors, -1e6, 1e6)
        for name, value in zip(self._channel_names, sigmas.tolist(), strict=True):
            self._findings.gauges.append(Gauge(f"{kind} of {name}", value, self._threshold))
        return bool(np.abs(sigmas).max() > self._threshold)

    def _say(self, code: str, message: str) -> None:
        self._findings.notices.append(Notice(code, message))

    def _level_message(self, factors: Reals) -> str:
        assert self._measurement.signal is not None
        timeline = self._measurement.timeline
        factor = float(np.sqrt(np.mean(factors**2)))
        differ = np.ptp(factors) > self._threshold * self._errors[1].max() / max(factor, 1e-150)
        seen = factors if differ else np.array([factor])
        if factor < 1e-12:
            return (
                "The signal has no noise at all. Check that the digitiser is sending its samples."
            )
        gains = self._measurement.signal.gain * (factors if differ else factor)
        message = (
            f"The noise is {_listed(seen)} times what the model needs. Multiply the signal by "
            f"{_listed(1 / np.maximum(seen, 1e-150))}, or set signal.gain = "
            f"{_listed(gains if np.ptp(gains) else gains[:1])}, or run `livetomo calibrate`."
        )
        dt, shots = float(timeline.durations[timeline.read][0]), factor**-2
        guesses = {
            1 / dt: 'form = "averages"',
            1e3: 'time_unit = "us"',
            1e9**0.5: 'time_unit = "ns"',
        }
        guesses[1e-3 / dt] = 'form = "averages" and signal.time_unit = "us"'
        for guess, key in guesses.items():
            if abs(factor / guess - 1) < 0.02:
                return f"{message} That factor is what signal.{key} would mend."
        if 1.9 < shots < 1e4:
            message += f" If each record is a mean of about {shots:.0f} shots, send single shots."
        return message

    def _offset_message(self, offset: Reals) -> str:
        signal, timeline = self._measurement.signal, self._measurement.timeline
        assert signal is not None
        mended = (
            signal.offset + signal.to_raw @ offset / np.sqrt(timeline.widths[timeline.read]).mean()
        )
        return (
            f"The signal has an offset of {_listed(offset, 2)} times its noise. Try "
            f"signal.offset = {_listed(mended)}, or run `livetomo calibrate`."
        )

    def _colour_message(self, colour: Reals) -> str:
        timeline = self._measurement.timeline
        worst = float(colour[np.abs(colour).argmax()])
        # Summing b samples leaves 1 / b of the correlation, and moves the rest into the variance.
        width, reads = int(timeline.widths.max()), int(timeline.read.sum())
        more = max(2, min(math.ceil(abs(worst) / _HARMLESS_CORRELATION), reads // 4))
        return (
            f"Neighbouring samples have a correlation {worst:+.3f} beyond the model's, as a narrow "
            f"filter gives. Widen the filter, or try readout.bin = {width * more} and then "
            "calibrate the gain again."
        )


def _listed(values: Reals, digits: int = 5) -> str:
    texts = [f"{value:.{digits}g}" for value in values]
    return texts[0] if len(texts) == 1 else f"[{', '.join(texts)}]"
