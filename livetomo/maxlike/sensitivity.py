"""How the maximum answers changes of the effects, from a bounded sample of them.

The sample is drawn by priority (Duffield, Lund and Thorup): an effect that changes much is likelier
to be kept, and its weight makes up for that. It does not depend on how the records were batched.
"""

from typing import NamedTuple

import numpy as np

from livetomo.core.arrays import Array, Integers, Reals
from livetomo.core.basis import Basis
from livetomo.maxlike.likelihood import exact
from livetomo.maxlike.solver import maxlike, with_full_rank
from livetomo.maxlike.systematics import free_axes

_NUMBERS = 400_000  # in the sampled effects
_FEWEST = 1000
_MOST = 20_000
_FOR_OTHER_STATES = 4000
_SMALL_CHANGE = 0.003  # of an effect; those that change less are all about as likely to be kept


class _Columns(NamedTuple):
    """The last axis runs over the effects."""

    effects: Reals  # (start times, D, n)
    changes: Array  # (start times, changes, D, n)
    weights: Reals
    numbers: Array  # of their records in the run
    sizes: Reals
    priorities: Reals


class Sensitivity:
    def __init__(self, basis: Basis, times: int) -> None:
        self._basis = basis
        self._capacity = min(max(_NUMBERS // (times * basis.size), _FEWEST), _MOST)
        self._parts: list[_Columns] = []
        self._threshold = 0.0  # the highest priority that was dropped
        self._columns = 0

    def add(self, effects: Reals, changes: Reals, weights: Reals, numbers: Integers) -> None:
        """Take in effects (start times, D, n) with their changes (start times, changes, D, n)."""
        columns = self._columns + 1 + np.arange(len(weights))
        self._columns += len(weights)
        lengths = np.sqrt(np.einsum("tkdn,tkdn->n", changes, changes) / len(changes))
        sizes = weights * (_SMALL_CHANGE + lengths)
        # Multiples of an irrational number stand in for random ones.
        priorities = sizes / (columns * 2**0.5 % 1)
        single = changes.astype(np.float32)
        self._enter(_Columns(effects, single, weights, numbers, sizes, priorities))

    def absorb(self, other: "Sensitivity") -> None:
        self._threshold = max(self._threshold, other._threshold)
        self._columns += other._columns
        for part in other._parts:
            self._enter(part)

    def gradient_shifts(self, maxima: Reals, records: float, rows: slice) -> Reals:
        """Return how some changes move the gradient of `records`, as (start times, changes, D)."""
        effects, changes, weights = self._sample(rows)
        total = max(weights.sum(), 1e-300)
        # Of full rank, since a record may be impossible in a pure state.
        states = with_full_rank(self._basis, maxima, total)
        return _gradient_shifts(states, effects, changes, weights) * records / total

    def gradient_shifts_between(
        self, maxima: Reals, rows: slice, edges: Integers
    ) -> tuple[Reals, Reals]:
        """Return the sample's shifts (start times, parts, changes, D), and each part's weight.

        The parts lie between `edges`, which are numbers of records. Those must have come in order.
        """
        effects, changes, weights = self._sample(rows)
        states = with_full_rank(self._basis, maxima, weights.sum())
        firsts = np.searchsorted(self._parts[0].numbers, edges)
        parts = list(map(slice, firsts, firsts[1:]))
        shifts = [
            _gradient_shifts(states, effects[..., part], changes[..., part], weights[part])
            for part in parts
        ]
        return np.stack(shifts, axis=1), np.array([weights[part].sum() for part in parts])

    def shifts_elsewhere(self, time: int, maximum: Reals, states: Reals) -> Reals:
        """Return how each change moves the maximum of many records in `states`: (states, k, D).

        The sample came from `maximum`, and is weighted anew for each state. Near a pure state, rare
        records rule both the gradient's change and the curvature. So both come from this sample.
        """
        effects, changes, weights = self._sample(slice(None))
        picked = np.random.default_rng(0).permutation(len(weights))[:_FOR_OTHER_STATES]
        effects = effects[time][:, picked]
        changes = changes[time][..., picked]
        weights = weights[picked]
        weights = weights / (with_full_rank(self._basis, maximum, 100) @ effects)
        chances = with_full_rank(self._basis, states, 100) @ effects
        shifts = [
            change @ weights - (states @ change * weights / chances) @ effects.T
            for change in changes
        ]
        axes = free_axes(self._basis, _curvatures(effects, weights / chances))
        return np.asarray(np.stack(shifts, axis=1) @ axes @ axes.swapaxes(1, 2))

    def shifts(self, maxima: Reals, rows: slice) -> Reals:
        """Return how the maximum moves if some changes are made in full: (times, changes, D)."""
        effects, changes, weights = self._sample(rows)
        shifts = np.zeros(changes.shape[:3])
        for time, start in enumerate(
            with_full_rank(self._basis, maxima, 100) if changes.size else ()
        ):
            plain, *moved = (
                maxlike(exact(each, weights, self._basis.dimension), start)
                for each in (effects[time], *(effects[time] + changes[time]))
            )
            shifts[time] = np.array(moved) - plain
        return shifts

    @property
    def is_empty(self) -> bool:
        return not self._parts

    def _sample(self, rows: slice) -> tuple[Reals, Array, Reals]:
        self._prune()
        ((effects, changes, weights, _, sizes, _),) = self._parts
        return effects, changes[:, rows], weights * np.maximum(self._threshold / sizes, 1)

    def _enter(self, columns: _Columns) -> None:
        if (is_kept := columns.priorities > self._threshold).any():
            self._parts.append(_only(columns, is_kept))
        if sum(len(part.weights) for part in self._parts) > 1.5 * self._capacity:
            self._prune()

    def _prune(self) -> None:
        if len(self._parts) > 1:
            joined = (np.concatenate(each, axis=-1) for each in zip(*self._parts, strict=True))
            self._parts = [_Columns(*joined)]
        priorities = self._parts[0].priorities
        if len(priorities) > self._capacity:
            dropped = np.partition(priorities, -self._capacity - 1)[-self._capacity - 1]
            self._threshold = max(self._threshold, float(dropped))
        if priorities.min() <= self._threshold:
            self._parts = [_only(self._parts[0], priorities > self._threshold)]


def _gradient_shifts(states: Reals, effects: Reals, changes: Array, weights: Reals) -> Reals:
    """Return the change of sum_n w_n E_n / Tr(rho E_n), as (start times, changes, D)."""
    inverse = 1 / (states[:, None] @ effects)
    gains = (states[:, None, None].astype(np.float32) @ changes)[:, :, 0] * inverse
    direct = changes @ (weights * inverse)[..., None].astype(np.float32)
    through = (gains * weights * inverse) @ effects.swapaxes(1, 2)
    return np.asarray(direct[..., 0] - through)


def _curvatures(effects: Reals, weights: Reals) -> Reals:
    """Return sum_n w_n E_n E_n^T for each row of weights, in the order that takes less memory."""
    size = len(effects)
    if len(weights) < size:
        return np.asarray(effects * weights[:, None] @ effects.T)
    products = (effects[:, None] * effects).reshape(size * size, -1)
    return np.asarray((weights @ products.T).reshape(-1, size, size))


def _only(columns: _Columns, chosen: Array) -> _Columns:
    return _Columns(*(np.compress(chosen, each, axis=-1) for each in columns))
