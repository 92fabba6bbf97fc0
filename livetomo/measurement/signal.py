"""The [signal] table: how the digitiser's numbers relate to the model's increments of y.

    raw = offset + gain * mirror(rotate(filter(y) + added noise, phase + 2 pi frequency t))

where y is first put into the stated form and unit of time.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import (
    BeforeValidator,
    Field,
    PrivateAttr,
    StrictBool,
    ValidationInfo,
    model_validator,
)

from livetomo.core.arrays import Array, Reals
from livetomo.core.errors import blaming
from livetomo.core.units import TIME_UNITS, plain
from livetomo.filtering.chain import Chain, turns
from livetomo.measurement.electronics import Retuning
from livetomo.notation.fields import (
    Angle,
    Bandwidth,
    Duration,
    Frequency,
    NotNegative,
    OneOrMore,
    Positive,
    Real,
    RealNumbers,
    Section,
)

_MAX_POLES = 4
_MAX_TAPS = 2000
_MAX_MEMORY = 200_000  # samples

PerChannel = Annotated[list[Real], OneOrMore]
Bandwidths = Annotated[list[Bandwidth], Field(max_length=_MAX_POLES), OneOrMore]


def _plain(value: Any) -> Any:
    return plain(value).strip() if isinstance(value, str) else value


@dataclass(frozen=True)
class Signal:
    """The relation between a digitiser's numbers and the model's signal.

    Without a carrier, raw = offset + to_raw @ z, where z is what the chain puts out.
    """

    to_raw: Reals
    offset: Reals  # for each channel as it comes
    gain: Reals
    stored_shape: tuple[int, ...]  # of a record as it comes
    has_samples_last: bool
    chain: Chain
    cycles: float  # of the carrier, in one sample
    is_real: bool  # one channel at the carrier's frequency holds both I and Q
    dt_power: float  # the noise of a sample goes as dt to this power

    def arrange(self, stored: Array) -> Array:
        """Return records as (n, samples, channels)."""
        if self.is_real:
            return stored[..., None]
        if not self.has_samples_last:
            return stored
        return stored.reshape(len(stored), len(self.offset), stored.shape[-1]).swapaxes(1, 2)

    def modulation(self, samples: int) -> Reals:
        """Return the matrices (samples, channels as they come, channels) from z to raw."""
        if not self.cycles:
            return np.broadcast_to(self.to_raw, (samples, *self.to_raw.shape))
        turned = turns(self.cycles, samples)
        return 2**0.5 * turned[:, :1] @ self.to_raw if self.is_real else self.to_raw @ turned

    def demodulation(self, samples: int) -> Reals:
        """Undo `modulation`; for a real trace, in the mean over the carrier's period."""
        from_raw = np.linalg.inv(self.to_raw).astype(float)
        if not self.cycles:
            return np.broadcast_to(from_raw, (samples, *from_raw.shape))
        back = turns(-self.cycles, samples)
        return 2**0.5 * from_raw @ back[:, :, :1] if self.is_real else back @ from_raw

    def scaled(self, z: Reals) -> Reals:
        """Return samples (n, samples, channels) in the digitiser's units, without its offset."""
        if self.cycles:
            return np.asarray(np.einsum("sij,nsj->nsi", self.modulation(z.shape[1]), z))
        return z @ self.to_raw.T

    def encode(self, z: Reals) -> Array:
        """Return samples (n, samples, channels) as the apparatus would send them."""
        raw = self.scaled(z) + self.offset
        # Single precision, unless an offset would cost it its digits.
        is_small = (np.abs(self.offset) < 100 * np.abs(self.to_raw).max(axis=1, initial=0)).all()
        if self.has_samples_last:
            raw = raw.swapaxes(1, 2)
        raw = raw.reshape(len(z), *self.stored_shape)
        return np.ascontiguousarray(raw, dtype=np.float32 if is_small else np.float64)


class _Lists(Section):
    """The keys that are one number, but for a register."""

    frequency: list[Frequency] | None = None
    phase: list[Angle] | None = None
    noise: list[Positive] | None = None


class SignalTable(Section):
    convention: Literal["livetomo", "dynamiqs", "qutip", "qutip-homodyne"] = "livetomo"
    form: Literal["increments", "averages"] | None = None
    time_unit: Annotated[Literal["s", "ms", "us", "ns", "ps"], BeforeValidator(_plain)] = "s"
    gain: PerChannel = [1.0]  # noqa: RUF012  (pydantic copies it)
    offset: PerChannel = [0.0]  # noqa: RUF012
    phase: Angle = 0.0
    noise: Positive = 1.0
    q_sign: Literal[1, -1] = 1
    frequency: Frequency = 0.0
    real: StrictBool = False
    bandwidth: Bandwidths = []  # noqa: RUF012
    response: RealNumbers | None = None
    response_dt: Duration | None = None
    added_noise: NotNegative = 0.0
    coloured_noise: Annotated[list[NotNegative], OneOrMore] = []  # noqa: RUF012
    coloured_bandwidth: Bandwidths = []  # noqa: RUF012
    offset_noise: NotNegative = 0.0

    _lists: _Lists = PrivateAttr(default_factory=_Lists)

    @model_validator(mode="wrap")
    @classmethod
    def _set_lists_apart(
        cls, table: Any, handler: Callable[[Any], Self], info: ValidationInfo
    ) -> Self:
        """The key itself then holds the first entry."""
        if not isinstance(table, dict):
            return handler(table)
        lists = {
            key: written
            for key, written in table.items()
            if key in _Lists.model_fields and isinstance(written, list | tuple) and written
        }
        checked = handler(table | {key: written[0] for key, written in lists.items()})
        checked._lists = _Lists.model_validate(lists, context=info.context)
        return checked

    def each(self, key: str) -> list[float]:
        """Return a key of which a register may have an entry for each qubit."""
        return getattr(self._lists, key, None) or np.ravel(getattr(self, key)).tolist()

    def _refuse_lists(self) -> None:
        if keys := self._lists.model_fields_set:
            raise ValueError(f'takes one {min(keys)}. A list of them is for the kind "qubits".')

    def allow_only(self, *keys: str, because: str, lists: bool = False) -> None:
        if not lists:
            with blaming("signal"):
                self._refuse_lists()
        if unfit := self.model_fields_set - set(keys):
            raise ValueError(f"signal cannot have {min(unfit)}: {because}.")

    def changed(self, changes: Retuning) -> "SignalTable":
        """Return the table with changes added to some of its numbers."""
        keys: dict[str, Any] = {}
        for key, change in changes.items():
            old = getattr(self, key)
            keys[key] = (
                np.add(old, change).tolist() if isinstance(old, list) else old + change.item()
            )
        if keys.get("noise", 1.0) <= 0:
            raise ValueError("signal needs noise above zero.")
        return self.model_copy(update=keys)

    def build(self, dt: float, samples: int, channels: int, chain: Chain | None = None) -> Signal:
        """A `chain` that is known already saves time."""
        self._refuse_lists()
        gain, offset = (self._per_channel(key, channels) for key in ("gain", "offset"))
        self._check_carrier(channels, gain, offset)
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
        power = 0.5 if form == "increments" else -0.5
        mixing = np.eye(channels) * in_units**power
        if channels % 2 == 0:
            cos = np.cos(self.phase)
            sin = np.sin(self.phase)
            # QuTiP's Q has the opposite sign, and each of its quadratures is sqrt(2) larger.
            scale, sign = (2**0.5, -self.q_sign) if is_heterodyne else (1.0, self.q_sign)
            pair = scale * np.diag([1, sign]) @ np.array([[cos, -sin], [sin, cos]])
            mixing = np.kron(np.eye(channels // 2), pair) @ mixing
        shapes = {"livetomo": (samples, channels), "qutip": (channels // 2, 2, samples)}
        shape = shapes.get(self.convention, (channels, samples))
        return Signal(
            to_raw=gain[:, None] * mixing,
            offset=offset[:1] if self.real else offset,
            gain=gain,
            stored_shape=(samples,) if self.real else shape,
            has_samples_last=self.convention != "livetomo",
            chain=chain or self._chain(dt),
            cycles=self.frequency * dt,
            is_real=self.real,
            dt_power=power,
        )

    def _check_carrier(self, channels: int, gain: Reals, offset: Reals) -> None:
        if self.frequency and channels != 2:
            raise ValueError(
                f"has a frequency, which needs I and Q, but the model reads {channels} "
                "channel(s). Give each read jump L a partner 1j * L, each with half its rate."
            )
        if self.real and (not self.frequency or self.convention != "livetomo"):
            raise ValueError("has real = true, which needs a frequency, and no convention.")
        if self.real and (np.ptp(gain) or np.ptp(offset)):
            raise ValueError("has real = true, so it needs one gain and one offset.")

    def _chain(self, dt: float) -> Chain:
        taps = np.ones(1) if self.response is None else self.response
        if taps.ndim != 1 or len(taps) > _MAX_TAPS:
            raise ValueError(f"needs as response a flat list of at most {_MAX_TAPS:,} numbers.")
        if not abs(taps.sum()) > 1e-3 * np.abs(taps).sum():
            raise ValueError(
                "has a response that sums to zero, so it passes no slow signal. Give the "
                "response to a short pulse, after demodulation."
            )
        if len(self.coloured_noise) != len(self.coloured_bandwidth):
            raise ValueError("needs one coloured_bandwidth for each coloured_noise.")
        chain = Chain(
            time_constants=1 / (2 * np.pi * dt * np.array(self.bandwidth)),
            taps=taps / taps.sum(),
            tap_spacing=(self.response_dt or dt) / dt,
            white=self.added_noise,
            coloured=np.array(self.coloured_noise, dtype=float),
            coloured_times=1 / (2 * np.pi * dt * np.array(self.coloured_bandwidth)),
            offset_variance=self.offset_noise**2,
        )
        if chain.memory > _MAX_MEMORY:
            raise ValueError("has a filter far slower than any record. Check the bandwidth's unit.")
        return chain

    def _per_channel(self, key: str, channels: int) -> Reals:
        given = getattr(self, key)
        if len(given) not in (1, channels):
            raise ValueError(f"needs one {key}, or one for each of the {channels} channels.")
        return np.broadcast_to(given, (channels,)).astype(float)
