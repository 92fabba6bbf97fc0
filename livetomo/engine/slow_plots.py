"""The plots that cost too much to be made with every estimate. They are renewed now and then."""

from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from itertools import product
from typing import TypeAlias, cast

import numpy as np

from livetomo.checks.final_bins import FinalBins
from livetomo.config.loading import Config
from livetomo.core.arrays import Reals
from livetomo.core.basis import Basis
from livetomo.core.batch import Batch, has_label, newest_records
from livetomo.core.clock import Clock
from livetomo.engine.comparison import Comparison
from livetomo.engine.plot_data import LabelPlots, Paths
from livetomo.estimation.accumulator import Accumulator
from livetomo.estimation.hypotheses.free import FreeState
from livetomo.maxlike.functions import linear_vectors
from livetomo.maxlike.solver import with_full_rank
from livetomo.measurement.filtered import Followed
from livetomo.notation.operators import pauli_string
from livetomo.results.estimate import Estimate
from livetomo.simulation.simulator import Bootstrap

# The limits on the sample of the newest records.
_SAMPLE_BYTES = 1_000_000
_SAMPLE_RECORDS = 10_000
_SAMPLE_BATCHES = 2000
_LABELS = 8  # that get these plots
_MORE_SIMULATIONS = 5  # steps in a round, while the model's side is still noisy
_PAUSE = 5.0  # after a step, in times its cost
_REST = 12.0  # after a round, in times its cost
# As records gather the plots change less, so for each so many the rest grows by the cost once more.
_RECORDS_FOR_ONE_MORE = 400
_LONGEST_SECONDS = 20.0  # of that growth
_LEAST_SECONDS = 0.3  # between rounds
_FIRST_SECONDS = 2.0  # the longest rest after the first rounds, which may include compiling
_FINAL_SECONDS = 0.15  # of simulating, for smooth curves
# The limits on the single records whose filtered states are drawn.
_PATHS = 3
_PATH_POINTS = 200
_PATH_OBSERVABLES = 16
_PATH_NUMBERS = 200_000
_PAULIS = ["".join(letters) for letters in product("IXYZ", repeat=2)][1:]

_Step: TypeAlias = Callable[[FreeState, Estimate], LabelPlots]  # of one label


class SlowPlots:
    """The costly plots of one epoch, made in small steps between its estimates."""

    def __init__(self, config: Config, clock: Clock) -> None:
        self._clock = clock
        self._config = config
        self._model = config.model
        self._bootstrap = Bootstrap(config.model)
        self._comparisons: dict[str, Comparison] = {}
        self._final_bins: dict[str, FinalBins] = {}
        self._waiting: deque[Batch] = deque(maxlen=_SAMPLE_BATCHES)
        self._waiting_bytes = 0
        self._last_jump: list[int] = []
        self._due = 0.0
        self._cost = 0.0
        self._steps: deque[tuple[str, _Step]] = deque()  # of this round, each with its label
        self._is_heralded = self._owes_paths = False
        self._newest: dict[str, Batch] = {}  # by label
        self._first_paths: Future[Followed] | None = None
        self.by_label: dict[str, LabelPlots] = {}
        self.renewals = 0

    @property
    def is_due(self) -> bool:
        has_work = bool(self._steps or self._waiting) or self._owes_paths
        return has_work and self._clock.elapsed() >= self._due

    def notice(self, batch: Batch) -> None:
        if self._model.are_means(batch):  # these plots are of single shots
            return
        self._waiting.append(batch)
        self._waiting_bytes += batch.records.nbytes
        while len(self._waiting) > 1 and self._waiting_bytes > 2 * _SAMPLE_BYTES:
            self._waiting_bytes -= self._waiting.popleft().records.nbytes

    def renew(self, accumulator: Accumulator, estimate: Estimate, *, is_final: bool) -> None:
        """Do a whole round at once."""
        while self._steps:
            self.step(accumulator, estimate)
        self._plan(accumulator, estimate, _FINAL_SECONDS * is_final)
        while self._steps:
            self.step(accumulator, estimate)

    def step(self, accumulator: Accumulator, estimate: Estimate) -> bool:
        """Do a little, so that no estimate waits long. Tell whether a round is complete."""
        started = self._clock.worked()
        if not self._steps:
            self._plan(accumulator, estimate, 0.0)
        else:
            label, work = self._steps.popleft()
            plots = work(accumulator.state_of(label), estimate.labels.get(label, estimate))
            self.by_label[label] = self.by_label.get(label, {}) | plots
        self._cost += (cost := self._clock.worked() - started)
        if self._steps:
            # Steps on each other's heels would add up to one long delay.
            self._due = self._clock.elapsed() + min(_PAUSE * cost, _LEAST_SECONDS)
            return False
        compared = max((each.records for each in self._comparisons.values()), default=0)
        rest = self._cost * _REST + min(
            self._cost * compared / _RECORDS_FOR_ONE_MORE, _LONGEST_SECONDS
        )
        rest = max(rest if self.renewals > 1 else min(rest, _FIRST_SECONDS), _LEAST_SECONDS)
        self._due = self._clock.elapsed() + rest
        self.renewals = self.renewals + 1
        self._cost = 0.0
        return True

    def _plan(self, accumulator: Accumulator, estimate: Estimate, seconds: float) -> None:
        self._due = self._clock.elapsed() + _FIRST_SECONDS  # in case this round fails
        self._model = accumulator.present_model()
        self._bootstrap.go_on_with(self._model)
        sample = self._take_sample()
        jumps = estimate.apparatus.jumps if estimate.apparatus else []
        if jumps[-1:] != self._last_jump:  # no one model fits the records before and after it
            self._last_jump = jumps[-1:]
            self._comparisons = {}
            self._final_bins = {}
            sample = sample and sample[max(len(sample) - (estimate.records - jumps[-1]), 0) :]
        self._is_heralded = estimate.unheralded > 0
        parts = list({"": estimate, **estimate.labels}.items())[: _LABELS + 1]
        for label in (label for label, part in parts if part.records):
            own = sample
            if sample and label:
                own = None if sample.labels is None else sample[sample.labels == label]
            elif sample and (references := self._config.following.references):
                own = sample[~has_label(sample, references)]
            comparison = self._comparisons.setdefault(
                label, Comparison(self._model, self._bootstrap, self._clock)
            )
            steps: list[_Step] = [partial(self._add, comparison, own)] if own else []
            steps.append(partial(self._simulate, comparison, seconds / len(parts)))
            steps += [partial(self._simulate_more, comparison)] * _MORE_SIMULATIONS
            if newest := (own[-_PATHS:] if own else self._newest.get(label)):
                self._newest[label] = newest
                steps.append(partial(self._follow, newest, bool(seconds)))
            if own and self._model.filter.predicted_names:
                steps.append(partial(self._bin_by_prediction, label, own))
            steps += [_pauli_tubes] if self._is_two_qubits else []
            self._steps += [(label, step) for step in steps]

    @property
    def _is_two_qubits(self) -> bool:
        is_small = not self._model.filter.tabulation
        return is_small and self._model.basis == Basis(4) and not self._model.system.is_oscillator

    def _take_sample(self) -> Batch | None:
        if not self._waiting:
            return None
        each = max(self._waiting[-1].records[:1].nbytes, 1)
        given = newest_records(self._waiting, min(_SAMPLE_BYTES // each + 2, _SAMPLE_RECORDS))
        self._waiting.clear()
        self._waiting_bytes = 0
        return self._model.screen(given).sound

    def _add(self, comparison: Comparison, sample: Batch, *_: object) -> LabelPlots:
        comparison.add(sample)
        return {}

    def _simulate(
        self, comparison: Comparison, seconds: float, _: object, estimate: Estimate
    ) -> LabelPlots:
        deadline = self._clock.elapsed() + seconds
        state = self._first_state(estimate)
        # The model knows no failed herald.
        is_fair = self._has_one_state(estimate) and not self._is_heralded
        if is_fair and state is not None:
            while comparison.simulate(state, estimate.records) and self._clock.elapsed() < deadline:
                pass
        return cast(LabelPlots, comparison.plots(with_model=is_fair))

    def _has_one_state(self, estimate: Estimate) -> bool:
        """A mixture's state is not that of the newest records."""
        is_mixture = bool(estimate.labels.keys() - self._config.following.references.keys())
        return not (estimate.sweep or is_mixture)

    def _bin_by_prediction(
        self, label: str, sample: Batch, _: object, estimate: Estimate
    ) -> LabelPlots:
        if not self._has_one_state(estimate):
            return {"final": {}}
        model = self._model
        bins = self._final_bins.setdefault(label, FinalBins(model.filter.predicted_names))
        state = model.basis.vectors(estimate.rho[estimate.focus])
        states = np.tile(with_full_rank(model.basis, state, estimate.records), (len(sample), 1))
        start = self._config.start_steps[estimate.focus]
        with np.errstate(all="ignore"):
            bins.add(
                model.filter.predictions(sample, model.rotated(states, sample.settings), start)
            )
        return {"final": bins.tomography().to_dict()}

    def _simulate_more(self, comparison: Comparison, _: object, estimate: Estimate) -> LabelPlots:
        return self._simulate(comparison, 0.0, None, estimate) if comparison.is_short else {}

    def _first_state(self, estimate: Estimate) -> Reals | None:
        is_known = self._config.start_steps[0] == 0
        return self._model.basis.vectors(estimate.rho[0]) if is_known else None

    def _follow(self, latest: Batch, may_wait: bool, _: object, estimate: Estimate) -> LabelPlots:
        model = self._model
        basis = self._model.basis
        state = self._first_state(estimate)
        is_affordable = len(model.timeline) * basis.dimension**4 <= _PATH_NUMBERS
        if state is None or len(model.timeline) < 2 or not is_affordable:
            return {}
        states = np.tile(with_full_rank(basis, state, estimate.records), (len(latest), 1))

        @np.errstate(all="ignore")
        def follow() -> Followed:
            return model.filter.follow(latest, model.rotated(states, latest.settings))

        if self._first_paths is None:  # it may compile for seconds, which no estimate must wait for
            executor = ThreadPoolExecutor(1, "livetomo-compiler")
            self._first_paths = executor.submit(follow)
            executor.shutdown(wait=False)
        self._owes_paths = not (may_wait or self._first_paths.done())
        if self._owes_paths:
            return {}
        self._first_paths.result()
        times, filtered = follow()[:2]
        if len(times) < 2:
            return {}
        every = -(-len(times) // _PATH_POINTS)
        vectors = list(linear_vectors(basis, self._config.observables).items())[:_PATH_OBSERVABLES]
        values = {name: (filtered[:, ::every] @ v).round(3).tolist() for name, v in vectors}
        return {"paths": Paths(times=times[::every].tolist(), values=values)}


def _pauli_tubes(state: FreeState, estimate: Estimate) -> LabelPlots:
    tubes = state.tubes_at_focus({name: pauli_string(name) for name in _PAULIS}, 1 - estimate.level)
    return {
        "pauli_records": estimate.records,
        "paulis": {k: [float(p[0]) for p in (t.value, t.low, t.high)] for k, t in tubes.items()},
    }
