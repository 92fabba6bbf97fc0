"""Share work among the cores. Kernels release the GIL, so threads will do."""

import ctypes
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache
from typing import TypeVar

from livetomo.core.errors import ConfigError

Item = TypeVar("Item")
Result = TypeVar("Result")

_MAX_THREADS = 8
_NICENESS = 10
_BELOW_NORMAL_PRIORITY = 0x4000


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def thread_count() -> int:
    """Return how many threads may share one job: LIVETOMO_THREADS, or else one for each core."""
    if asked := os.environ.get("LIVETOMO_THREADS"):
        if not (asked.isdecimal() and 1 <= int(asked) <= _MAX_THREADS):
            raise ConfigError(
                f"LIVETOMO_THREADS must be 1 to {_MAX_THREADS}, but is {asked!r:.40}."
            )
        return int(asked)
    return min(core_count(), _MAX_THREADS)


def give_way() -> None:
    """Lower this process's priority."""
    if sys.platform == "win32":
        own = ctypes.c_void_p(-1)
        ctypes.windll.kernel32.SetPriorityClass(own, _BELOW_NORMAL_PRIORITY)
    else:
        os.nice(_NICENESS)


@cache
def _helpers(process: int) -> ThreadPoolExecutor:
    """One pool for each process, since threads do not survive a fork."""
    return ThreadPoolExecutor(_MAX_THREADS - 1, "livetomo-helper")


def share_out(
    work: Callable[[Item], Result], items: Sequence[Item], threads: int
) -> Iterator[Result]:
    """As `map`, with so many items at work at a time.

    The caller's thread is one of them. It takes back any item that no helper has begun.
    """
    for first in range(0, len(items), threads):
        own, *others = items[first : first + threads]
        offers = [_offer(work, item) for item in others]
        yield work(own)
        for item, offer in zip(others, offers, strict=True):
            yield work(item) if offer.cancel() else offer.result()


def _offer(work: Callable[[Item], Result], item: Item) -> Future[Result]:
    try:
        return _helpers(os.getpid()).submit(work, item)
    except RuntimeError:  # no pool takes work once the main thread has ended
        return Future()
