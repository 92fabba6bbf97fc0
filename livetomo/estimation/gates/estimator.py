"""From the ensembles of the inputs to a `Process`, with the tubes of its fidelities."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from livetomo.config.loading import Config
from livetomo.config.process import FIDELITIES, Gate
from livetomo.core.arrays import Flags, Reals
from livetomo.estimation.ensemble import Ensemble
from livetomo.estimation.gates.fit import UNKNOWN, GateFit
from livetomo.maxlike.gates.channels import channels_on
from livetomo.results.answers import Process
from livetomo.results.estimate import Estimate, Notice, Tube

_PREPARATION = Notice(
    "preparation",
    "The inputs are taken as exact, so errors in preparing them count against the gate.",
)


class GateEstimator:
    def __init__(self, config: Config, gate: Gate) -> None:
        self._config, self._gate, self._channels = config, gate, channels_on(config.model.basis)
        self._target = self._channels.of_unitary(gate.target)
        self._fits: list[GateFit] = []

    def estimate(self, ensembles: Mapping[str, Ensemble], whole: Estimate) -> Estimate:
        """Add the gate to the estimate of all records. The ensembles must have been estimated."""
        seen = {k: e for k, e in ensembles.items() if k in self._gate.inputs and e.profile}
        records = sum(ensemble.sufficient.records for ensemble in seen.values())
        if records != (self._fits[0].records if self._fits else 0):
            inputs = np.array([self._gate.inputs[label] for label in seen])
            earlier = dict(enumerate(fit.maximum.warm for fit in self._fits))
            self._fits = [
                GateFit(
                    self._channels, self._target, inputs, list(seen.values()), t, earlier.get(t)
                )
                for t in range(len(whole.times))
            ]
        is_misfit = np.array([fit.is_misfit() for fit in self._fits] or [False] * len(whole.times))
        warnings = (*self._notices(ensembles, list(seen), is_misfit), *whole.warnings)
        return replace(
            whole, process=self._process(), warnings=warnings, mismatch=whole.mismatch | is_misfit
        )

    def _process(self) -> Process:
        channels, times = self._channels, len(self._config.times)
        vectors = [fit.maximum.vector for fit in self._fits] or [0 * self._target] * times
        rows = [fit.tube(1 - self._config.level) for fit in self._fits] or [UNKNOWN] * times
        return Process(
            choi=np.array(list(map(channels.choi, vectors))),
            transfer=np.array(list(map(channels.transfer, vectors))),
            operators=channels.names,
            target=channels.transfer(self._target),
            observables=self._both_fidelities(np.array(rows)),
            certificate=np.array(
                [fit.maximum.certificate() for fit in self._fits] or [0.0] * times
            ),
        )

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
