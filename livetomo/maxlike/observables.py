"""The observables that an estimate reports, in the forms that its tubes need."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from livetomo.core.arrays import Reals
from livetomo.core.basis import Basis
from livetomo.maxlike.functions import Observable, StateFunction, linear_vectors


class Observables:
    """Some named operators and functions of the state, in a fixed order."""

    def __init__(self, basis: Basis, by_name: Mapping[str, Observable]) -> None:
        self.basis = basis
        self.by_name = by_name
        self.names = list(by_name)
        self.functions = {k: f for k, f in by_name.items() if isinstance(f, StateFunction)}
        self.operators = {k: a for k, a in by_name.items() if not isinstance(a, StateFunction)}

    @cached_property
    def vectors(self) -> dict[str, Reals]:
        """The vector of each operator."""
        return linear_vectors(self.basis, self.operators)

    @cached_property
    def ends(self) -> Reals:
        """The least and the greatest value that each can have, as (2, observables)."""
        ends = np.empty((2, len(self.names)))
        for k, observable in enumerate(self.by_name.values()):
            if isinstance(observable, StateFunction):
                ends[:, k] = observable.ends
            else:
                ends[:, k] = np.linalg.eigvalsh(observable)[[0, -1]]
        return ends
