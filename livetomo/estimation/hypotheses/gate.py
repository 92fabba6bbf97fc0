"""The hypothesis of process tomography: each label's state is what one gate makes of its input."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from livetomo.checks.scatter import Scatter, typical
from livetomo.config.loading import Config
from livetomo.config.process import FIDELITIES, Gate
from livetomo.core.arrays import Flags, Integers, Reals
from livetomo.estimation.effects.fit import EffectFit
from livetomo.estimation.effects.solver import EffectSolver
from livetomo.estimation.fits import Fit
from livetomo.estimation.hypotheses.free import FreeState
from livetomo.estimation.hypotheses.gate_fit import GateFit, Output, fidelity_ends
from livetomo.estimation.partition.point_table import PointTable
from livetomo.estimation.partition.points import Points
from livetomo.estimation.perturbations import Perturbations
from livetomo.estimation.spread import Tubes
from livetomo.maxlike.gates.channels import channels_on
from livetomo.results.answers import Process
from livetomo.results.estimate import Estimate
from livetomo.results.notice import Notice
from livetomo.results.tube import Tube, statistical_parts

_PREPARATION = Notice(
    "preparation",
    "The inputs are taken as exact, so errors in preparing them count against the gate.",
)
_POINT_NUMBERS = 12_000  # in the gates of a sweep: 1,000 points of one qubit, or 50 of two
_POINT_GROWTH = 1.2  # in records, after which a point's gate is fitted anew while a run goes on


class GateOutputs:
    """The gate up to each start time, at each point of a sweep, and from the latest records."""

    def __init__(self, config: Config, gate: Gate, perturbations: Perturbations) -> None:
        self._config = config
        self._gate = gate
        self._miss = 1 - config.level
        self._channels = channels_on(config.model.basis)
        self._target = self._channels.of_unitary(gate.target)
        self._ends = fidelity_ends(config.model.basis.dimension)
        self._most_points = _POINT_NUMBERS // self._channels.size
        self._input_errors = _input_errors(gate, perturbations)
        self._point_tubes = PointTable(Tubes.unknown(FIDELITIES, self._ends, 1).as_array())
        self._fits: list[GateFit] = []
        self._scatters: dict[str, Scatter] = {}
        self._process = self._described([])
        self._records = 0  # in those fits
        self._window: Process | None = None
        self._window_seen: dict[str, int] = {}

    def estimate(
        self,
        whole: FreeState,
        labelled: Mapping[str, FreeState],
        estimate: Estimate,
        *,
        is_final: bool,
    ) -> Estimate:
        """Add the gate to the whole's `estimate`. Each free state must have been estimated."""
        seen = {k: state for k, state in labelled.items() if k in self._gate.inputs and state.fit}
        self._fit_start_times(seen)
        is_misfit = np.zeros(len(estimate.times), dtype=bool)
        is_misfit[: len(self._fits)] = [fit.is_misfit() for fit in self._fits]
        notices = self._notices(list(labelled), list(seen), is_misfit)
        sweep = estimate.sweep
        if sweep and (points := whole.group.points):
            self._fit_points(points, seen, is_final=is_final)
            tubes = Tubes.from_array(FIDELITIES, self._point_tubes.at(whole.shown_points()))
            observables = {**sweep.observables, **tubes.observables}
            sweep = replace(sweep, observables=observables, budget={**sweep.budget, **tubes.budget})
            notices += self._sweep_notices(points)
        window = estimate.window
        if window:
            window = replace(window, process=self._of_window(seen, is_final=is_final))
        return replace(
            estimate,
            process=self._process,
            sweep=sweep,
            window=window,
            warnings=(*notices, *estimate.warnings),
            mismatch=estimate.mismatch | is_misfit,
        )

    def tube_at_focus(self, name: str, miss: float) -> Tube | None:
        """Return one tube of the latest estimate at another confidence level."""
        if not self._fits:
            return None
        return self._fits[self._config.focus].budget(miss, self._scatters).tubes().observables[name]

    def _output(self, label: str, state: FreeState, time: int, fit: Fit | None = None) -> Output:
        """Return a label's output at one start time, or that of a `fit` which has only that row."""
        bounded = [error.of_row(time) for error in state.budget.bounded] if state.budget else []
        own = fit or state.fit
        assert isinstance(own, EffectFit)  # a gate is on four levels at most
        inputs = self._gate.inputs[label], self._input_errors[label]
        return Output(*inputs, own, 0 if fit else time, bounded)

    def _fit_start_times(self, seen: Mapping[str, FreeState]) -> None:
        records = sum(state.group.records for state in seen.values())
        if records == self._records:
            return
        fits = []
        for time in range(len(self._config.times)):
            start = self._fits[time].maximum.warm if self._fits else None
            outputs = [self._output(label, state, time) for label, state in seen.items()]
            fits.append(GateFit(self._channels, self._target, outputs, start))
        self._scatters = dict.fromkeys(FIDELITIES, self._scatter(fits[self._config.focus], seen))
        self._process = self._described(fits)
        self._fits = fits
        self._records = records

    def _scatter(self, fit: GateFit, seen: Mapping[str, FreeState]) -> Scatter:
        """Sum the blocks of every output. A sweep has none, and takes its outputs' mean ratio."""
        total = Scatter()
        of_sweeps: list[Scatter] = []
        for state, responses in zip(seen.values(), fit.responses(), strict=True):
            assert isinstance(state.solver, EffectSolver)
            if state.group.points and state.budget:
                of_sweeps += state.budget.scatters.values()
            elif state.solver.blocks:
                total = total.plus(state.solver.blocks.scatter(responses[None])[0])
        return typical(of_sweeps) if of_sweeps else total

    def _fit_points(self, points: Points, seen: Mapping[str, FreeState], *, is_final: bool) -> None:
        stale = self._point_tubes.stale(points.records, 1.0 if is_final else _POINT_GROWTH)
        for point in stale[stale < self._most_points, None]:
            outputs = []
            for label, state in seen.items():
                own = _same_points(points, point, state.group.points)
                for _, fit in state.solver.fit_points(own, is_final=is_final):
                    outputs.append(self._output(label, state, self._config.focus, fit))
            if outputs:
                fit = GateFit(self._channels, self._target, outputs, None)
                tubes = fit.budget(self._miss, self._scatters).tubes()
                self._point_tubes.enter(point, points.records[point], tubes.as_array())

    def _of_window(self, seen: Mapping[str, FreeState], *, is_final: bool) -> Process | None:
        """Return the gate from the latest records of each input, with its statistical tubes."""
        focus = self._config.focus
        if not any(state.window_fit for state in seen.values()):
            at = slice(focus, focus + 1)
            whole = self._process
            return replace(
                whole,
                choi=whole.choi[at],
                transfer=whole.transfer[at],
                observables=statistical_parts(whole.observables, focus),
                budget={},
                certificate=whole.certificate[at],
            )
        windows = {label: state.group.window for label, state in seen.items()}
        has_moved_on = any(w.has_moved_on(self._window_seen.get(k, 0)) for k, w in windows.items())
        if is_final or has_moved_on:
            outputs = [self._output(k, state, focus, state.window_fit) for k, state in seen.items()]
            fit = GateFit(self._channels, self._target, outputs, self._fits[focus].maximum.warm)
            latest = self._described([fit])
            tubes = statistical_parts(latest.observables, 0)
            self._window = replace(latest, observables=tubes, budget={})
            self._window_seen = {label: window.seen for label, window in windows.items()}
        return self._window

    def _described(self, fits: Sequence[GateFit]) -> Process:
        """Without a fit, nothing is known at any start time."""
        channels = self._channels
        if fits:
            vectors = [fit.maximum.vector for fit in fits]
            certificates = [fit.maximum.certificate() for fit in fits]
            tubes = Tubes.joined([fit.budget(self._miss, self._scatters).tubes() for fit in fits])
        else:
            rows = len(self._config.times)
            vectors = [np.zeros(channels.size)] * rows
            certificates = [0.0] * rows
            tubes = Tubes.unknown(FIDELITIES, self._ends, rows)
        return Process(
            choi=np.array(list(map(channels.choi, vectors))),
            transfer=np.array(list(map(channels.transfer, vectors))),
            operators=channels.names,
            target=channels.transfer(self._target),
            observables=tubes.observables,
            budget=tubes.budget,
            certificate=np.array(certificates),
        )

    def _notices(self, labels: list[str], seen: list[str], is_misfit: Flags) -> list[Notice]:
        notices = []
        if is_misfit.any():
            message = (
                "No physical gate turns these inputs into these outputs. Check process.inputs "
                "against the labels, and the preparation of each."
            )
            notices.append(Notice("model-mismatch", message))
        if not any(errors.any() for errors in self._input_errors.values()):
            notices.append(_PREPARATION)
        if unknown := [label for label in labels if label not in self._gate.inputs]:
            message = (
                f"The label {unknown[0]!r} is not in process.inputs, so the gate leaves it out."
            )
            notices.append(Notice("labels", message))
        if not seen or not all(fit.is_complete for fit in self._fits):
            message = f"The inputs do not determine the gate. {self._why_incomplete(seen)}"
            notices.append(Notice("unobservable", message))
        return notices

    def _why_incomplete(self, seen: list[str]) -> str:
        inputs = self._gate.inputs
        needed = self._channels.rows
        span = np.linalg.matrix_rank(np.array([inputs[k] for k in seen]), 1e-9) if seen else 0
        if span >= needed:
            return "The measurements do not determine the outputs, or have too few records."
        missing = ", ".join([label for label in inputs if label not in seen][:8])
        remedy = f"No record has the label {missing}." if missing else "Add to process.inputs."
        return f"They span {span} of the {needed} directions that are needed. {remedy}"

    def _sweep_notices(self, points: Points) -> list[Notice]:
        if len(points.numbering) <= self._most_points:
            return []
        message = (
            f"The gate is fitted at the first {self._most_points:,} points of the sweep only. "
            "Sweep fewer points at a time."
        )
        return [Notice("sweep", message)]


def _input_errors(gate: Gate, perturbations: Perturbations) -> dict[str, Reals]:
    """Return how each error of [uncertainty] changes each input, as (errors, D)."""
    gates = [tuner.config.gate or gate for tuner in perturbations.tuners]
    differences = perturbations.differences[: perturbations.errors]
    return {
        label: differences @ np.array([each.inputs[label] - rho for each in gates])
        for label, rho in gate.inputs.items()
    }


def _same_points(ours: Points, numbers: Integers, theirs: Points | None) -> Integers:
    """Return the numbers that another group has for some of our points, where it has them."""
    if theirs is None or theirs.names != ours.names:
        return numbers[:0]
    found = theirs.numbering.known(ours.numbering.keys[numbers])
    return found[found >= 0]
