"""Gather neighbours that can be dealt with together, since many at once cost less than a few."""

from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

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
