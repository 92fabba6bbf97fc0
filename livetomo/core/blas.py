"""Keep BLAS to one thread while livetomo works, and leave the caller's setting as it was.

The matrices are small, so more threads would only spin, on cores that the filter needs.
"""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import scipy.linalg  # noqa: F401  (it has a BLAS of its own, which must be loaded to be found)
from threadpoolctl import ThreadpoolController


class _Limit:
    """The setting is the process's, so the first thread in sets it and the last restores it."""

    def __init__(self) -> None:
        self._blas = ThreadpoolController().select(user_api="blas")
        self._lock = threading.Lock()
        self._users = 0
        self._limited = ExitStack()

    def enter(self) -> None:
        with self._lock:
            if not self._users:
                self._limited.enter_context(self._blas.limit(limits=1))
            self._users += 1

    def leave(self) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._limited.close()


_LIMIT = _Limit()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """It serves as a decorator too."""
    _LIMIT.enter()
    try:
        yield
    finally:
        _LIMIT.leave()
