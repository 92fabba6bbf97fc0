"""The workings of `Tomograph` and `fit`: hypotheses read the partition, and make an estimate."""

from dataclasses import replace

import numpy as np

from livetomo.config.loading import Config, ConfigLike, load_config
from livetomo.config.process import FIDELITIES
from livetomo.config.stop import StopRule
from livetomo.estimation import goals
from livetomo.estimation.apparatus.advice import ReferenceAdviser
from livetomo.estimation.apparatus.history import history_notices, history_of
from livetomo.estimation.apparatus.references import reference_notices
from livetomo.estimation.counts.advice import CountAdviser
from livetomo.estimation.counts.checks import CountChecks
from livetomo.estimation.counts.pool import CountPooling
from livetomo.estimation.counts.solver import CountSolver
from livetomo.estimation.effects.advice import EffectAdviser
from livetomo.estimation.effects.checks import EffectChecks
from livetomo.estimation.effects.pooling import EffectPooling
from livetomo.estimation.effects.solver import EffectSolver
from livetomo.estimation.fits import Method
from livetomo.estimation.hypotheses.curve import CurveThrough
from livetomo.estimation.hypotheses.free import FreeState
from livetomo.estimation.hypotheses.gate import GateOutputs
from livetomo.estimation.intake import Intake
from livetomo.estimation.partition.labels import MAX_LABELS, UNLABELLED
from livetomo.maxlike.summary import LIVE_CAPACITY
from livetomo.measurement.misfits import Misfit
from livetomo.results.answers import Advice
from livetomo.results.estimate import Estimate, Progress, with_missing, with_verdict_withheld
from livetomo.results.notice import ALARMS, Notice

# Notices of a label that the whole could hide, or does not have.
_OWN_CODES = ("drift", "model-mismatch", "cutoff", "scatter")
_CURVE_CODES = ("curve", "curve-misfit", "second-solution", "alias")


def _method_for(config: Config, capacity: int) -> Method:
    if config.model.filter.tabulation:
        return Method(CountPooling(config), CountSolver, CountChecks, CountAdviser(config))
    pooling = EffectPooling(config, capacity)
    return Method(pooling, EffectSolver, EffectChecks, EffectAdviser(config, pooling.filter))


class Accumulator(Intake):
    """All that is known of one run's records. `capacity` is that of a pool of effects."""

    def __init__(self, config: ConfigLike, capacity: int = LIVE_CAPACITY) -> None:
        self._method = _method_for(load_config(config), capacity)
        super().__init__(self._method.pooling)
        self._whole = FreeState(self.partition.whole, self._method)
        self._by_label: dict[str, FreeState] = {}
        self._gate = None
        if gate := self.config.gate:
            self._gate = GateOutputs(self.config, gate, self._method.pooling.perturbations)
        self._reference_adviser = ReferenceAdviser(self.follower) if self.follower else None
        self.aim_at(self.config.stop)

    def aim_at(self, rule: StopRule) -> None:
        self.rule = rule
        self._progress: Progress | None = None

    def state_of(self, label: str) -> FreeState:
        """Return what lies behind a label's latest estimate. As in a result, "" is the whole."""
        return self._by_label[label] if label else self._whole

    def estimate(self, *, is_final: bool = False) -> Estimate:
        """A costly fit is thorough only from time to time, and if the estimate `is_final`."""
        self.catch_up()
        moved = self._watch.misfits(is_final=is_final) if self._watch else []
        whole = self._whole.estimate(moved, is_final=is_final)
        by_label = self._estimate_labels(moved, is_final=is_final)
        labelled = {label: each for label, each in by_label.items() if label != UNLABELLED}
        references = self.config.following.references
        if self._gate:
            states = {label: self._by_label[label] for label in labelled if label not in references}
            whole = self._gate.estimate(self._whole, states, whole, is_final=is_final)
        if len(only := list(self.partition.groups)) == 1:  # then the whole is no mixture
            whole = replace(whole, curve=by_label[only[0]].curve)
        aimed = labelled.get(self.rule.label) if self.rule.label else whole
        of_goal: list[Notice] = []
        if self.rule and (not self._progress or self._progress.verdict == "undecided"):
            self._progress, of_goal = self._judge(aimed)

        mismatch = whole.mismatch
        if UNLABELLED in by_label:  # which has no place of its own in the result
            mismatch = mismatch | by_label[UNLABELLED].mismatch
        if self.config.source.fault:
            mismatch = np.ones_like(mismatch)
        whole = replace(
            whole,
            mismatch=mismatch,
            warnings=(*self._notices(whole, by_label, aimed), *of_goal),
            records=self.partition.records,
            labels=labelled,
            references=tuple(references),
            apparatus=history_of(self.follower) if self.follower else None,
            stop=self._progress,
            advice=self._advice(whole, aimed),
            unheralded=self.accounts.unheralded,
            unexplained={**whole.unexplained, **self.accounts.unexplained(self.partition.records)},
            _causes={**self.accounts.causes, **self._left_out()},
        )
        whole = with_verdict_withheld(whole, self.rule.label)
        self._progress = whole.stop
        return with_missing(whole, rejected=self.accounts.rejected + sum(self._left_out().values()))

    def _estimate_labels(self, moved: list[Misfit], *, is_final: bool) -> dict[str, Estimate]:
        estimates = {}
        for label, group in self.partition.labelled.items():
            if label not in self._by_label:
                self._by_label[label] = FreeState(group, self._method)
            estimates[label] = self._by_label[label].estimate(moved, is_final=is_final)
        return estimates

    def _judge(self, aimed: Estimate | None) -> goals.Judgement:
        """`aimed` is the estimate that the rule is about, if its label has come."""
        rule = self.rule
        if aimed is None or not aimed.records:
            return goals.not_begun(rule)
        state = self.state_of(rule.label)
        tube_at_level = state.tube_at_focus
        if self._gate and aimed.process and rule.claim and rule.claim.observable in FIDELITIES:
            tube_at_level = self._gate.tube_at_focus
        if self._aims_at_curve:
            if not (curve := self._curve()):
                return goals.not_begun(rule)
            if rule.claim and rule.claim.observable not in self.config.observables:
                tube_at_level = curve.tube_at_level
        shots = state.fit.shots if state.fit else 0.0
        return goals.judge(
            rule,
            aimed,
            tube_at_level,
            shots,
            is_sweep_complete=state.group.is_sweep_complete,
            has_references=bool(self.partition.references),
        )

    @property
    def _aims_at_curve(self) -> bool:
        return bool(self.config.curve and set(self.rule.aims) & set(self.config.curve.names))

    def _curve(self) -> CurveThrough | None:
        """Return the curve that the rule is about: its label's, or the only one."""
        labels = [self.rule.label] if self.rule.label else list(self.partition.groups)
        if not labels:
            return self._whole.curve
        state = self._by_label.get(labels[0])
        return state.curve if state and len(labels) == 1 else None

    def _advice(self, whole: Estimate, aimed: Estimate | None) -> Advice | None:
        if self._aims_at_curve:
            return curve.advice(self.rule) if (curve := self._curve()) else None
        if whole.sweep or self._gate:
            return None
        fit = self.state_of(self.rule.label).fit if aimed else None
        return self._method.adviser.advice(self.rule, fit)

    def _notices(
        self, whole: Estimate, by_label: dict[str, Estimate], aimed: Estimate | None
    ) -> list[Notice]:
        notices = []
        if fault := self.config.source.fault:
            notices.append(Notice("model-mismatch", fault))
        standing = self.config.model.filter.notices
        notices += standing
        notices += self.accounts.notices()
        notices += self._unknown_shots.notices()
        notices += self._apparatus_notices()
        # A standing notice already says why nothing is determined.
        notices += [n for n in whole.warnings if not (standing and n.code == "unobservable")]
        for label, estimate in by_label.items():
            notices += self._notices_of_label(label, estimate)
        notices += self._goal_notices(aimed)
        if whole.sweep and "window" in self.config.tables.get("estimate", {}):
            message = (
                "estimate.window has no effect in a sweep, whose latest records are of other "
                "points each time."
            )
            notices.append(Notice("sweep", message))
        if beyond := self.partition.beyond_limit:
            message = (
                f"There are over {MAX_LABELS} labels, so {beyond:,} of the records count "
                "only towards the whole. A label names a preparation, not a shot."
            )
            notices.append(Notice("labels", message))
        if any(notice.code == "scatter" for notice in notices) and self._whole.fit:
            notices += self.accounts.interleaving_advice(self._whole.fit.shots)
        return notices

    def _goal_notices(self, aimed: Estimate | None) -> list[Notice]:
        if not (aimed and aimed.sweep):
            return []
        if self._aims_at_curve and not aimed.curve:
            message = (
                "Each label has a curve of its own. Say in stop.label which the goal is about."
            )
            return [Notice("sweep", message)]
        of_curve = aimed.curve.parameters if aimed.curve else {}
        if self.rule.claim and self.rule.claim.observable not in of_curve:
            message = (
                "A claim is about one state, so a sweep gives it no verdict. Aim at a half-width, "
                "or at a parameter of a [curve]."
            )
            return [Notice("sweep", message)]
        return []

    def _apparatus_notices(self) -> list[Notice]:
        notices = history_notices(self.follower) if self.follower else []
        notices += reference_notices(self.config, self._by_label, self.partition.records)
        if self._reference_adviser and isinstance(self._whole.solver, EffectSolver):
            notices += self._reference_adviser.notices(self._whole.solver)
        return notices

    def _notices_of_label(self, label: str, estimate: Estimate) -> list[Notice]:
        is_aimed_at = bool(self.rule) and label == self.rule.label != UNLABELLED
        shown = _OWN_CODES + _CURVE_CODES + ALARMS * is_aimed_at  # all that bar a verdict
        shown += ("sweep",) if estimate.curve else ()
        whose = "Records without a label" if label == UNLABELLED else f"Label {label!r}"
        own = (notice for notice in estimate.warnings if notice.code in shown)
        return [notice.reworded(f"{whose}: {notice.message}") for notice in own]
