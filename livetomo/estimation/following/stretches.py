"""The past of the apparatus, in a bounded number of stretches of the run.

A stretch keeps the parameters at its start and their mean over its records, as a Gaussian function
of the parameters just after it. Two neighbours merge into one such function without any loss. Going
backwards from the present then gives every stretch's mean, in the light of all records.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np

from livetomo.core.arrays import Integers, Reals
from livetomo.estimation.following.walk import Link

MAX_STRETCHES = 48


class Piece(NamedTuple):
    """Some successive records that were filtered with the same parameters."""

    records: int
    applied: Reals
    follows_jump: bool = False


class Stretch(NamedTuple):
    """(parameters at the start, their mean) = offset + gain @ next + noise."""

    records: int
    applied: Reals  # the mean of what the records were filtered with
    follows_jump: bool
    offset: Reals
    gain: Reals
    noise: Reals

    @classmethod
    def of(cls, piece: Piece, link: Link) -> Self:
        twice = np.tile(link.offset, 2), np.tile(link.gain, (2, 1)), np.tile(link.noise, (2, 2))
        return cls(*piece, *twice)

    def merged(self, later: "Stretch") -> "Stretch":
        count = len(self.applied)
        records = self.records + later.records
        share = self.records / records
        kept = np.repeat([1.0, share], count)
        # How the merged stretch depends on the later one.
        through = np.zeros((2 * count, 2 * count))
        through[:, :count] = kept[:, None] * self.gain
        through[count:, count:] = (1 - share) * np.eye(count)
        return Stretch(
            records=records,
            applied=share * self.applied + (1 - share) * later.applied,
            follows_jump=self.follows_jump,
            offset=kept * self.offset + through @ later.offset,
            gain=through @ later.gain,
            noise=np.outer(kept, kept) * self.noise + through @ later.noise @ through.T,
        )


class Path(NamedTuple):
    """The p parameters in each of K stretches, given all records so far."""

    edges: Integers  # (K + 1,): the number of each stretch's first record, and of all
    changes: Reals  # (K, p)
    residuals: Reals  # (K, p): by how much those differ from what the records were filtered with
    errors: Reals  # (K, p, k): for one standard deviation of each of k independent errors

    @property
    def records(self) -> Integers:
        return np.diff(self.edges)

    @property
    def sigmas(self) -> Reals:
        return np.asarray(np.linalg.norm(self.errors, axis=-1))


def with_block(past: Sequence[Stretch], pieces: Sequence[Piece], link: Link) -> list[Stretch]:
    """Add a block's pieces, which share their true parameters. `link` ties those to the next."""
    links = [Link.same(len(link.offset))] * (len(pieces) - 1) + [link]
    stretches = [*past, *map(Stretch.of, pieces, links)]
    while len(stretches) > MAX_STRETCHES:
        pairs = pairwise(stretches)
        sizes = [(later.follows_jump, earlier.records + later.records) for earlier, later in pairs]
        first = sizes.index(min(sizes))
        stretches[first : first + 2] = [stretches[first].merged(stretches[first + 1])]
    return stretches


def smoothed(stretches: Sequence[Stretch], mean: Reals, covariance: Reals) -> Path:
    """Go back from the `mean` and `covariance` of the parameters after the last stretch."""
    count = len(mean)
    own_errors = square_roots(np.array([stretch.noise for stretch in stretches]))
    changes = np.empty((len(stretches), count))
    errors = np.zeros((len(stretches), count, count * (2 * len(stretches) + 1)))
    later = square_roots(covariance)
    for k in reversed(range(len(stretches))):
        mean, changes[k] = np.split(stretches[k].offset + stretches[k].gain @ mean, 2)
        both = np.hstack([stretches[k].gain @ later, own_errors[k]])
        later = both[:count]
        errors[k, :, : both.shape[1]] = both[count:]
    edges = np.cumsum([0, *(stretch.records for stretch in stretches)])
    applied = np.array([stretch.applied for stretch in stretches])
    is_used = np.abs(errors).max(axis=(0, 1)) > 1e-6 * np.abs(errors).max()
    return Path(edges, changes, changes - applied, errors[..., is_used])


def square_roots(covariances: Reals) -> Reals:
    """Return the symmetric F with F F = covariance."""
    variances, axes = np.linalg.eigh(covariances)
    roots = np.sqrt(np.maximum(variances, 0.0))
    return np.asarray((axes * roots[..., None, :]) @ axes.swapaxes(-1, -2))


def overlaps(edges: Reals | Integers, other_edges: Reals | Integers) -> Reals:
    """Return (intervals, other intervals): the share of each that lies in each of the others."""
    shared = np.minimum.outer(edges[1:], other_edges[1:])
    shared = shared - np.maximum.outer(edges[:-1], other_edges[:-1])
    shared = np.maximum(shared, 0.0)
    return np.asarray(shared / np.maximum(shared.sum(axis=1, keepdims=True), 1e-300))
