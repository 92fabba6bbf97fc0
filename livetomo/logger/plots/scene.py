"""What the plots that need a simulation are made from, and what comes of it."""

from collections import deque
from itertools import product
from typing import NamedTuple

from livetomo.client.plot_data import LabelPlots, PlotData
from livetomo.core.arrays import Reals
from livetomo.core.basis import Basis
from livetomo.core.batch import Batch, newest_records
from livetomo.estimation.accumulator import Accumulator
from livetomo.estimation.hypotheses.free import FreeState
from livetomo.notation.operators import pauli_string
from livetomo.results.estimate import Estimate

# The limits on the records of one round of plots.
_SAMPLE_BYTES = 1_000_000
_SAMPLE_RECORDS = 10_000
_WHOLE_SAMPLES = 4  # so many times as much is kept, for the first round and the last
_SAMPLE_BATCHES = 2000
_LABELS = 8  # that get these plots
_PAULIS = ["".join(letters) for letters in product("IXYZ", repeat=2)][1:]


class Scene(NamedTuple):
    """An estimate, with some of the records that have come since the last scene."""

    estimate: Estimate
    sample: Batch | None
    tuning: tuple[Reals, Reals] | None  # where a followed apparatus is; see `Follower.tuning`
    paulis: dict[str, LabelPlots]  # by label; they need the fit, so they come ready
    epoch: int = 0
    is_final: bool = False


class Drawn(NamedTuple):
    """The plotter's answer to a scene."""

    epoch: int
    by_label: dict[str, LabelPlots]
    cost: float  # in seconds of a core
    failure: str = ""


class Sample:
    """The newest records."""

    def __init__(self) -> None:
        self._batches: deque[Batch] = deque(maxlen=_SAMPLE_BATCHES)
        self._bytes = 0

    @property
    def has_news(self) -> bool:
        return bool(self._batches)

    def add(self, batch: Batch) -> None:
        batches = self._batches
        batches.append(batch)
        self._bytes += batch.records.nbytes
        most = _WHOLE_SAMPLES * _SAMPLE_BYTES
        while len(batches) > 1 and self._bytes - batches[0].records.nbytes > most:
            self._bytes -= batches.popleft().records.nbytes

    def take(self, *, is_whole: bool = False) -> Batch | None:
        if not self._batches:
            return None
        each = max(self._batches[-1].records[:1].nbytes, 1)
        count = min(_SAMPLE_BYTES // each + 2, _SAMPLE_RECORDS)
        newest = newest_records(self._batches, count * (_WHOLE_SAMPLES if is_whole else 1))
        self._batches.clear()
        self._bytes = 0
        return newest


def plotted_parts(estimate: Estimate) -> dict[str, Estimate]:
    """Return the estimates that get these plots, by label."""
    parts = list({"": estimate, **estimate.labels}.items())[: _LABELS + 1]
    return {label: part for label, part in parts if part.records}


def scene_of(
    accumulator: Accumulator,
    estimate: Estimate,
    sample: Batch | None,
    epoch: int = 0,
    *,
    is_final: bool,
) -> Scene:
    model = accumulator.config.model
    is_small = not (model.filter.tabulation or model.system.is_oscillator)
    parts = plotted_parts(estimate) if is_small and model.basis == Basis(4) else {}
    paulis = {label: _pauli_tubes(accumulator.state_of(label), parts[label]) for label in parts}
    tuning = accumulator.follower.tuning(-1) if accumulator.follower else None
    if sample and model.are_means(sample):  # these plots are of single shots
        sample = None
    return Scene(estimate, sample, tuning, paulis, epoch, is_final)


def with_slow_plots(details: PlotData, by_label: dict[str, LabelPlots], rounds: int) -> PlotData:
    labels = {
        label: own | by_label.get(label, {}) for label, own in details.get("labels", {}).items()
    }
    return details | {"labels": labels, "comparisons": rounds}


def _pauli_tubes(state: FreeState, estimate: Estimate) -> LabelPlots:
    tubes = state.tubes_at_focus({name: pauli_string(name) for name in _PAULIS}, 1 - estimate.level)
    return {
        "pauli_records": estimate.records,
        "paulis": {k: [float(p[0]) for p in (t.value, t.low, t.high)] for k, t in tubes.items()},
    }
