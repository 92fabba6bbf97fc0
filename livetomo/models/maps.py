"""Step maps K_{y,t}: the form in which physics leaves `models`.

Maps act on the real vectors of `Basis`. Steps that share their maps share a *stage*, and
`schedule` gives the stage of each step.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np

from livetomo.arrays import Integers, Reals


@dataclass(frozen=True)
class SignalMaps:
    """Maps mixed by a continuous sample: K_z = sum_a terms[a] He_a(z) / sqrt(a!).

    z is the sample in units of its noise, less `centres`. It has the density Tr K_z(rho) times
    the unit Gaussian.
    """

    schedule: Integers  # (steps,)
    terms: Reals  # (stages, terms, D, D)
    # (terms, channels): the multi-indices a, by rising order. The first is zero, and the first
    # order follows, channel by channel. With any a, every smaller one is there.
    orders: Integers
    centres: Reals  # (stages, channels)
    reach: Reals  # (channels,): the largest mean that z can have
    is_exact: bool  # if not, the series is cut off, and holds only for plausible z

    def unread(self, step: int) -> Reals:
        """Return the average of K_z over z."""
        average: Reals = self.terms[self.schedule[step], 0]
        return average

    def term(self, *channels: int) -> Reals:
        """Return, for each stage, the term whose multi-index counts these channels."""
        order = np.bincount(channels, minlength=self.orders.shape[1])
        return np.asarray(self.terms[:, (self.orders == order).all(axis=1)].sum(axis=1))

    @cached_property
    def recurrence(self) -> Integers:
        """Tell how each term's polynomial h follows from earlier ones, as rows (z, b, k, c).

        h[term] = (h[z] h[b] - sqrt(k) h[c]) / sqrt(k + 1), where z is a term of first order.
        """
        position = {tuple(order): term for term, order in enumerate(self.orders)}
        steps = np.eye(self.orders.shape[1], dtype=int)
        recurrence = np.zeros((len(self.orders), 4), dtype=np.int64)
        for term, order in enumerate(self.orders[1:], start=1):
            channel = np.argmax(order)
            lower = order - steps[channel]
            lowest = position.get(tuple(lower - steps[channel]), 0)
            recurrence[term] = 1 + channel, position[tuple(lower)], lower[channel], lowest
        return recurrence


@dataclass(frozen=True)
class OutcomeMaps:
    """Maps chosen by a sample that is an outcome's number."""

    schedule: Integers  # (steps,)
    matrices: Reals  # (stages, outcomes, D, D)

    def unread(self, step: int) -> Reals:
        """Return the sum of K_y over y."""
        total: Reals = self.matrices[self.schedule[step]].sum(axis=0)
        return total


@dataclass(frozen=True)
class CountMaps:
    """Maps of a diagonal state, probed by a Poisson stream of meters with two outcomes.

    A sample counts the meters found in each. At phase r, a meter gives the first with probability
    `fringe` @ (1, cos r, sin r) in each level. After each sample the state evolves.
    """

    phases: Reals  # (steps,)
    fringe: Reals  # (D, 3)
    mean_count: float
    evolution: Reals  # (D, D)

    def unread(self, step: int) -> Reals:
        """Return the sum of K_y over y: unread meters leave the populations alone."""
        return self.evolution


StepMaps: TypeAlias = SignalMaps | OutcomeMaps | CountMaps
