"""A pool is what is kept of the records that share one state.

Each sort of pool has a package of its own, `effects` and `counts`, which implements these classes.
The partition knows no more of a pool than is written here.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Generic, Self, TypeVar

from livetomo.config.loading import Config
from livetomo.core.arrays import Complexes, Flags, Integers, Reals
from livetomo.core.batch import Batch
from livetomo.estimation.following.block import Released
from livetomo.estimation.following.follower import Follower
from livetomo.estimation.perturbations import Perturbations
from livetomo.maxlike.observables import Observables


class Terms(ABC):
    """Some records as terms of the log-likelihood, in the form that a pool takes."""

    @abstractmethod
    def __len__(self) -> int:
        """Return the number of records."""

    @abstractmethod
    def __getitem__(self, records: slice | Integers) -> Self: ...

    @property
    @abstractmethod
    def width(self) -> int:
        """The numbers that one record takes."""

    @classmethod
    @abstractmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        """Concatenate parts of one `width`, into memory of their own."""

    @abstractmethod
    def at(self, time: int) -> Self:
        """Return the terms of one start time."""

    def copy(self) -> Self:
        return self.join([self])


T = TypeVar("T", bound=Terms)


class Pool(ABC, Generic[T]):
    """The likelihood of any number of records, in bounded memory."""

    records: int

    @abstractmethod
    def add(self, terms: T) -> None: ...

    @abstractmethod
    def absorb(self, later: Self) -> None:
        """Take in all that another pool holds."""


class Chunk(ABC):
    """Some records of a batch, after the filter."""

    batch: Batch
    usable: Flags
    first = 0  # the number of its first record in the run, if the apparatus is followed
    are_means = False  # of many shots each
    # Of the records that are not usable: how many failed a herald, and how many have a known cause.
    unheralded = 0
    faults: Mapping[str, int] = {}

    def numbers(self, rows: Integers) -> Integers:
        """Return those of some records in the run. Means are not followed, and get none apart."""
        return self.first + rows * (not self.are_means)

    @abstractmethod
    def terms(self, chosen: Flags) -> Terms:
        """Return the terms of the `chosen` records, which must be usable."""


class Tallies(ABC):
    """What is kept beside a group's pool, where the likelihood alone cannot check the model."""

    @abstractmethod
    def add(self, chunk: Any, chosen: Flags) -> None: ...

    @abstractmethod
    def absorb(self, later: Self) -> None: ...

    @abstractmethod
    def averages(self, observables: dict[str, Reals]) -> dict[str, Reals] | None:
        """Return the signal's plain mean at each start time, for observables that it reads."""


class PointHistory(ABC, Generic[T]):
    """What is kept of the order in which each sweep point's records came, to see a drift."""

    @abstractmethod
    def add(self, points: Integers, settings: Complexes, terms: T) -> None:
        """Take in records that are sorted by point. `settings` has a key for each one's choices."""

    @abstractmethod
    def absorb(self, later: Self, points: Integers) -> None:
        """Take in another history. `points` are our numbers of its points, or -1."""


class Pooling(ABC):
    """How one model's records are pooled: its filter, its new pools, and the limits on them."""

    most_points: int  # of a sweep
    most_blocks: int  # of time
    shortest_block: int  # in records

    def __init__(self, config: Config) -> None:
        self.config = config
        self.observables = Observables(config.model.basis, config.observables)
        self.perturbations = Perturbations.of(config)
        self.follower = Follower(config, self.perturbations) if config.following.tracked else None

    @abstractmethod
    def chunks(self, records: Released, whole: Any | None) -> Iterator[Chunk]:
        """Filter any number of records that `Model.screen` has passed, a chunk at a time.

        Given the pool of the `whole`, other cores may do some of that pool's work too.
        """

    @abstractmethod
    def pool(self) -> Pool[Any]:
        """Return an empty pool for a group, at all start times."""

    def point_pool(self, number: int) -> Pool[Any]:
        """Return an empty pool for a sweep's point, at the focus."""
        return self.pool()

    def block_pool(self, whole: Any) -> Pool[Any]:
        """Return an empty pool for a block of time of the pool `whole`, at the focus."""
        return self.pool()

    def tallies(self) -> Tallies | None:
        return None

    @abstractmethod
    def point_history(self) -> PointHistory[Any]: ...

    def shared(self) -> list[object]:
        """Return the parts of the model that a partition refers to, and that are never copied."""
        return [self]
