"""Scores from each qubit's own channel, for a register. No state of the whole is fitted.

A qubit's value has three *tests*: where the blob of each level lies, and how wide both are. Two
more ask whether the blobs have moved across the line between them. Each test has the mean zero in
either level, and so in every state, whatever the crosstalk. Their means u change by G for a change
of the parameters. With their covariance J, a record's efficient score is -G' J^-1 u.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import expit

from livetomo.config.apparatus import Tuner
from livetomo.core.arrays import Flags, Integers, Reals
from livetomo.core.batch import Batch, has_label
from livetomo.estimation.following.references import Preparations
from livetomo.estimation.following.scores import Cell, Probes, Scorer, Scores
from livetomo.measurement.channels import Channels, channelled
from livetomo.measurement.electronics import Retuning

_REACH = 3.5  # noise widths, beyond which a shot counts as no further out
_FAILURES = 0.05  # of a qubit's preparation, in a reference
_PLAIN_SHOTS = 200  # as so many count the tests' being independent, against what the records show
_RIDGE = 1e-9
_RAREST = 1e-9  # mass of a cell, in the likelihood


@dataclass(frozen=True)
class FittedChannels:
    """See `Fitted`. Its likelihood takes the qubits as independent, and serves to find jumps."""

    batch: Batch
    channels: Channels
    values: Reals  # (qubits, n)
    across: Reals  # (qubits, 0 or 1, n)
    is_usable: Flags
    known: Reals  # (qubits, n): the chance of the bit 1 in a reference, and else NaN
    populations: Reals  # of each qubit's level 1
    widths: Reals  # (qubits, 0 or 1, 1), of what lies across

    @property
    def states(self) -> Mapping[Cell, Reals]:
        return {0: self.populations, 1: self.widths}

    @property
    def preparations(self) -> Preparations:
        return {}

    @cached_property
    def logs(self) -> Reals:
        grid, masses = self.channels.grid, self.channels.masses
        chances = np.where(np.isnan(self.known), self.populations[:, None], self.known)
        logs = np.full(len(self.batch), self.channels.log_jacobian)
        for values, own_grid, laws, chance in zip(self.values, grid, masses, chances, strict=True):
            low, high = (np.interp(values, own_grid[1:-1], law[1:-1], 0, 0) for law in laws)
            logs += np.log(low + chance * (high - low) + _RAREST)
        distances = np.abs(self.across / self.widths)
        near = np.minimum(distances, _REACH)
        logs -= (near * (distances - near / 2) + np.log(self.widths)).sum(axis=(0, 1))
        return np.where(self.is_usable, logs, np.nan)

    @property
    def log_likelihood(self) -> float:
        return float(np.nansum(self.logs))

    @property
    def readings(self) -> Reals:
        return _shares(self.channels, self.values) - 0.5


class ChannelScorer(Scorer):
    """References serve to show both levels, and to tell them apart after a jump."""

    def __init__(self, tuner: Tuner) -> None:
        super().__init__(tuner)
        register = channelled(tuner.config.model)
        self.state_size = 2 * len(register.channels().forms)
        self._references = {
            label: _FAILURES + (1 - 2 * _FAILURES) * register.chances_of_ones(state)
            for label, state in tuner.config.following.references.items()
        }

    def fit(self, batch: Batch, changes: Reals, preparations: Preparations) -> FittedChannels:
        return self._fit(batch, changes, {})

    def log_densities(self, batch: Batch, changes: Reals, states: Mapping[Cell, Reals]) -> Reals:
        return self._fit(batch, changes, states).logs

    def guesses_after_jump(self, batch: Batch, changes: Reals) -> list[Retuning]:
        return channelled(self.tuner.model(changes)).guesses_by_qubit(batch, self._known(batch))

    def _known(self, batch: Batch) -> Reals:
        known = np.full((self.state_size // 2, len(batch)), np.nan)
        for label, by_basis in self._references.items():
            is_own = has_label(batch, [label])
            known[:, is_own] = by_basis[batch.settings["basis"][is_own].real.astype(int)].T
        return known

    def _fit(self, batch: Batch, changes: Reals, states: Mapping[Cell, Reals]) -> FittedChannels:
        channels = channelled(self.tuner.model(changes)).channels()
        with np.errstate(all="ignore"):
            numbers = channels.numbers(batch.records)
        is_usable = np.asarray(np.isfinite(numbers).all(axis=(0, 1)))
        numbers[..., ~is_usable] = 0.0
        values, across = numbers[:, 0], numbers[:, 1:]
        states = states or {
            0: _populations(channels, values[:, is_usable]),
            1: _widths(channels, across[..., is_usable]),
        }
        known = self._known(batch)
        return FittedChannels(
            batch, channels, values, across, is_usable, known, states[0], states[1]
        )

    def scores(self, fitted: FittedChannels, probes: Probes) -> Scores:
        tests = _Tests(fitted)
        roots = fitted.is_usable.astype(float)
        shots = roots.sum()
        each = tests.of_records() * roots
        slopes, of_populations = tests.slopes(probes)

        # Qubits share noise, so their tests are correlated. The sizes stay those of the model.
        totals = each.sum(axis=1)
        scatter = each @ each.T - np.outer(totals, totals) / max(shots, 1.0)
        scatter += _PLAIN_SHOTS * np.eye(len(scatter))
        correlation = scatter / np.sqrt(np.outer(np.diag(scatter), np.diag(scatter)))
        weights = -np.linalg.solve(correlation, slopes.T).T
        information = -shots * weights @ slopes.T
        known = information + shots * of_populations @ of_populations.T
        total = weights @ totals
        return Scores(weights @ each, roots, total, information, total, known)


class _Tests:
    """The tests of some records, as tables over the grid. Each has the variance one."""

    def __init__(self, fitted: FittedChannels) -> None:
        self._fitted = fitted
        channels = fitted.channels
        self._levels = np.stack([1 - fitted.populations, fitted.populations], axis=1)[:, None]
        self._law = self._levels @ channels.masses  # (qubits, 1, cells)
        ones = _shares(channels, channels.grid)
        shares = np.stack([1 - ones, ones], axis=1)
        gaps = (channels.grid[:, None] - channels.centres[..., None]) / channels.widths[
            :, None, None
        ]
        gaps = gaps.clip(-_REACH, _REACH)
        along = np.hstack([shares * gaps, (shares * gaps**2).sum(axis=1, keepdims=True)])
        means = np.linalg.solve(_inner(channels.masses, shares), _inner(channels.masses, along))
        self._along = self._whitened(along - means.swapaxes(1, 2) @ shares)
        self._across = self._whitened(shares)  # each times how far across a shot lies
        self._ones = self._whitened(shares[:, 1:] - _inner(shares[:, 1:], self._law))

    def _whitened(self, tables: Reals) -> Reals:
        covariances = _inner(tables * self._law, tables) + _RIDGE * np.eye(tables.shape[1])
        return np.linalg.inv(np.linalg.cholesky(covariances)) @ tables

    def of_records(self) -> Reals:
        """Return (tests, n)."""
        fitted = self._fitted
        cells = _cells(fitted.channels, fitted.values)
        across = (fitted.across / fitted.widths).clip(-_REACH, _REACH)
        tests = [table.take(own, axis=1) for table, own in zip(self._along, cells, strict=True)]
        for table, own, distances in zip(self._across, cells, across, strict=True):
            tests += [table.take(own, axis=1) * each for each in distances]
        return np.vstack(tests)

    def slopes(self, probes: Probes) -> tuple[Reals, Reals]:
        """Return G as (parameters, tests), and the same for the estimates of the populations."""
        channels = self._fitted.channels
        probed = [channelled(model).channels() for model in probes.models]
        forms = channels.in_values(np.array([each.forms - channels.forms for each in probed]))
        forms = np.tensordot(probes.differences, forms, axes=1)
        laws = np.array([self._levels @ (each.masses - channels.masses) for each in probed])
        laws = np.tensordot(probes.differences, laws, axes=1)

        # How far the numbers of a shot move, given its own qubit's value.
        means = _inner(self._law, channels.grid[:, None])[:, 0, 0]
        own = np.einsum("pqcq->pqc", forms[..., 1:])[..., None]
        moves = (forms @ np.append(1.0, means))[..., None] + own * (channels.grid.T - means).T[
            :, None
        ]
        moves *= self._law

        steps = (channels.grid[:, 1] - channels.grid[:, 0])[:, None, None]
        along, ones = (
            _inner(np.gradient(tables, axis=-1) / steps, moves[:, :, :1]) - _inner(tables, laws)
            for tables in (self._along, self._ones)
        )
        across = _inner(self._across, moves[:, :, 1:] / self._fitted.widths)
        count = len(forms)
        slopes = np.hstack([along.reshape(count, -1), across.reshape(count, -1)])
        return slopes, ones.reshape(count, -1)


def _inner(a: Reals, b: Reals) -> Reals:
    return np.asarray(a @ b.swapaxes(-1, -2))


def _shares(channels: Channels, values: Reals) -> Reals:
    """Return about the chance of the level 1, were both levels equally common."""
    low, high = channels.centres.T[..., None]
    return np.asarray(
        expit((values - (low + high) / 2) * (high - low) / channels.widths[:, None] ** 2)
    )


def _cells(channels: Channels, values: Reals) -> Integers:
    first, second = channels.grid.T[:2, :, None]
    places = (values - first) / (second - first) + 0.5
    return np.asarray(places.clip(0, channels.grid.shape[1] - 1).astype(np.intp))


def _populations(channels: Channels, values: Reals) -> Reals:
    """A level that has had no shot is taken to be merely rare."""
    table = _shares(channels, channels.grid)
    low, high = _inner(channels.masses, table[:, None])[..., 0].T
    count = values.shape[1]
    mean = np.take_along_axis(table, _cells(channels, values), axis=1).sum(axis=1) / max(count, 1)
    least = 1 / (2 * count + 2)
    return np.asarray(((mean - low) / (high - low)).clip(least, 1 - least))


def _widths(channels: Channels, across: Reals) -> Reals:
    """Return the root mean squares, with glitches held in."""
    sizes = np.abs(across)
    count = max(sizes.shape[-1], 1)
    least = 0.01 * channels.widths[:, None, None]
    usual = np.median(sizes[..., :: count // 500 + 1], axis=-1, keepdims=True) if sizes.size else 0
    squares = np.minimum(sizes, 1.5 * _REACH * usual + least) ** 2
    return np.asarray(np.sqrt(squares.sum(axis=-1, keepdims=True) / count) + least)
