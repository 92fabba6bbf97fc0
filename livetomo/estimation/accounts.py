"""The account of a run's records: which were left out and why, and what was noticed in them."""

from collections import Counter
from collections.abc import Iterable
from typing import Self

import numpy as np

from livetomo.checks.clipping import ClippingCheck
from livetomo.estimation.pools import Chunk
from livetomo.measurement.form import RecordForm
from livetomo.results.notice import Notice

_MAX_CAUSES = 5


class Accounts:
    """All that an estimate tells of the records themselves, whatever their state is."""

    def __init__(self, form: RecordForm) -> None:
        self.rejected = 0
        self.unheralded = 0
        self.causes: Counter[str] = Counter()  # of rejections, where they are known
        self._remarks: dict[Notice, None] = {}  # a set that keeps its order
        self._clipping = ClippingCheck(form.ignored_samples)

    def reject(self, count: int, cause: str) -> None:
        """Count records that are left out. Only the first few causes are told apart."""
        self.rejected += count
        if count and (cause in self.causes or len(self.causes) < _MAX_CAUSES):
            self.causes[cause] += count

    def remark(self, notices: Iterable[Notice]) -> None:
        self._remarks |= dict.fromkeys(notices)

    def count_left_out(self, chunk: Chunk) -> None:
        unusable = len(chunk.batch) - int(np.count_nonzero(chunk.usable))
        self.unheralded += chunk.unheralded
        self.rejected += unusable - chunk.unheralded - sum(chunk.faults.values())
        for cause, count in chunk.faults.items():
            self.reject(count, cause)

    def look_at(self, chunk: Chunk, form: RecordForm) -> None:
        """Note what the user should know of a chunk's records, some of which are used."""
        self.remark(form.remarks(chunk.batch, chunk.usable))
        if (samples := form.digitised_samples(chunk.batch)) is not None:
            self._clipping.add(samples, chunk.batch.settings.get("length"))

    def absorb(self, later: Self) -> None:
        self.rejected += later.rejected
        self.unheralded += later.unheralded
        self.causes.update(later.causes)
        self._remarks |= later._remarks
        self._clipping.absorb(later._clipping)

    def notices(self) -> list[Notice]:
        return [*self._remarks, *self._clipping.notices()]
