"""The plots that cost too much to be made with every estimate. They are renewed now and then."""

import time
from collections import deque
from itertools import product
from typing import cast

import numpy as np

from livetomo.arrays import Reals
from livetomo.basis import Basis
from livetomo.batch import Batch
from livetomo.config.loading import Config
from livetomo.config.operators import pauli_string
from livetomo.engine.comparison import Comparison
from livetomo.engine.plot_data import LabelPlots, Paths
from livetomo.estimation.accumulator import Accumulator
from livetomo.estimation.ensemble import Ensemble
from livetomo.estimation.estimate import Estimate
from livetomo.estimation.functions import linear_vectors
from livetomo.estimation.maxlike import hedged
from livetomo.simulation.simulator import Imitator

_SAMPLE_BYTES, _SAMPLE_RECORDS, _SAMPLE_BATCHES = 1_000_000, 10_000, 2000  # of the newest records
_LABELS = 8
# After a renewal comes a rest of so many times its cost; longer as the plots come to change less.
_REST, _RECORDS_FOR_ONE_MORE, _LONGEST_REST = 12.0, 400, 300.0
_LEAST_SECONDS, _FIRST_SECONDS = 0.3, 2.0  # the first may include compiling
_FINAL_SECONDS = 0.1  # of simulating, for a smooth curve
_PATHS, _PATH_POINTS, _PATH_OBSERVABLES, _PATH_NUMBERS = 3, 200, 16, 200_000
_PAULIS = ["".join(letters) for letters in product("IXYZ", repeat=2)][1:]


class SlowPlots:
    """Of one epoch."""

    def __init__(self, config: Config) -> None:
        self._config, self._model = config, config.model
        self._imitator = Imitator(config.model)
        self._comparisons: dict[str, Comparison] = {}
        self._waiting: deque[Batch] = deque(maxlen=_SAMPLE_BATCHES)
        self._waiting_bytes, self._due = 0, 0.0
        self.by_label: dict[str, LabelPlots] = {}
        self.renewals = 0

    @property
    def is_due(self) -> bool:
        return bool(self._waiting) and time.monotonic() >= self._due

    def notice(self, batch: Batch) -> None:
        self._waiting.append(batch)
        self._waiting_bytes += batch.records.nbytes
        while len(self._waiting) > 1 and self._waiting_bytes > 2 * _SAMPLE_BYTES:
            self._waiting_bytes -= self._waiting.popleft().records.nbytes

    def renew(self, accumulator: Accumulator, estimate: Estimate, *, is_final: bool) -> None:
        started, self._due = time.thread_time(), time.monotonic() + _FIRST_SECONDS  # if it fails
        sample = self._take_sample()
        parts = list({"": estimate, **estimate.labels}.items())[: _LABELS + 1]
        for label, part in parts:
            if part.records:
                own = sample
                if sample and label:
                    own = None if sample.labels is None else sample[sample.labels == label]
                seconds = is_final * _FINAL_SECONDS / len(parts)
                plots = self.by_label.get(label, {}) | self._compare(label, part, own, seconds)
                if own and (paths := self._paths(part, own)):
                    plots["paths"] = paths
                ensemble = accumulator.ensembles[label]
                if isinstance(ensemble, Ensemble) and self._is_two_qubits:
                    plots["paulis"] = _pauli_tubes(ensemble)
                self.by_label[label] = plots
        compared = max((each.records for each in self._comparisons.values()), default=0)
        rest = min(_REST + compared / _RECORDS_FOR_ONE_MORE, _LONGEST_REST)
        rest *= time.thread_time() - started
        rest = max(rest if self.renewals > 1 else min(rest, _FIRST_SECONDS), _LEAST_SECONDS)
        self._due, self.renewals = time.monotonic() + rest, self.renewals + 1

    @property
    def _is_two_qubits(self) -> bool:
        return self._model.basis == Basis(4) and not self._model.measurement.is_oscillator

    def _take_sample(self) -> Batch | None:
        if not self._waiting:
            return None
        newest, self._waiting_bytes = self._waiting[-1], 0
        alike = [batch for batch in self._waiting if batch.layout == newest.layout]
        self._waiting.clear()
        count = min(_SAMPLE_BYTES // max(newest.records[:1].nbytes, 1) + 2, _SAMPLE_RECORDS)
        given = Batch.join([batch[-count:] for batch in alike])[-count:]
        return self._model.sound_part(given)

    def _compare(
        self, label: str, estimate: Estimate, sample: Batch | None, seconds: float
    ) -> LabelPlots:
        comparison = self._comparisons.setdefault(label, Comparison(self._model, self._imitator))
        if sample:
            comparison.add(sample)
        deadline = time.monotonic() + seconds
        # Shots that fail a herald are in the sample, and the model does not know them.
        if (state := self._first_state(estimate)) is not None and not estimate.unheralded:
            while comparison.simulate(state, estimate.records) and time.monotonic() < deadline:
                pass
        return cast(LabelPlots, comparison.plots())

    def _first_state(self, estimate: Estimate) -> Reals | None:
        is_known = self._config.start_steps[0] == 0
        return self._model.basis.vectors(estimate.rho[0]) if is_known else None

    def _paths(self, estimate: Estimate, sample: Batch) -> Paths | None:
        model, basis, state = self._model, self._model.basis, self._first_state(estimate)
        is_affordable = len(model.timeline) * basis.dimension**4 <= _PATH_NUMBERS
        if state is None or len(model.timeline) < 2 or not is_affordable:
            return None
        latest = sample[-_PATHS:]
        states = np.tile(hedged(basis, state, estimate.records), (len(latest), 1))
        with np.errstate(all="ignore"):
            times, filtered, _ = model.measurement.follow(
                latest, model.rotated(states, latest.settings)
            )
        if len(times) < 2:
            return None
        every = -(-len(times) // _PATH_POINTS)
        vectors = list(linear_vectors(basis, self._config.observables).items())[:_PATH_OBSERVABLES]
        values = {name: (filtered[:, ::every] @ v).round(3).tolist() for name, v in vectors}
        return Paths(times=times[::every].tolist(), values=values)


def _pauli_tubes(ensemble: Ensemble) -> dict[str, list[float]]:
    tubes = ensemble.other_tubes({name: pauli_string(name) for name in _PAULIS})
    return {name: [float(p[0]) for p in (t.value, t.low, t.high)] for name, t in tubes.items()}
