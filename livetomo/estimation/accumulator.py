"""The workings of `Tomograph` and `fit`: all records, and those of each label."""

import io
import pickle
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from livetomo.checks.clipping import ClippingCheck
from livetomo.config.loading import ConfigLike, load_config
from livetomo.config.stop import StopRule
from livetomo.core.batch import Batch
from livetomo.estimation.advising import Adviser
from livetomo.estimation.ensemble import Ensemble
from livetomo.estimation.gates.estimator import GateEstimator
from livetomo.estimation.propagation import PerturbedFilters
from livetomo.estimation.stopping import judge
from livetomo.estimation.sufficient import FilteredBatch, ModelFilter
from livetomo.estimation.tables.ensemble import TabulatedEnsemble
from livetomo.maxlike.summary import LIVE_CAPACITY
from livetomo.results.answers import Advice
from livetomo.results.estimate import (
    ALARMS,
    Estimate,
    Notice,
    Progress,
    with_missing,
    with_verdict_withheld,
)

MAX_LABELS = 64
_MAX_CAUSES = 5
_OWN_CODES = ("drift", "model-mismatch", "cutoff")  # what a label can show and the whole hide


class Accumulator:
    """An ensemble of all records, under "", and one for each label."""

    def __init__(self, config: ConfigLike, capacity: int = LIVE_CAPACITY) -> None:
        self.config = load_config(config)
        self._model_filter = ModelFilter(self.config)
        self._perturbed = PerturbedFilters.of(self.config)
        self._capacity = capacity
        self.ensembles: dict[str, Ensemble | TabulatedEnsemble] = {}
        self._ensemble("")
        self._clipping = ClippingCheck(self.config.model.measurement.ignored_samples)
        self._rejected = self._unlabelled = self._unheralded = 0
        self._causes: Counter[str] = Counter()  # of rejections, where they are known
        self.remarks: dict[Notice, None] = {}  # a set that keeps its order
        self._gate = GateEstimator(self.config, self.config.gate) if self.config.gate else None
        self._adviser = Adviser(self._model_filter)
        self.aim_at(self.config.stop)

    @property
    def _with_effects(self) -> dict[str, Ensemble]:
        return {k: each for k, each in self.ensembles.items() if isinstance(each, Ensemble)}

    @property
    def accounted(self) -> int:
        """How many records were used, rejected or not heralded."""
        return self.ensembles[""].records + self._rejected + self._unheralded

    def reject(self, count: int, cause: str) -> None:
        """Count records that are left out. Only the first few causes are told apart."""
        self._rejected += count
        if count and (cause in self._causes or len(self._causes) < _MAX_CAUSES):
            self._causes[cause] += count

    def pass_over(self, count: int) -> None:
        """Count records that failed a herald before they came here."""
        self._unheralded += count

    def aim_at(self, rule: StopRule) -> None:
        self.rule = rule
        self._progress: Progress | None = None

    def add(self, batch: Batch, *, shares_out: bool = True) -> None:
        """Unless it `shares_out`, only a costly filter takes more than one core."""
        model = self.config.model
        conformed = model.conform(batch)
        if faults := model.faults(batch, conformed) | self._model_filter.faults(conformed):
            is_left = np.ones(len(batch), dtype=bool)
            for cause, is_faulty in faults.items():
                self.reject(int(np.count_nonzero(is_faulty & is_left)), cause)
                is_left &= ~is_faulty
            conformed = conformed[is_left]
        whole = self.ensembles[""]
        sufficient = whole.sufficient if shares_out and isinstance(whole, Ensemble) else None
        for part, digest in self._model_filter.apply_in_chunks(conformed, sufficient):
            chunk, usable = part.batch, part.filtered.usable
            failed = part.filtered.excluded
            unheralded = 0 if failed is None else int(np.count_nonzero(failed))
            self._rejected += len(chunk) - int(np.count_nonzero(usable)) - unheralded
            self._unheralded += unheralded
            if not usable.any():
                continue
            if isinstance(whole, Ensemble):
                whole.add(part, usable, digest)
            else:
                whole.add(part, usable)
            self.remarks |= dict.fromkeys(model.measurement.remarks(chunk, usable))
            if model.measurement.signal:
                self._clipping.add(chunk.records, chunk.settings.get("length"))
            if chunk.labels is not None:
                labels, firsts = np.unique(chunk.labels, return_index=True)
                for label in filter(None, labels[firsts.argsort()].tolist()):
                    self._add_labelled(label, part, usable & (chunk.labels == label))

    def export(self) -> bytes:
        """Return all that is known of the records, without them or the model, for `absorb`."""
        stream, shared = io.BytesIO(), {id(part): k for k, part in enumerate(self._shared())}

        class Packer(pickle.Pickler):
            def persistent_id(self, thing: object) -> int | None:
                return shared.get(id(thing))

        counts = (
            self._clipping.notices(),
            self._causes,
            self.remarks,
            self._rejected,
            self._unlabelled,
            self._unheralded,
        )
        Packer(stream, pickle.HIGHEST_PROTOCOL).dump((self.ensembles, *counts))
        return stream.getvalue()

    def absorb(self, exported: bytes) -> None:
        """Take in another one of the same config, as if its records came after ours.

        The bytes are unpickled, so they must come from our own workers, never from a sender.
        """
        shared = self._shared()

        class Unpacker(pickle.Unpickler):
            def persistent_load(self, index: int) -> object:
                return shared[index]

        ensembles, clipping, causes, remarks, rejected, unlabelled, unheralded = Unpacker(
            io.BytesIO(exported)
        ).load()
        for label, theirs in ensembles.items():
            if ours := self._ensemble(label):
                ours.absorb(theirs)
            else:
                self._unlabelled += theirs.records
        self._clipping.adopt(clipping)
        self._rejected += rejected
        self._causes.update(causes)
        self.remarks |= remarks
        self._unlabelled += unlabelled
        self._unheralded += unheralded

    def _shared(self) -> list[object]:
        parts: list[object] = [self._perturbed]
        for each in (self._model_filter, *self._perturbed.filters):
            parts += each, each.config, each.config.model, each.statistics
        return [part for part in parts if part is not None]

    def anchors(self) -> dict[str, np.ndarray] | None:
        """Return the maxima for `fix_anchors`, or None if a second pass would change nothing."""
        summaries = {label: e.sufficient.summary for label, e in self._with_effects.items()}
        if all(summary.is_exact for summary in summaries.values()):
            return None
        return {label: summary.anchors() for label, summary in summaries.items()}

    def fix_anchors(self, anchors: Mapping[str, np.ndarray]) -> None:
        """Merging is exact at the anchor, so with the maxima as anchors it loses nothing."""
        for label, states in anchors.items():
            if isinstance(ensemble := self._ensemble(label), Ensemble):
                ensemble.sufficient.summary.fix_anchors(states)

    def estimate(self, *, is_final: bool = False) -> Estimate:
        """A large system's estimate is thorough only from time to time, and if it `is_final`."""
        estimates = {k: each.estimate(is_final=is_final) for k, each in self.ensembles.items()}
        if self._gate:
            estimates[""] = self._gate.estimate(self._with_effects, estimates[""])
        rule, advice = self.rule, None
        aimed, its_estimate = self.ensembles.get(rule.label), estimates.get(rule.label)
        if rule and (not self._progress or self._progress.verdict == "undecided"):
            self._progress = judge(rule, aimed, its_estimate, self._gate)
        whole = estimates.pop("")
        if not (whole.sweep or self._gate):
            advice = self._advice(aimed)
        standing = self.config.model.measurement.notices
        found = [n for n in whole.warnings if not (standing and n.code == "unobservable")]
        notices = [*standing, *self.remarks, *self._clipping.notices(), *found]
        for label, estimate in estimates.items():
            shown = ALARMS if rule and label == rule.label else _OWN_CODES  # all that bar a verdict
            own = (notice for notice in estimate.warnings if notice.code in shown)
            notices += [Notice(code, f"Label {label!r}: {message}") for code, message in own]
        if fault := self.config.source.fault:
            notices.insert(0, Notice("model-mismatch", fault))
            whole = replace(whole, mismatch=np.ones_like(whole.mismatch))
        if whole.sweep and rule.claim and rule.claim.observable in whole.observables:
            message = (
                "A claim is about one state, so a sweep gives it no verdict. Aim at a half-width."
            )
            notices.append(Notice("sweep", message))
        if self._unlabelled:
            message = (
                f"There are over {MAX_LABELS} labels, so {self._unlabelled:,} of the records count "
                "only towards the whole. A label names a preparation, not a shot."
            )
            notices.append(Notice("labels", message))
        whole = replace(
            whole,
            warnings=tuple(notices),
            labels=estimates,
            stop=self._progress,
            advice=advice,
            unheralded=self._unheralded,
            _causes=dict(self._causes),
        )
        whole = with_verdict_withheld(whole, rule.label)
        self._progress = whole.stop
        return with_missing(whole, rejected=self._rejected)

    def _advice(self, aimed: Ensemble | TabulatedEnsemble | None) -> Advice | None:
        if isinstance(whole := self.ensembles[""], TabulatedEnsemble):
            return (aimed if isinstance(aimed, TabulatedEnsemble) else whole).advice(self.rule)
        return self._adviser.advice(
            self.rule, aimed.profile if isinstance(aimed, Ensemble) else None
        )

    def _ensemble(self, label: str) -> Ensemble | TabulatedEnsemble | None:
        if label not in self.ensembles and len(self.ensembles) <= MAX_LABELS:
            self.ensembles[label] = (
                TabulatedEnsemble(self.config, self._perturbed)
                if self.config.model.measurement.tabulation
                else Ensemble(self._model_filter, self._perturbed, self._capacity)
            )
            if label:
                self.ensembles[""].mix_labels()
        return self.ensembles.get(label)

    def _add_labelled(self, label: str, part: FilteredBatch, chosen: np.ndarray) -> None:
        if not chosen.any():
            return
        if ensemble := self._ensemble(label):
            ensemble.add(part, chosen)
        else:
            self._unlabelled += int(np.count_nonzero(chosen))
