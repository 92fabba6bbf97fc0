"""Gather neighbours that can be dealt with together, since many at once cost less than a few."""

from collections.abc import Callable, Iterable, Iterator
from typing import Generic, TypeVar

Item = TypeVar("Item")


def runs(
    items: Iterable[Item],
    follows: Callable[[Item, Item], bool],
    share: Callable[[Item], float] = lambda item: 0.0,
) -> Iterator[list[Item]]:
    """Give the items in order, in runs of those of which each `follows` the one before.

    A run also ends before the sum of its items' `share` would pass one.
    """
    run: list[Item] = []
    fullness = 0.0
    for item in items:
        own = share(item)
        if run and not (follows(run[-1], item) and fullness + own <= 1):
            yield run
            run = []
            fullness = 0.0
        run.append(item)
        fullness += own
    if run:
        yield run


class Waiting(Generic[Item]):
    """Items that wait until their sizes add up to more than a limit, or until they are needed."""

    def __init__(self, limit: int) -> None:
        self._limit = limit
        self._items: list[tuple[object, Item]] = []
        self._size = 0

    @property
    def is_full(self) -> bool:
        return self._size > self._limit

    def add(self, item: Item, *, form: object, size: int) -> None:
        """Only items of one `form` can be dealt with together."""
        self._items.append((form, item))
        self._size += size

    def take(self) -> list[list[Item]]:
        """Return all that wait, in order, in runs of one form."""
        alike = runs(self._items, lambda last, following: last[0] == following[0])
        taken = [[item for _, item in run] for run in alike]
        self._items = []
        self._size = 0
        return taken
