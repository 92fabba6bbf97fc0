"""Ordinary tomography: how often each element of a POVM occurred."""

import re
from collections.abc import Mapping, Sequence
from functools import cached_property, reduce
from itertools import product
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field, field_validator, model_validator

from livetomo.core.arrays import Array, Complexes, Flags, Integers, Reals
from livetomo.core.batch import Batch
from livetomo.core.spelling import spelling
from livetomo.measurement.instant import Instant
from livetomo.measurement.outcomes import Outcomes
from livetomo.measurement.raw_plots import RawView
from livetomo.measurement.settings import ModelSettings
from livetomo.measurement.system import check_dimension
from livetomo.notation.fields import (
    TOLERANCE,
    Count,
    Numbers,
    Operators,
    RealNumbers,
    at_most,
    hermitian,
)
from livetomo.results.notice import Notice

_MAX_OUTCOMES = 5000
_NAMED_KETS = re.compile(r"proj\((?:kron\(([\w,]+)\)|(\w+))\)")
_NOT_WHOLE = Notice(
    "not-whole",
    "Some counts are not whole numbers. The tube takes them to scatter as counts of that size do: "
    "it is too wide for means of several runs, and too narrow for counts that were scaled up or "
    "had a background taken off.",
)
_NEGATIVE = (
    "a count is below zero. Give the counts as they were taken, and the accidentals apart, with "
    "--accidentals or model.accidentals."
)

_Names = Annotated[list[str], BeforeValidator(lambda v: v.split() if isinstance(v, str) else v)]


class Counts(ModelSettings):
    operators: Operators | None = None
    kets: dict[Annotated[str, Field(pattern=r"^[\w+-]$")], Numbers] | None = None
    parties: Annotated[Count, at_most(4)] = 1
    outcomes: Annotated[_Names, Field(max_length=_MAX_OUTCOMES)] = []  # noqa: RUF012  (pydantic copies it)
    exposures: RealNumbers | None = None
    accidentals: RealNumbers | None = None
    shots: Count = 1000  # in a simulated record
    written_names: list[str] = []  # noqa: RUF012  (gathered below)

    @model_validator(mode="before")
    @classmethod
    def _gather_names(cls, table: Any) -> Any:
        """An operator written as proj(kron(H, V)) is HV to a file."""
        written = table.get("operators")
        texts = written if isinstance(written, list) else []
        found = [isinstance(t, str) and _NAMED_KETS.fullmatch(t.replace(" ", "")) for t in texts]
        names = [(match[1] or match[2]).replace(",", "") for match in found if match]
        return table | {"written_names": names if len(set(names)) == len(texts) else []}

    @field_validator("operators")
    @classmethod
    def _check_positive(cls, operators: Complexes) -> Complexes:
        operators = hermitian(operators)
        spectra = np.linalg.eigvalsh(operators)
        is_bad = (spectra[:, 0] < -TOLERANCE * spectra[:, -1]) | (spectra[:, -1] <= 0)
        if is_bad.any():
            raise ValueError(f"must be positive, but entry number {is_bad.argmax()} is not.")
        if len(operators) > _MAX_OUTCOMES:
            raise ValueError(f"has {len(operators):,} outcomes; the limit is {_MAX_OUTCOMES:,}.")
        return operators

    def build(self) -> "CountedOutcomes":
        if (self.operators is None) == (self.kets is None):
            raise ValueError("needs either operators, or the kets that each party projects on.")
        names = self.outcomes or self.written_names
        if (operators := self.operators) is None:
            names, operators = self._products()
        if names and not len(set(map(spelling, names))) == len(names) == len(operators):
            raise ValueError(f"needs as outcomes {len(operators)} names that differ.")
        exposures = self._for_each("exposures", len(operators), 1.0)
        accidentals = self._for_each("accidentals", len(operators), 0.0)
        if not exposures.all() or accidentals.sum() >= 1:
            raise ValueError(
                "needs exposures above zero, and as accidentals each outcome's share of all counts."
            )
        exposed = operators * exposures[:, None, None]
        kets = {letter: ket.ravel() for letter, ket in (self.kets or {}).items()}
        return CountedOutcomes(exposed, self.shots, names, accidentals, kets)

    def _products(self) -> tuple[list[str], Complexes]:
        kets = {name: ket.ravel() for name, ket in (self.kets or {}).items()}
        if len({len(ket) for ket in kets.values()}) != 1 or not all(map(np.any, kets.values())):
            raise ValueError("needs kets of one length, none of them zero.")
        if not self.outcomes and len(kets) ** self.parties > _MAX_OUTCOMES:
            raise ValueError(f"has over {_MAX_OUTCOMES:,} products of kets. List its outcomes.")
        names = self.outcomes or list(map("".join, product(kets, repeat=self.parties)))
        if len({len(name) for name in names}) > 1 or not set("".join(names)) <= set(kets):
            raise ValueError("needs outcomes of one length, spelt in the letters of its kets.")
        check_dimension(len(next(iter(kets.values()))) ** len(names[0]))
        whole = np.array([reduce(np.outer, map(kets.__getitem__, name)).ravel() for name in names])  # type: ignore[arg-type]
        whole /= np.linalg.norm(whole, axis=1, keepdims=True)
        return names, whole[:, :, None] * whole[:, None, :].conj()

    def _for_each(self, key: str, count: int, default: float) -> Reals:
        values = np.full(count, default) if (given := getattr(self, key)) is None else given
        if values.shape != (count,) or values.min() < 0:
            raise ValueError(
                f"needs as {key} one number for each of {count} outcomes, none below 0."
            )
        return np.asarray(values)


class Counted(Instant):
    """A record holds how often each outcome occurred."""

    def weights(self, batch: Batch) -> Reals:
        return batch.records.astype(float).ravel()

    def raw_view(self, batch: Batch) -> RawView:
        names = [
            name.removeprefix("count of ").removeprefix("outcome ") for name in self.column_names
        ]
        return RawView("bars", 1, names, self.summed(batch.with_settings_of(batch))[None, :, None])

    def summed(self, batch: Batch) -> Reals:
        """Return how often each outcome came in all these records."""
        return np.asarray(np.nansum(batch.records, axis=0, dtype=float))

    def faults(self, batch: Batch) -> dict[str, Flags]:
        return {_NEGATIVE: np.asarray((batch.records < 0).any(axis=1))}

    def remarks(self, batch: Batch, used: Flags) -> list[Notice]:
        return (
            [_NOT_WHOLE]
            if batch.records.dtype.kind == "f" and (batch.records[used] % 1).any()
            else []
        )

    @staticmethod
    def are_counts(batch: Batch) -> Flags:
        counts = batch.records.astype(float)
        return np.asarray(((counts >= 0) & (counts < 1e15)).all(axis=1))


class CountedOutcomes(Counted):
    """Counts of the outcomes of given operators.

    If the operators sum to G, not the identity, they are a POVM on G^1/2 rho G^1/2.

    That is the state which the likelihood sees; the estimator maps it back.
    """

    def __init__(
        self,
        operators: Complexes,
        shots: int,
        names: Sequence[str],
        accidentals: Reals,
        kets: Mapping[str, Complexes],
    ) -> None:
        self._kets = kets  # in whose letters the names are spelt, if they are
        self.basis = check_dimension(operators.shape[1])
        self.record_shape = (len(operators),)
        self._names = names
        shown = names or [f"outcome {k}" for k in range(len(operators))]
        self.column_names = tuple(f"count of {name}" for name in shown)
        self.effects_per_record = len(operators)
        self._shots = shots
        total = operators.sum(axis=0)
        scales, axes = np.linalg.eigh(total)
        if scales[0] < 1e-9 * scales[-1]:
            raise ValueError(
                "has operators that are all blind to some state. Leave that level out."
            )
        self.acceptance = None if scales[0] > (1 - 1e-12) * scales[-1] else total
        shrink = axes / np.sqrt(scales) @ axes.conj().T
        self._povm = (1 - accidentals.sum()) * self.basis.vectors(shrink @ operators @ shrink)
        self._povm += np.outer(accidentals, self.basis.identity)
        self._operators = self.basis.vectors(operators)
        self._accidentals = accidentals
        self._groups = _complete_groups(self._povm, self.basis.identity)

    @cached_property
    def outcomes(self) -> Outcomes:
        outcomes = Outcomes(len(self._povm), self._names, is_one_povm=not self._groups.any())
        outcomes.add_pauli_names(self.basis.matrices(self._operators), self._groups)
        if self._kets:
            outcomes.add_port_names(self._kets)
        return outcomes

    def effects(self, batch: Batch) -> Reals:
        is_count = self.are_counts(batch)
        return np.where(is_count[:, None, None], self._povm, np.nan).reshape(-1, self.basis.size)

    def simulate(
        self, rng: np.random.Generator, states: Reals, settings: Mapping[str, Array]
    ) -> Array:
        chances = np.maximum(states @ self._operators.T, 0)
        chances *= (1 - self._accidentals.sum()) / chances.sum(axis=1, keepdims=True)
        return rng.multinomial(self._shots, chances + self._accidentals)

    def checked_numbers(self, batch: Batch) -> tuple[Reals, Reals]:
        """Each basis is held against its own number of shots, which says nothing of the state."""
        counts = batch.records.astype(float)
        totals = np.bincount(self._groups, counts.sum(axis=0))
        shares = np.bincount(self._groups, self._povm @ self.basis.identity) / self.basis.dimension
        return counts.T, (totals / shares)[self._groups, None] * self._povm

    def describe_number(self, index: int) -> str:
        return f"the {self.column_names[index]}"


def _complete_groups(povm: Reals, identity: Reals) -> Integers:
    """Number the runs of effects that sum to a multiple of the identity, as those of a basis do."""
    sums = np.cumsum(povm, axis=0)
    rest = sums - np.outer(sums @ identity / (identity @ identity), identity)
    is_last = np.abs(rest).max(axis=1) < 1e-12
    return np.cumsum(is_last) - is_last
