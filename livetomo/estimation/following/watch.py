"""The watch on a frozen apparatus: would its electronics be fitted elsewhere, if they were free?

A continuous signal has its own check of gain and offset. This one serves the other analog kinds.
"""

import json
import math
from typing import Self

import numpy as np
from scipy.special import chdtrc, chdtri

from livetomo.config.apparatus import Tuner
from livetomo.config.following import determined_electronics, tracked_of
from livetomo.config.loading import Config
from livetomo.core.arrays import Reals
from livetomo.core.batch import Batch
from livetomo.core.errors import ConfigError
from livetomo.core.sampling import lots
from livetomo.estimation.following.block import OpenBlock
from livetomo.estimation.following.effect_scores import EffectScorer
from livetomo.estimation.following.jumps import Search
from livetomo.estimation.following.scorers import scorer_for
from livetomo.estimation.following.scores import Fitted, Probes, Scores
from livetomo.estimation.following.walk import Evidence, updated
from livetomo.estimation.following.wording import moves
from livetomo.estimation.perturbations import Perturbations
from livetomo.maxlike.likelihood import exact
from livetomo.maxlike.solver import maxlike
from livetomo.measurement.channels import channelled
from livetomo.measurement.misfits import Misfit, suspicion
from livetomo.results.notice import FOLLOW_ADVICE, Notice

_MOST_RECORDS = 32_768
_BYTES = 1 << 22
_PRODUCTS = 100_000_000  # in one pass of a state's fit
_MORE_AT_THE_END = 4  # times as many products
_FEWEST_RECORDS = 500
_GROWTH = 1.3  # of the run, after which the sample is tested again
_FALSE_ALARMS = 1e-5  # for one test
_NEAR = 0.25  # a move's square in units of one record's noise, up to which its size can be told
_HARMLESS = 0.5  # the shots that a move puts into other classes, over the root of all shots
_PRIOR = 0.3  # in scales; it only holds back what the records leave open


class Sample:
    """An even share of a run's records, in bounded memory."""

    def __init__(self, config: Config, state_size: int) -> None:
        record_bytes = 8 * math.prod(config.model.form.record_shape)
        self.affordable = max(_PRODUCTS // state_size**2, 2 * _FEWEST_RECORDS)
        limits = _MOST_RECORDS, _BYTES // record_bytes, _MORE_AT_THE_END * self.affordable
        self._most = max(min(limits), 2 * _FEWEST_RECORDS)
        self._share = 1.0
        self._block = OpenBlock()
        self._lots: list[Reals] = []
        self.seen = 0

    def add(self, batch: Batch) -> None:
        drawn = lots(self.seen + np.arange(len(batch)))
        self.seen += len(batch)
        self._enter(batch, drawn)

    def absorb(self, later: Self) -> None:
        self.seen += later.seen
        self._thin(min(self._share, later._share))
        if later._lots:
            self._enter(later.records(), np.concatenate(later._lots))

    def records(self) -> Batch:
        return self._block.as_one(self._block.records)

    def _enter(self, batch: Batch, drawn: Reals) -> None:
        while self._block.records + np.count_nonzero(drawn < self._share) > self._most:
            self._thin(self._share * 0.7)
        if (is_kept := drawn < self._share).any():
            self._block.add(batch[is_kept])
            self._lots.append(drawn[is_kept])

    def _thin(self, share: float) -> None:
        self._share = share
        if self._lots:
            records = self.records()
            drawn = np.concatenate(self._lots)
            self._block = OpenBlock()
            self._lots = []
            self._enter(records, drawn)


class Watch:
    """The test of a frozen apparatus, on a sample of its records."""

    def __init__(self, config: Config, perturbations: Perturbations) -> None:
        electronics = determined_electronics(config.tables, config.model, {})
        self._scorer = scorer_for(Tuner(config, tracked_of(electronics, config.model, drifts=True)))
        self._perturbations = perturbations
        self._frozen = np.zeros(len(electronics))
        self._prior = _PRIOR**2 * np.eye(len(electronics))
        self._threshold = chdtri(len(electronics), _FALSE_ALARMS)
        self._is_counted = bool(config.model.filter.tabulation)
        self._times = len(config.start_steps)
        self.sample = Sample(config, self._scorer.state_size)
        self._tested_at = 0
        self._finished_at = 0
        self._misfits: list[Misfit] = []

    @staticmethod
    def is_needed(config: Config) -> bool:
        model = config.model
        if config.following.tracked or model.form.signal:
            return False
        return bool(model.electronics.knobs())

    def misfits(self, *, is_final: bool) -> list[Misfit]:
        seen = self.sample.seen
        is_due = seen > self._finished_at if is_final else seen > _GROWTH * self._tested_at
        if seen >= _FEWEST_RECORDS and is_due:
            batch = self.sample.records()
            if not is_final and len(batch) > self.sample.affordable:
                batch = batch[lots(np.arange(len(batch))) < self.sample.affordable / len(batch)]
            self._tested_at = seen
            self._finished_at = seen if is_final else 0
            self._misfits = self._test(batch)
        return self._misfits

    def _test(self, batch: Batch) -> list[Misfit]:
        scorer = self._scorer
        fitted = scorer.fit(batch, self._frozen, scorer.first_preparations())
        scores = scorer.scores(fitted, scorer.probes(self._frozen))
        chance = self._chance_by_scores(fitted, scores)
        by_scores = Evidence(self._frozen, scores.total, scores.information)
        evidence = by_scores if chance < _FALSE_ALARMS else self._by_likelihood(fitted, scores)
        if evidence is None:
            return self._suspected(fitted, by_scores, suspicion(chance))
        changes, covariance, _ = updated(self._frozen, self._prior, evidence)
        is_near = changes @ scores.known_state_information @ changes < _NEAR * scores.shots
        if is_near and self._is_harmless(changes):
            return []
        displacements = self._displacements(fitted, changes) if is_near else None
        sizes = moves(scorer.tuner, changes, np.sqrt(np.diag(covariance))) if is_near else ""
        message = (
            "The apparatus is not where the config has it"
            + (f": it has moved by {sizes}." if sizes else ".")
            + f" {self._remedy()}"
        )
        return [Misfit(Notice("apparatus-moved", message), displacements)]

    def _suspected(self, fitted: Fitted, evidence: Evidence, share: float) -> list[Misfit]:
        if not share or self._is_counted:
            return []
        changes, _, _ = updated(self._frozen, self._prior, evidence)
        return [Misfit(None, self._displacements(fitted, share * changes))]

    def _remedy(self) -> str:
        tuner = self._scorer.tuner
        if tuner.config.model.electronics.is_followed_by_default:
            return f"Calibrate again. {FOLLOW_ADVICE}"
        names = json.dumps([each.parameter.name for each in tuner.tracked])
        return f"If it is steady, set learn = {names} in [apparatus]. {FOLLOW_ADVICE}"

    def _chance_by_scores(self, fitted: Fitted, scores: Scores) -> float:
        """Return how often a steady apparatus would give efficient scores as large as these."""
        chance = _chance(scores.total, scores.information)
        if not (suspicion(chance) and self._perturbations.errors):
            return chance
        # The calibration's own errors shift the scores too, and the tube allows for those.
        count = len(self._frozen)
        of_errors = Probes(*self._perturbations.of_errors(np.zeros(0)))
        probes = self._scorer.probes(self._frozen).joined(of_errors)
        cross = self._scorer.scores(fitted, probes).information[:count, count:]
        return _chance(scores.total, scores.information + cross @ cross.T)

    def _by_likelihood(self, fitted: Fitted, scores: Scores) -> Evidence | None:
        """A move may be one that only a matrix with negative eigenvalues could imitate.

        Efficient scores are blind to that, but the likelihood ratio is not. It knows nothing of a
        calibration's errors, so it serves only a config that states none.
        """
        is_clear = _chance(scores.gradient, scores.information) < _FALSE_ALARMS
        if self._perturbations.errors or not is_clear:
            return None
        search = Search(self._scorer, fitted.batch, fitted.preparations, self._frozen, self._prior)
        best = search.from_start(self._frozen, self._frozen)
        if not best or 2 * (best.fitted.log_likelihood - fitted.log_likelihood) < self._threshold:
            return None
        return Evidence(best.changes, np.zeros_like(best.changes), scores.information)

    def _is_harmless(self, changes: Reals) -> bool:
        """A state that is fitted to counts has no displacements, so the move is weighed here."""
        if not self._is_counted:
            return False
        tuner = self._scorer.tuner
        reader = channelled(tuner.config.model)
        try:
            moved = channelled(tuner.model(changes)).confusion_for(reader)
        except ConfigError:
            return False
        misread = np.abs(moved - reader.confusion_for(reader)).sum(axis=0).max() / 2
        return bool(misread * self.sample.seen**0.5 < _HARMLESS)

    def _displacements(self, fitted: Fitted, changes: Reals) -> Reals | None:
        """Return how far the sample's state moves with the parameters, at every start time."""
        if self._is_counted:
            return None
        tuner = self._scorer.tuner
        scorer = EffectScorer(tuner)
        try:
            moved = scorer.densities(tuner.model(changes), fitted.batch)
        except ConfigError:
            return None
        frozen = scorer.densities(tuner.config.model, fitted.batch)
        basis = scorer.basis
        is_used = np.isfinite(fitted.logs + frozen.log_factors + moved.log_factors)
        is_used &= ~scorer.is_reference(fitted.batch)
        if not is_used.any():
            return None
        mixed = basis.identity / basis.dimension
        before, after = (
            maxlike(exact(each.effects, each.weights * is_used, basis.dimension), mixed)
            for each in (frozen, moved)
        )
        return np.tile(after - before, (self._times, 1, 1))


def _chance(total: Reals, covariance: Reals) -> float:
    square = total @ np.linalg.solve(covariance + np.eye(len(total)), total)
    return float(np.nan_to_num(chdtrc(len(total), square), nan=1.0))
