"""The [model] table of the kind `learned`, to and from `Levels`."""

import re
from itertools import permutations
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, PlainValidator, field_validator, model_validator

from livetomo.core.arrays import Reals
from livetomo.core.errors import suggest
from livetomo.core.units import RATE_UNITS, is_number, parse_quantity
from livetomo.kinds.learned.levels import OTHER, Levels
from livetomo.kinds.learned.markov import LAGS
from livetomo.measurement.settings import ModelSettings, Samples
from livetomo.notation.fields import Count, Duration, Frequency, OneOrMore, Probability, RealNumbers

if TYPE_CHECKING:
    from livetomo.kinds.learned.measurement import LevelReadout

MAX_SEGMENTS = 5000
_MAX_BLOBS = 24
_LEAST_OUTLIERS = 1e-12
# All that `calibrate` writes anew, beside the rates.
LEARNT_KEYS = (
    "means",
    "noise",
    "blobs",
    "weights",
    "correlations",
    "response_time",
    "detunings",
    "outliers",
    "assignment",
    "doubts",
    "shots",
    "errors",
)


class Learned(ModelSettings):
    """The [model] table of a learnt readout. docs/readout.md explains each key."""

    levels: Annotated[list[str], Field(min_length=2, max_length=4)]
    dt: Duration | None = None
    samples: Samples | None = None
    records: Literal["real", "iq", "counts"] | None = None
    channel: Literal["I", "Q"] | None = None
    segment: Count | None = None
    means: RealNumbers | None = None
    noise: RealNumbers | None = None
    blobs: Annotated[list[str], Field(max_length=_MAX_BLOBS)] | None = None
    weights: list[Annotated[Probability, Field(gt=0)]] | None = None
    transitions: Annotated[dict[str, Any], PlainValidator(dict)] = {}  # noqa: RUF012  (gathered below)
    correlations: Annotated[
        list[Annotated[float, Field(gt=-1, lt=1)]], Field(max_length=LAGS - 1), OneOrMore
    ] = []  # noqa: RUF012
    response_time: Duration | None = None
    detunings: list[Frequency] | None = None
    outliers: Annotated[Probability, Field(lt=1)] = 1e-6
    assignment: RealNumbers | None = None
    doubts: RealNumbers | None = None
    shots: Count | None = None
    errors: RealNumbers | None = None

    @model_validator(mode="before")
    @classmethod
    def _gather_transitions(cls, table: Any) -> Any:
        """Their keys depend on the levels' names."""
        named = {
            key: table[key]
            for key in table
            if str(key).startswith(("rate_", "transition_", "transitions"))
        }
        return {key: table[key] for key in table if key not in named} | {"transitions": named}

    @field_validator("levels")
    @classmethod
    def _check_names(cls, names: list[str]) -> list[str]:
        is_word = all(re.fullmatch(r"[A-Za-z0-9_]{1,30}", name) for name in names)
        pairs = {f"{a}_{b}" for a, b in permutations([*names, OTHER], 2)}
        if not is_word or len(pairs) < len(names) * (len(names) + 1):
            raise ValueError(f"must be different words of letters and digits, but not {OTHER}.")
        return names

    @model_validator(mode="after")
    def _check_clock(self) -> Self:
        if (self.dt is None) != (self.samples is None):
            raise ValueError(
                "needs both dt and samples for a trace, or neither for one value a shot."
            )
        if self.channel and self.records != "iq":
            raise ValueError('has a channel, which needs records = "iq".')
        if self.segment and not (self.samples or 1) / MAX_SEGMENTS <= self.segment <= (
            self.samples or 1
        ):
            raise ValueError(f"needs a segment that cuts the record into 1 to {MAX_SEGMENTS:,}.")
        return self

    def build(self) -> "LevelReadout":
        from livetomo.kinds.learned.measurement import LevelReadout

        return LevelReadout(self)

    @property
    def is_trace(self) -> bool:
        return (self.samples or 1) > 1

    def transition_key(self, source: str, target: str) -> str:
        return f"{'rate' if self.is_trace else 'transition'}_{source}_{target}"

    def read_levels(self, channels: int) -> Levels:
        """Check the learnt keys. `channels` are those of a segment."""
        length = self.segment or 1
        is_counts = self.records == "counts"
        segments = (self.samples or 1) // length
        time = length * (self.dt or 1.0)
        if segments > MAX_SEGMENTS:
            raise ValueError(f"has over {MAX_SEGMENTS:,} segments. Set a longer model.segment.")
        blobs = self.blobs or self.levels
        names = [*self.levels, *([OTHER] if OTHER in blobs else [])]
        if set(blobs) != set(names) or (self.is_trace and blobs != names):
            more = "" if self.is_trace else ", each once or more"
            raise ValueError(f"needs as blobs the levels' names{more}, and perhaps {OTHER}.")
        weights = self.weights or [1.0] * len(blobs)
        detunings = self.detunings or [0.0] * len(names)
        if len(weights) != len(blobs) or len(detunings) != len(names):
            raise ValueError(
                "needs one of the weights for each blob, and detunings for each level."
            )
        if (is_counts or not self.is_trace) and (self.correlations or self.response_time):
            raise ValueError("has correlations or a response_time, which are for analog traces.")
        return Levels(
            segments=segments,
            is_trace=self.is_trace,
            is_counts=is_counts,
            owners=np.array([names.index(name) for name in blobs]),
            means=self._means(len(blobs), channels, segments) * (length if is_counts else 1),
            covariances=self._covariances(len(blobs), channels),
            weights=np.array(weights),
            rates=self.read_rates(names) * (time if self.is_trace else 1),
            correlations=np.array(self.correlations[: segments - 1]),
            response=np.array((self.response_time or 0.0) / time),
            detunings=2 * np.pi * time * np.array(detunings) * (channels - 1),
            outliers=np.array(max(self.outliers, _LEAST_OUTLIERS)),
            assignment=self.chances("assignment", np.eye(len(self.levels), len(names))),
        ).resolved()

    def chances(self, key: str, default: Reals) -> Reals:
        chances = default if (given := getattr(self, key)) is None else given
        if (
            chances.shape != default.shape
            or chances.min() < 0
            or np.abs(chances.sum(axis=1) - 1).max() > 1e-5
        ):
            raise ValueError(
                f"needs as {key} {len(default)} rows of {default.shape[1]} probabilities, each row "
                "with the sum 1."
            )
        return np.asarray(chances)

    def _means(self, blobs: int, channels: int, segments: int) -> Reals:
        means = self.means
        assert means is not None
        fits = means.shape[:1] == (blobs,) and (channels == 1 or means.shape[1:][-1:] == (2,))
        if not fits or means.ndim > 1 + channels or means.size > blobs * channels * segments:
            pair = ", 2" if channels == 2 else ""
            trace = f" or ({blobs}, up to {segments} times{pair})" if segments > 1 else ""
            raise ValueError(f"needs means of shape ({blobs}{pair}){trace}, but has {means.shape}.")
        if self.records == "counts" and means.min() <= 0:
            raise ValueError("needs means above zero, since they are of counts.")
        return means.reshape(blobs, -1, channels)

    def _covariances(self, blobs: int, channels: int) -> Reals:
        noise = np.ones(()) if self.records == "counts" else self.noise
        if noise is not None and noise.shape in ((), (blobs,)) and noise.min() > 0:
            return np.asarray(
                np.ones((blobs, 1, 1)) * noise[..., None, None] ** 2 * np.eye(channels)
            )
        if noise is not None and noise.shape == (blobs, 2, 2) and channels == 2:
            symmetric = (noise + noise.swapaxes(1, 2)) / 2
            if np.linalg.eigvalsh(symmetric).min() > 0:
                return symmetric
        raise ValueError(
            "needs as noise a width above zero, or one for each blob, or for I and Q their "
            "covariance matrices."
        )

    def read_rates(self, names: list[str]) -> Reals:
        places = {
            self.transition_key(a, b): (names.index(a), names.index(b))
            for a, b in permutations(names, 2)
        }
        rates = np.zeros((len(names), len(names)))
        for key, written in self.transitions.items():
            if key not in places:
                raise ValueError(f"has the unknown key {key}. {suggest(key, places)}")
            try:
                is_plain = is_number(written) or not self.is_trace
                value = written if is_plain else parse_quantity(written, RATE_UNITS, "7 kHz")
            except ValueError as error:
                raise ValueError(f"has a {key} that {error}") from None
            most = 10 / self.dt if self.dt and self.is_trace else 1.0
            if not (is_number(value) and 0 <= value <= most):
                raise ValueError(f"needs {key} between 0 and {most:g}, but it is {written!r:.40}.")
            rates[places[key]] = value
        return rates

    def written(self, levels: Levels, length: int) -> dict[str, Any]:
        """Return the keys that `read_levels` turns into these levels. Old ones are None."""
        names = [*self.levels, OTHER][: levels.count]
        time = length * (self.dt or 1.0)
        keys: dict[str, Any] = dict.fromkeys([*LEARNT_KEYS, *self.transitions])
        means = levels.means / (length if levels.is_counts else 1)
        keys["means"] = _rounded(means.squeeze(tuple(k for k in (1, 2) if means.shape[k] == 1)))
        if not levels.is_counts:
            is_pair = levels.channels == 2
            keys["noise"] = _rounded(
                levels.covariances if is_pair else levels.covariances.ravel() ** 0.5
            )
        if len(levels.owners) > len(self.levels):
            keys["blobs"] = [names[owner] for owner in levels.owners]
        if len(levels.owners) > levels.count:
            keys["weights"] = _rounded(levels.shares().sum(axis=0)).tolist()
        for (i, a), (j, b) in permutations(enumerate(names), 2):
            jump = levels.rates[i, j]
            rate = f"{jump / time / 1e3:.6g} kHz" if self.is_trace else float(f"{min(jump, 1):.6g}")
            keys[self.transition_key(a, b)] = rate
        if self.is_trace:
            keys["segment"] = length
        if self.is_trace and not levels.is_counts:
            keys["correlations"] = _rounded(levels.correlations).tolist()
            keys["response_time"] = f"{levels.response * time * 1e9:.6g} ns"
        if levels.detunings.any():
            keys["detunings"] = [f"{d / (2e6 * np.pi * time):.6g} MHz" for d in levels.detunings]
        if not np.array_equal(levels.assignment, np.eye(*levels.assignment.shape)):
            keys["assignment"] = _rounded(levels.assignment)
        return keys | {"outliers": float(f"{levels.outliers:.4g}")}


def _rounded(numbers: Reals) -> Reals:
    """Keep a config readable, but all digits by which large numbers differ."""
    spread = np.ptp(numbers) if numbers.size else 0.0
    digits = 7 + (int(np.log10(np.abs(numbers).max() / spread + 1)) if spread else 0)
    return np.array([float(f"{x:.{digits}g}") for x in numbers.flat]).reshape(numbers.shape)
