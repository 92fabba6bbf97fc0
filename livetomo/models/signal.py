"""The [signal] table: how the digitiser's numbers relate to the model's increments of y.

    raw = offset + gain * mirror(rotate(y, phase))

where y is first put into the stated form and unit of time.
"""

from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator

from livetomo.arrays import Array, Reals
from livetomo.language.fields import Angle, Real, Section
from livetomo.language.units import TIME_UNITS, plain

PerChannel = Annotated[list[Real], BeforeValidator(lambda v: v if isinstance(v, list) else [v])]


def _plain(value: Any) -> Any:
    return plain(value).strip() if isinstance(value, str) else value


@dataclass(frozen=True)
class Signal:
    """raw = offset + to_raw @ z, where z is a sample in units of its noise."""

    to_raw: Reals
    offset: Reals
    gain: Reals
    stored_shape: tuple[int, ...]  # of a record as it comes
    has_samples_last: bool

    def arrange(self, stored: Array) -> Array:
        """Return records as (n, samples, channels)."""
        if not self.has_samples_last:
            return stored
        return stored.reshape(len(stored), len(self.offset), stored.shape[-1]).swapaxes(1, 2)

    def encode(self, z: Reals) -> Array:
        """Return samples (n, samples, channels) as the apparatus would send them."""
        raw = z @ self.to_raw.T + self.offset
        # Single precision, unless an offset would cost it its digits.
        is_small = (np.abs(self.offset) < 100 * np.abs(self.to_raw).max(axis=1, initial=0)).all()
        if self.has_samples_last:
            raw = raw.swapaxes(1, 2).reshape(len(z), *self.stored_shape)
        return np.ascontiguousarray(raw, dtype=np.float32 if is_small else np.float64)


class SignalSettings(Section):
    convention: Literal["livetomo", "dynamiqs", "qutip", "qutip-homodyne"] = "livetomo"
    form: Literal["increments", "averages"] | None = None
    time_unit: Annotated[Literal["s", "ms", "us", "ns", "ps"], BeforeValidator(_plain)] = "s"
    gain: PerChannel = [1.0]  # noqa: RUF012  (pydantic copies it)
    offset: PerChannel = [0.0]  # noqa: RUF012
    phase: Angle = 0.0
    q_sign: Literal[1, -1] = 1

    def build(self, dt: float, samples: int, channels: int) -> Signal:
        gain, offset = (self._per_channel(key, channels) for key in ("gain", "offset"))
        if not gain.all():
            raise ValueError("has a gain of zero.")
        is_heterodyne = self.convention == "qutip"
        if channels % 2 and (self.phase or self.q_sign < 0 or is_heterodyne):
            raise ValueError(
                f"treats channels as pairs of I and Q, but the model reads {channels}. Remove "
                'phase and q_sign; for QuTiP without heterodyne=True, use "qutip-homodyne".'
            )
        form = self.form or ("increments" if self.convention == "livetomo" else "averages")
        in_units = dt / float(TIME_UNITS[self.time_unit])
        mixing = np.eye(channels) * in_units ** (0.5 if form == "increments" else -0.5)
        if channels % 2 == 0:
            cos, sin = np.cos(self.phase), np.sin(self.phase)
            # QuTiP's Q has the opposite sign, and each of its quadratures is sqrt(2) larger.
            scale, sign = (2**0.5, -self.q_sign) if is_heterodyne else (1.0, self.q_sign)
            pair = scale * np.diag([1, sign]) @ np.array([[cos, -sin], [sin, cos]])
            mixing = np.kron(np.eye(channels // 2), pair) @ mixing
        shapes = {"livetomo": (samples, channels), "qutip": (channels // 2, 2, samples)}
        shape = shapes.get(self.convention, (channels, samples))
        return Signal(gain[:, None] * mixing, offset, gain, shape, self.convention != "livetomo")

    def _per_channel(self, key: str, channels: int) -> Reals:
        given = getattr(self, key)
        if len(given) not in (1, channels):
            raise ValueError(f"needs one {key}, or one for each of the {channels} channels.")
        return np.broadcast_to(given, (channels,)).astype(float)
