"""Scores from each record's effect, for a system whose whole state can be fitted in each block."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from livetomo.config.apparatus import Tuner
from livetomo.core.arrays import Flags, Integers, Reals
from livetomo.core.basis import Basis, dagger
from livetomo.core.batch import Batch, has_label
from livetomo.core.cores import Result, share_out, thread_count
from livetomo.estimation.following.references import Preparations, Reference
from livetomo.estimation.following.scores import Cell, Probes, Scorer, Scores
from livetomo.filtering.compiled.steps import TILE
from livetomo.maxlike.likelihood import exact
from livetomo.maxlike.solver import maximise, with_full_rank
from livetomo.measurement.adjoint import AdjointFilter
from livetomo.measurement.electronics import Retuning
from livetomo.measurement.model import Model

_MOST_ROTATIONS = 12  # that each get a state of their own
_BARRIER = 1e-3  # a state need not be fitted more finely than this, in log-likelihood
_PART_BYTES = 2_000_000
_PRESSING = 1e-3  # the chance that noise alone pushes a state so hard against the boundary
_GLITCH = 30.0  # by which a record's log-density lies below the usual ones


class Densities(NamedTuple):
    """Some records under one model. Counts have several columns each."""

    effects: Reals  # (D, columns)
    log_factors: Reals  # NaN where a record is not usable
    weights: Reals

    def logs(self, states: Reals) -> Reals:
        """Return each column's log-density, given its state (D, columns)."""
        with np.errstate(all="ignore"):
            return np.asarray(
                self.log_factors + np.log(np.einsum("dn,dn->n", states, self.effects))
            )


class FittedEffects(NamedTuple):
    """See `Fitted`."""

    batch: Batch
    densities: Densities
    cells: dict[Cell, Integers]  # the usable columns of each
    states: dict[Cell, Reals]
    preparations: Preparations
    state_of_columns: Reals  # (D, columns)
    logs: Reals  # of each column's density; NaN where it is not usable
    log_likelihood: float
    mixed: Reals  # the effect of a record that tells nothing

    @property
    def readings(self) -> Reals:
        return self.densities.effects - self.mixed[:, None]


class EffectScorer(Scorer):
    """The scores are exact, by finite differences of each record's density."""

    def __init__(self, tuner: Tuner) -> None:
        super().__init__(tuner)
        config = tuner.config
        self.basis = config.model.basis
        self.state_size = self.basis.size
        self.start = config.start_steps[min(config.prepared, len(config.start_steps) - 1)]
        self.references = {
            label: Reference.of(state, config.model, self.start)
            for label, state in config.following.references.items()
        }
        self.per_record = config.model.form.effects_per_record
        numbers = math.prod(config.model.form.record_shape) + self.per_record * self.basis.size
        self._part = TILE * (_PART_BYTES // (8 * numbers * TILE) | 1)  # records
        self._rotations = len(config.model.rotations)
        self._has_empty_levels = config.model.system.is_oscillator
        self._mixed = self.basis.identity / self.basis.dimension

    def first_preparations(self) -> Preparations:
        return {label: each.usual_shares for label, each in self.references.items()}

    def guesses_after_jump(self, batch: Batch, changes: Reals) -> list[Retuning]:
        return self.tuner.model(changes).electronics.guesses_after_jump(batch)

    def densities(self, model: Model, batch: Batch) -> Densities:
        adjoint = AdjointFilter(model, [self.start])
        parts = self._in_parts(lambda rows: self._densities(adjoint, batch[rows]), len(batch))
        return Densities(*(np.concatenate(each, axis=-1) for each in zip(*parts, strict=True)))

    def _densities(self, adjoint: AdjointFilter, batch: Batch) -> Densities:
        filtered = adjoint.apply(batch, with_factors=True)
        is_usable = filtered.usable.repeat(self.per_record)
        log_factors = np.where(is_usable, filtered.log_factors, np.nan)
        return Densities(filtered.effects[0], log_factors, filtered.weights)

    def _in_parts(self, work: Callable[[slice], Result], count: int) -> Iterator[Result]:
        parts = [slice(first, first + self._part) for first in range(0, count, self._part)]
        return share_out(work, parts, thread_count())

    def fit(self, batch: Batch, changes: Reals, preparations: Preparations) -> FittedEffects:
        densities = self.densities(self.tuner.model(changes), batch)
        is_usable = np.isfinite(densities.log_factors) & (densities.weights > 0)
        cells = dict(self._cells(batch, is_usable))
        states: dict[Cell, Reals] = {}
        fitted = dict(preparations)
        log_prior = 0.0
        for cell, columns in cells.items():
            effects = densities.effects.take(columns, axis=1)
            weights = densities.weights[columns]
            if isinstance(cell, str):
                reference = self.references[cell]
                fitted[cell] = reference.fit(effects, weights, preparations[cell])
                states[cell] = fitted[cell] @ reference.states
                log_prior += reference.log_prior(fitted[cell], preparations[cell])
            else:
                states[cell] = self._best_state(effects, weights)
        by_column = self._by_column(cells, states, len(is_usable))
        logs = densities.logs(by_column)
        logs[~(is_usable & np.isfinite(logs))] = np.nan
        total = float(np.nansum(densities.weights * logs)) + log_prior
        return FittedEffects(
            batch, densities, cells, states, fitted, by_column, logs, total, self._mixed
        )

    def log_densities(self, batch: Batch, changes: Reals, states: Mapping[Cell, Reals]) -> Reals:
        densities = self.densities(self.tuner.model(changes), batch)
        count = len(densities.weights)
        cells = dict(self._cells(batch, np.ones(count, dtype=bool)))
        usual: dict[Cell, Reals] = {
            label: each.usual_shares @ each.states for label, each in self.references.items()
        }
        logs = densities.logs(self._by_column(cells, {**usual, **states}, count))
        return np.asarray((densities.weights * logs).reshape(len(batch), -1).sum(axis=1))

    def scores(self, fitted: FittedEffects, probes: Probes) -> Scores:
        rises = self._logs_under(probes.models, fitted) - fitted.logs
        is_usable = np.isfinite(rises).all(axis=0)
        rises[:, ~is_usable] = 0.0
        roots = np.sqrt(np.where(is_usable, fitted.densities.weights, 0.0))
        plain = probes.differences @ rises * roots
        _tame_glitches(plain, fitted.logs)

        efficient = np.zeros_like(plain)
        total = np.zeros(len(plain))
        information = np.zeros((len(plain), len(plain)))
        has_empty_levels = self._has_empty_levels
        for cell, columns in fitted.cells.items():
            own = plain.take(columns, axis=1)
            of_state, prior = self._state_scores(fitted, cell, roots[columns])
            if not isinstance(cell, str):
                has_empty_levels |= _presses_on_boundary(of_state, roots[columns])
            left, part = _regressed(own, of_state, prior)
            efficient[:, columns] = left
            information += part
            # A preparation's fit is at its maximum with its prior, so it has no score left.
            total += (own if isinstance(cell, str) else left) @ roots[columns]
        scores = Scores(efficient, roots, total, information, plain @ roots, plain @ plain.T)
        return self._among_states(fitted, plain, scores) if has_empty_levels else scores

    def _logs_under(self, models: Sequence[Model], fitted: FittedEffects) -> Reals:
        """Return (models, columns). A part goes through all models while it is in the cache."""
        adjoints = [AdjointFilter(model, [self.start]) for model in models]

        def work(rows: slice) -> Reals:
            batch = fitted.batch[rows]
            columns = slice(rows.start * self.per_record, rows.stop * self.per_record)
            states = fitted.state_of_columns[:, columns]
            return np.array([self._densities(each, batch).logs(states) for each in adjoints])

        return np.concatenate(list(self._in_parts(work, len(fitted.batch))), axis=1)

    def _among_states(self, fitted: FittedEffects, plain: Reals, scores: Scores) -> Scores:
        """Aim the scores at the maximum among true states, and keep their information.

        The scores of an empty level, such as an oscillator's top one, have tails that no sample
        shows. A regression on them is far off. The information errs on the safe side.
        """
        curvature = np.eye(len(scores.total))  # for what nothing determines
        for cell, columns in fitted.cells.items():
            roots = scores.roots[columns]
            of_state, prior = self._state_scores(fitted, cell, roots)
            if not isinstance(cell, str):
                prior = _boundary_curvature(self.basis, fitted.states[cell], of_state @ roots)
            curvature += _regressed(plain.take(columns, axis=1), of_state, prior)[1]
        total = scores.information @ np.linalg.solve(curvature, scores.gradient)
        shift = (total - scores.efficient @ scores.roots) / max(scores.shots, 1.0)
        efficient = scores.efficient + np.outer(shift, scores.roots)
        return scores._replace(efficient=efficient, total=total)

    def _state_scores(self, fitted: FittedEffects, cell: Cell, roots: Reals) -> tuple[Reals, Reals]:
        """Return the scores of a cell's state, and the information that its prior has."""
        effects = fitted.densities.effects.take(fitted.cells[cell], axis=1)
        chances = np.maximum(fitted.states[cell] @ effects, 1e-300)
        if isinstance(cell, str):
            reference = self.references[cell]
            directions = reference.failures
            prior = reference.prior_information(fitted.preparations[cell])
        else:
            directions = self.basis.traceless
            prior = np.zeros_like(directions)
        return directions @ effects * (roots / chances), prior

    def _cells(self, batch: Batch, is_usable: Flags) -> Iterator[tuple[Cell, Integers]]:
        """Each rotation has its own state, since labels or swept values may go in step with it."""
        is_open = is_usable.copy()
        for label in self.references:
            is_own = has_label(batch, [label]).repeat(self.per_record)
            is_open &= ~is_own
            if len(columns := np.flatnonzero(is_own & is_usable)):
                yield label, columns
        rotations = np.zeros(len(is_open))
        if 1 < self._rotations <= _MOST_ROTATIONS:
            rotations = batch.settings["rotation"].real.repeat(self.per_record)
        for rotation in range(int(rotations.max(initial=0)) + 1):
            if len(columns := np.flatnonzero(is_open & (rotations == rotation))):
                yield rotation, columns

    def _best_state(self, effects: Reals, weights: Reals) -> Reals:
        likelihood = exact(effects, weights, self.basis.dimension)
        state, _ = maximise(likelihood, np.zeros(self.basis.size), self._mixed, _BARRIER, _BARRIER)
        return with_full_rank(self.basis, state, 10 * likelihood.records)

    def _by_column(
        self, cells: Mapping[Cell, Integers], states: Mapping[Cell, Reals], count: int
    ) -> Reals:
        numbers = np.zeros(count, dtype=np.intp)
        for number, columns in enumerate(cells.values(), start=1):
            numbers[columns] = number
        table = np.array([self._mixed, *(states.get(cell, self._mixed) for cell in cells)])
        return np.ascontiguousarray(table.T).take(numbers, axis=1)


def _regressed(own: Reals, of_state: Reals, prior: Reals) -> tuple[Reals, Reals]:
    """Return what a regression on the state's scores leaves of `own`, and its information."""
    gram = of_state @ of_state.T + prior
    slopes = own @ of_state.T @ np.linalg.pinv(gram, rcond=1e-11, hermitian=True)
    left = own - slopes @ of_state
    return left, left @ left.T + slopes @ prior @ slopes.T


def _presses_on_boundary(of_state: Reals, roots: Reals) -> bool:
    """Tell whether the state's scores miss the mean zero by more than their spread explains."""
    gradient = of_state @ roots
    square = (
        gradient @ np.linalg.pinv(of_state @ of_state.T, rcond=1e-11, hermitian=True) @ gradient
    )
    return bool(square > chdtri(len(gradient) - 1, _PRESSING))


def _boundary_curvature(basis: Basis, state: Reals, gradient: Reals) -> Reals:
    """Return what positivity adds to the curvature, at a maximum with this traceless gradient."""
    multiplier = (gradient @ state) * basis.identity - gradient
    pressures, axes = np.linalg.eigh(basis.matrices(multiplier))
    pressure = axes * pressures.clip(0) @ dagger(axes)
    inverse = np.linalg.inv(basis.matrices(state))
    curvature = basis.superoperator(lambda a: pressure @ a @ inverse + inverse @ a @ pressure)
    return basis.traceless @ curvature @ basis.traceless


def _tame_glitches(scores: Reals, logs: Reals) -> None:
    """Shrink the scores of records that nothing explains. One would outweigh all in the gain."""
    if not len(usable := logs[np.isfinite(logs)]) or np.ptp(usable) < _GLITCH:
        return
    middle, upper = np.percentile(usable, [50, 84])
    is_glitch = logs < middle - 10 * (upper - middle) - _GLITCH
    if is_glitch.any():
        usual = np.sqrt((scores[:, ~is_glitch] ** 2).mean(axis=1, keepdims=True)) + 1e-300
        excess = np.abs(scores[:, is_glitch] / usual).max(axis=0)
        scores[:, is_glitch] /= np.maximum(excess, 1.0)
