"""The [readout] table: what happens before, between and after the samples, for any kind."""

from collections.abc import Mapping
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
from pydantic import (
    BeforeValidator,
    Field,
    PlainValidator,
    StrictBool,
    ValidationInfo,
    field_validator,
)
from scipy.linalg import schur

from livetomo.core.arrays import Complexes, Reals
from livetomo.core.basis import Basis, dagger
from livetomo.core.units import is_number
from livetomo.measurement.pulses import PulseBasis
from livetomo.measurement.timeline import Timeline
from livetomo.notation.expressions import Scope
from livetomo.notation.fields import (
    TOLERANCE,
    Count,
    Operator,
    Probability,
    Real,
    Section,
    parse_time,
)

MAX_ROTATIONS = 1000
SampleNumber = Annotated[int, Field(strict=True, ge=0)]


class Pause(Section):
    """A pause in the sampling.

    No samples are taken for `duration`, just before the sample with this number.
    """

    before_sample: SampleNumber = 0
    duration: Any


class Stretch(Section):
    """The samples from `start` up to, but without, `stop`."""

    start: SampleNumber
    stop: SampleNumber


class HeraldTable(Section):
    """A shot counts only if its first readout ends in `level`, with this `confidence` or more."""

    level: str
    confidence: Annotated[Probability, Field(ge=0.5, lt=1)] = 0.95


class NamedConfig(NamedTuple):
    """Another config as it was given: a file's name, its tables, or a `Config`."""

    written: Any


def _table_or_config(written: Any, info: ValidationInfo) -> Complexes | NamedConfig:
    is_file = isinstance(written, str) and written.lower().endswith(".toml")
    if is_file or isinstance(written, Mapping) or hasattr(written, "tables"):
        return NamedConfig(written)
    assert isinstance(info.context, Scope)
    return info.context.array(written)


Rotations = Annotated[dict[str, Operator], Field(min_length=1, max_length=MAX_ROTATIONS)]


class ReadoutTable(Section):
    rotations: Rotations | None = None
    pulse_basis: Annotated[list[str], Field(min_length=2)] | None = None
    over_rotation: Annotated[Real, Field(gt=-1, lt=1)] = (
        0.0  # the share by which each turns too far
    )
    pauses: Annotated[list[Pause], Field(max_length=20)] = []  # noqa: RUF012  (pydantic copies it)
    ignore: Annotated[list[Stretch], Field(max_length=100)] = []  # noqa: RUF012
    bin: Count = 1
    variable_length: StrictBool = False
    # Loading a config puts a `LearntReadout` in the place of a `NamedConfig`.
    final: Annotated[Any, PlainValidator(_table_or_config)] | None = None
    final_rotations: Rotations | None = None
    herald: Annotated[
        HeraldTable | None, BeforeValidator(lambda v: {"level": v} if isinstance(v, str) else v)
    ] = None

    @field_validator("rotations", "final_rotations")
    @classmethod
    def _check_unitary(cls, rotations: dict[str, Complexes]) -> dict[str, Complexes]:
        for name, u in rotations.items():
            if np.abs(dagger(u) @ u - np.eye(len(u))).max() > TOLERANCE:
                raise ValueError(f'has {name}, which is not unitary. Write it as in "rx(pi/2)".')
        return rotations

    def with_pulse_basis(self, basis: PulseBasis) -> Self:
        """Return the table with its pulses in the model's order of levels."""
        keys = {"rotations", "final_rotations"} & self.model_fields_set
        return self.model_copy(update={k: basis.each_converted(getattr(self, k)) for k in keys})

    def timeline(
        self, samples: int, dt: float | None, start: float = 0.0, *, as_sampled: bool = False
    ) -> Timeline:
        """Return the steps of the filter, or those that the apparatus goes through."""
        pauses: dict[int, float] = {}
        for pause in self.pauses:
            if pause.before_sample > samples:
                raise ValueError(f"has a pause before sample {pause.before_sample} of {samples}.")
            duration = _pause_duration(pause.duration, dt)
            pauses[pause.before_sample] = pauses.get(pause.before_sample, 0.0) + duration
        for stretch in self.ignore:
            if not stretch.start < stretch.stop <= samples:
                raise ValueError(f"can ignore only stretches with start < stop <= {samples}.")
        if self.variable_length and self.final is not None and (self.bin > 1 or any(pauses)):
            raise ValueError(
                "cannot time the final measurement of a short record if there are bins, or pauses "
                "after the first sample. Remove those, or variable_length."
            )
        return Timeline.plan(
            samples,
            dt,
            start,
            pauses=pauses,
            ignored=[] if as_sampled else [range(s.start, s.stop) for s in self.ignore],
            bin_width=1 if as_sampled else self.bin,
        )

    def allow_only(self, *keys: str, because: str) -> None:
        """Refuse every key but these and the rotations."""
        if unfit := self.model_fields_set - {"rotations", "pulse_basis", "over_rotation", *keys}:
            raise ValueError(f"readout cannot have {min(unfit)}: {because}.")

    def rotation_maps(self, basis: Basis) -> dict[str, Reals]:
        """Return rho -> U rho U^dag for each rotation."""
        return self._maps(self.rotations or {}, basis)

    def final_rotation_maps(self, basis: Basis) -> dict[str, Reals]:
        return self._maps(self.final_rotations or {}, basis)

    def _maps(self, rotations: Mapping[str, Complexes], basis: Basis) -> dict[str, Reals]:
        maps = {}
        for name, u in rotations.items():
            if len(u) != basis.dimension or basis.diagonal:
                raise ValueError(
                    f"has a rotation {name} on {len(u)} levels, but the model has "
                    f"{basis.dimension}{', and no coherences' if basis.diagonal else ''}."
                )
            turn = _turned_further(u, self.over_rotation)
            maps[name] = basis.superoperator(lambda rho, u=turn: u @ rho @ dagger(u))  # type: ignore[misc]
        return maps

    def final_effects(self, basis: Basis) -> Reals | None:
        """Return the POVM of the final measurement, as (outcomes, D)."""
        if self.final is None:
            return None
        d = basis.dimension
        povm = self.final
        if povm.shape[1:] == (d,):
            povm = povm[:, :, None] * np.eye(d)
        if povm.shape[1:] != (d, d):
            raise ValueError(
                f"needs as final a table of P(outcome | level) with one row for each outcome and "
                f"{d} columns, or a POVM (outcomes, {d}, {d}), or the .toml file of a learnt "
                f"readout, but it has shape {self.final.shape}."
            )
        is_positive = np.abs(povm - dagger(povm)).max() < TOLERANCE
        if not is_positive or np.linalg.eigvalsh(povm).min() < -TOLERANCE:
            raise ValueError("has a final measurement with negative or complex probabilities.")
        if np.abs(povm.sum(axis=0) - np.eye(d)).max() > TOLERANCE:
            raise ValueError(
                "has a final measurement whose probabilities do not sum to 1. Rows are outcomes "
                "and columns are levels, so each column must."
            )
        return basis.vectors(povm)


def _turned_further(unitary: Complexes, share: float) -> Complexes:
    """Return the unitary to the power 1 + share: the same pulse, with a larger amplitude."""
    if not share:
        return unitary
    triangle, axes = schur(unitary, output="complex")
    phases = np.angle(np.diag(triangle))
    return np.asarray((axes * np.exp(1j * (1 + share) * phases)) @ dagger(axes))


def _pause_duration(written: Any, dt: float | None) -> float:
    try:
        duration = float(written) if dt is None and is_number(written) else parse_time(written)
    except ValueError as error:
        raise ValueError(f"has a pause whose duration {error}") from None
    if duration <= 0 or (dt is None and not is_number(written)):
        raise ValueError("needs pauses longer than zero: in samples, if the model has no dt.")
    return duration
