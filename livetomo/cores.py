"""Share work among the cores. Kernels release the GIL, so threads will do."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Item = TypeVar("Item")


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def share_out(work: Callable[[Item], object], items: Sequence[Item]) -> None:
    """Do the work for each item. Of several errors, the earliest item's is raised."""
    threads = max(1, min(core_count(), len(items), 8))

    def do_share(k: int) -> None:
        for item in items[k * len(items) // threads : (k + 1) * len(items) // threads]:
            work(item)

    # Threads for each call: ones that were kept would not survive a fork of the user's process.
    with ThreadPoolExecutor(threads) as helpers:
        others = helpers.map(do_share, range(1, threads))
        do_share(0)
        list(others)
