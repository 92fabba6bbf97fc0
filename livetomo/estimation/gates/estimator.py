"""From the ensembles of the inputs to a `Process`, with the tubes of its fidelities."""

from collections.abc import Mapping

import numpy as np
from scipy.special import chdtri, erfc

from livetomo.arrays import Flags, Reals
from livetomo.basis import dagger
from livetomo.checks.alarms import FALSE_ALARMS
from livetomo.checks.thresholds import anytime_sigmas
from livetomo.config.loading import Config
from livetomo.config.process import FIDELITIES, Gate
from livetomo.estimation.answers import Process
from livetomo.estimation.ensemble import Ensemble
from livetomo.estimation.estimate import Notice, Tube
from livetomo.estimation.gates.channels import Channels, GateLikelihood, Marginalised
from livetomo.estimation.gates.newton import Iterate, Problem
from livetomo.estimation.gates.search import Maximum
from livetomo.estimation.likelihood import shape_at
from livetomo.estimation.systematics import free_axes
from livetomo.estimation.tubes import ProfileLikelihood

_FIRMLY_EMPTY = 20.0  # as for a state
_UNKNOWN = (np.nan, np.nan, 0.0, 1.0, 0.0, 1.0)
_PREPARATION = Notice(
    "preparation",
    "The inputs are taken as exact, so errors in preparing them count against the gate.",
)


class GateEstimator:
    def __init__(self, config: Config, gate: Gate) -> None:
        self._config, self._gate, self._channels = config, gate, Channels(config.model.basis)
        self._target = self._channels.of_unitary(gate.target)
        self._fits: list[_Fit] = []

    def estimate(self, ensembles: Mapping[str, Ensemble]) -> tuple[Process, list[Notice], Flags]:
        """Return also the start times at which no gate fits. The ensembles must be estimated."""
        channels, times = self._channels, len(self._config.times)
        seen = {k: e for k, e in ensembles.items() if k in self._gate.inputs and e.profile}
        if sum(e.sufficient.records for e in seen.values()) != sum(
            f.records for f in self._fits[:1]
        ):
            inputs = np.array([self._gate.inputs[label] for label in seen])
            starts = [fit.maximum.warm for fit in self._fits] or [None] * times  # type: ignore[list-item]
            self._fits = [
                _Fit(channels, self._target, inputs, list(seen.values()), time, start)
                for time, start in enumerate(starts)
            ]
        vectors = [fit.maximum.vector for fit in self._fits] or [0 * self._target] * times
        rows = [fit.tube(1 - self._config.level) for fit in self._fits] or [_UNKNOWN] * times
        process = Process(
            choi=np.array(list(map(channels.choi, vectors))),
            transfer=np.array(list(map(channels.transfer, vectors))),
            operators=channels.names,
            target=channels.transfer(self._target),
            observables=self._both_fidelities(np.array(rows)),
            certificate=np.array(
                [fit.maximum.certificate() for fit in self._fits] or [0.0] * times
            ),
        )
        is_misfit = np.array([fit.is_misfit() for fit in self._fits] or [False] * times)
        return process, self._notices(ensembles, list(seen), is_misfit), is_misfit

    def tube_at_focus(self, observable: str, miss: float) -> Tube | None:
        """Return one tube of the latest estimate at another confidence level."""
        rows = [fit.tube(miss) for fit in self._fits[self._config.focus :][:1]]
        return self._both_fidelities(np.array(rows))[observable] if rows else None

    def _both_fidelities(self, rows: Reals) -> dict[str, Tube]:
        d = self._channels.basis.dimension
        average = (d * rows + [1, 0, 1, 1, 1, 1]) / (d + 1)
        return dict(zip(FIDELITIES, (Tube(*rows.T), Tube(*average.T)), strict=True))

    def _notices(
        self, ensembles: Mapping[str, Ensemble], seen: list[str], is_misfit: Flags
    ) -> list[Notice]:
        notices, inputs, size = [_PREPARATION], self._gate.inputs, self._channels.rows
        if unknown := [label for label in ensembles if label and label not in inputs]:
            message = (
                f"The label {unknown[0]!r} is not in process.inputs, so the gate leaves it out."
            )
            notices.append(Notice("labels", message))
        if not all(fit.is_whole for fit in self._fits) or not seen:
            span = np.linalg.matrix_rank(np.array([inputs[k] for k in seen]), 1e-9) if seen else 0
            missing = ", ".join([label for label in inputs if label not in seen][:8])
            cause = "The measurements do not determine the outputs, or have too few records."
            if span < size:
                remedy = (
                    f"No record has the label {missing}." if missing else "Add to process.inputs."
                )
                cause = f"They span {span} of the {size} directions that are needed. {remedy}"
            notices.append(Notice("unobservable", f"The inputs do not determine the gate. {cause}"))
        if is_misfit.any():
            message = (
                "No physical gate turns these inputs into these outputs. Check process.inputs "
                "against the labels, and the preparation of each."
            )
            notices.insert(0, Notice("model-mismatch", message))
        return notices


class _Fit:
    """The gate up to one start time."""

    def __init__(
        self,
        channels: Channels,
        target: Reals,
        inputs: Reals,
        ensembles: list[Ensemble],
        time: int,
        start: Iterate | None,
    ) -> None:
        self._channels, self._ensembles, self._time = channels, ensembles, time
        self._profiles: list[ProfileLikelihood] = [e.profile for e in ensembles if e.profile]
        self._curvatures = np.array([p.optimum.curvature[time] for p in self._profiles])
        self._likelihood = GateLikelihood(
            channels, inputs, [p.likelihoods[time] for p in self._profiles]
        )
        self.records = sum(ensemble.sufficient.records for ensemble in ensembles)
        self.maximum = Maximum(Problem(channels, self._likelihood, self._likelihood.records), start)
        self._observable = target / channels.rows  # the process fidelity is this, and 1 / d^2
        self._tubes: dict[float, tuple[float, ...]] = {}
        self._errors = self._doubts = np.zeros((0, *inputs.shape))  # changes of each gradient
        if all(known := [e.systematics for e in ensembles]):
            self._errors = np.stack([s.gradient_shifts[time] for s in known if s], axis=1)
            doubts = np.stack([s.doubts[time] for s in known if s], axis=1)
            self._doubts = np.einsum("lij,klj->kli", self._curvatures, doubts)
        costs, kets = np.linalg.eigh(self.maximum.multiplier)
        empty = (kets * (costs > _FIRMLY_EMPTY)) @ dagger(kets)
        information = self.maximum.shape.curvature / self._likelihood.records
        stiffness, axes = np.linalg.eigh(information + channels.sandwich(empty, empty))
        flat = axes[:, stiffness < max(1e-12, 1e-14 * stiffness[-1])]
        self.is_whole = not flat.size
        self._is_determined = np.linalg.norm(target @ flat) <= 1e-6 * np.linalg.norm(target)

    def tube(self, miss: float) -> tuple[float, ...]:
        """Return the parts of the process fidelity's `Tube`."""
        if miss not in self._tubes:
            self._tubes[miss] = self._tube(miss) if self._is_determined else _UNKNOWN
        return self._tubes[miss]

    def _tube(self, miss: float) -> tuple[float, ...]:
        value, sigma, low, high = self._interval(self.maximum, miss)
        wide_low, wide_high = low, high
        if len(self._errors):
            best, pull_back = self.maximum, self._likelihood.pulled_back
            wider = Marginalised(best.vector, best.shape, pull_back(self._errors))
            found = Maximum(Problem(self._channels, wider, self._likelihood.records), best.warm)
            _, _, wide_low, wide_high = self._interval(found, miss)
        below, above = self._margins()
        wide = max(min(low, wide_low) - below, 0.0), min(max(high, wide_high) + above, 1.0)
        return value, sigma, *wide, low, high

    def _interval(self, maximum: Maximum, miss: float) -> tuple[float, float, float, float]:
        observable, offset = self._observable, 1 / self._channels.rows
        value = float(np.clip(offset + observable @ maximum.vector, 0, 1))
        sigma = float(observable @ maximum.response(observable)) ** 0.5
        plain = float(chdtri(1, miss)) ** 0.5 * sigma
        low = offset - maximum.upper_bound(-observable, offset, miss)
        is_perfect = maximum.allows(observable * self._channels.rows, miss)
        high = 1.0 if is_perfect else offset + maximum.upper_bound(observable, 1 - offset, miss)
        return value, sigma, max(min(low, value - plain), 0.0), min(max(high, value + plain), 1.0)

    def _margins(self) -> tuple[float, float]:
        """Return how far the doubts of the readout, and the misfits, could move the fidelity."""
        response, pull_back = self.maximum.response(self._observable), self._likelihood.pulled_back
        shifts, either_way = pull_back(self._doubts) @ response, 0.0
        for k, ensemble in enumerate(self._ensembles):
            for reach in ensemble.reaches:
                gradients = np.zeros((reach.shape[1], *self._curvatures.shape[:2]))
                gradients[:, k] = reach[self._time] @ self._curvatures[k]
                either_way += float(np.linalg.norm(pull_back(gradients) @ response))
        return either_way - shifts.clip(max=0).sum(), either_way + shifts.clip(min=0).sum()

    def is_misfit(self) -> bool:
        """Hold the gate's likelihood against that of a free state for each input."""
        time, basis = self._time, self._channels.basis
        free = sum(shape_at(p.likelihoods[time], p.maxima[time])[0] for p in self._profiles)
        sigmas = float(anytime_sigmas(max(self._likelihood.records, 200), FALSE_ALARMS))
        chance = chdtri(len(self._profiles) * (basis.size - 1), erfc(sigmas / 2**0.5))
        # The calibration may have moved the outputs too, by so many of their sigmas.
        axes = free_axes(basis, self._curvatures)
        errors, doubts = (np.einsum("kli,lij->klj", g, axes) for g in (self._errors, self._doubts))
        moved = 3 * np.linalg.norm(errors) + np.linalg.norm(doubts)
        return bool(2 * (free - self.maximum.shape.value) > (chance**0.5 + moved) ** 2)
