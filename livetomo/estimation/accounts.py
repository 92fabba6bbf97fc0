"""The account of a run's records: which were left out and why, and what was noticed in them."""

from collections import Counter
from collections.abc import Iterable
from typing import Self

import numpy as np

from livetomo.checks.clipping import ClippingCheck
from livetomo.checks.zeros import UNFILLED
from livetomo.estimation.pools import Chunk
from livetomo.measurement.form import RecordForm
from livetomo.measurement.model import Model
from livetomo.results.notice import Notice

_MAX_CAUSES = 5
_LONG_TURN = 100  # shots in a row with the same settings


class Accounts:
    """All that an estimate tells of the records themselves, whatever their state is."""

    def __init__(self, form: RecordForm) -> None:
        self.rejected = 0
        self.unheralded = 0
        self.causes: Counter[str] = Counter()  # of rejections, where they are known
        self._unexplained: Counter[str] = Counter()
        self._turns = 0  # how often the settings have changed
        self._latest_choices: dict[str, complex] = {}
        self._remarks: dict[Notice, None] = {}  # a set that keeps its order
        self._clipping = ClippingCheck(form.ignored_samples)

    def reject(self, count: int, cause: str) -> None:
        """Count records that are left out. Only the first few causes are told apart."""
        self.rejected += count
        if count and (cause in self.causes or len(self.causes) < _MAX_CAUSES):
            self.causes[cause] += count

    def reject_unfilled(self, count: int) -> None:
        self.reject(count, UNFILLED)
        self._unexplained["zero"] += count

    def remark(self, notices: Iterable[Notice]) -> None:
        self._remarks |= dict.fromkeys(notices)

    def count_left_out(self, chunk: Chunk) -> None:
        unusable = len(chunk.batch) - int(np.count_nonzero(chunk.usable))
        self.unheralded += chunk.unheralded
        self.rejected += unusable - chunk.unheralded - sum(chunk.faults.values())
        if unusable:
            left_out = chunk.batch.records[~chunk.usable].reshape(unusable, -1)
            self._unexplained["not finite"] += int((~np.isfinite(left_out)).any(axis=1).sum())
        for cause, count in chunk.faults.items():
            self.reject(count, cause)

    def look_at(self, chunk: Chunk, model: Model) -> None:
        """Note what the user should know of a chunk's records, some of which are used."""
        form = model.form
        for name in model.choices.keys() & chunk.batch.settings.keys():
            values = chunk.batch.settings[name]
            self._turns += int(np.count_nonzero(values[1:] != values[:-1]))
            self._turns += self._latest_choices.get(name, values[0]) != values[0]
            self._latest_choices[name] = values[-1]
        if chunk.are_means:
            return
        self.remark(form.remarks(chunk.batch, chunk.usable))
        if (samples := form.digitised_samples(chunk.batch)) is not None:
            self._clipping.add(samples, chunk.batch.settings.get("length"))

    def absorb(self, later: Self) -> None:
        self.rejected += later.rejected
        self.unheralded += later.unheralded
        self.causes.update(later.causes)
        self._unexplained.update(later._unexplained)
        self._turns += later._turns
        self._remarks |= later._remarks
        self._clipping.absorb(later._clipping)

    def notices(self) -> list[Notice]:
        return [*self._remarks, *self._clipping.notices()]

    def unexplained(self, records: int) -> Counter[str]:
        """Return the records that no state explains, by cause. Clipping is known from a sample."""
        return self._unexplained + Counter(clipped=round(self._clipping.share * records))

    def interleaving_advice(self, shots: float) -> list[Notice]:
        """For a run that scatters beyond shot noise."""
        if not self._turns or (turn := shots / (self._turns + 1)) < _LONG_TURN:
            return []
        message = (
            f"Each setting is kept for about {float(f'{turn:.2g}'):,.0f} shots, so slow noise does "
            "not average out in it. Interleave the settings, shot by shot if you can."
        )
        return [Notice("interleave", message)]
