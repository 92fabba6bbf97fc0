"""The analysis that a run shows, and the one that is getting ready to take its place."""

import threading
from collections import deque
from collections.abc import Callable
from pathlib import Path

from livetomo.client.status import MessageLog
from livetomo.config.sources import ConfigSource
from livetomo.logger.messages import Attention, Head, Settled
from livetomo.logger.recorder.supervisor import Supervisor
from livetomo.runs.writer import RunWriter

_KEPT_REQUESTS = 8


class Analyses:
    """A config that is applied gets an analyser of its own, and the old one rests meanwhile.

    Only once the new one has caught up does the run change. If it fails, the old one goes on.
    """

    def __init__(
        self,
        first: Supervisor,
        folder: Path,
        writer: RunWriter,
        log: MessageLog,
        supervise: Callable[[Settled], Supervisor],
    ) -> None:
        self.current = first
        self.successor: Supervisor | None = None
        self.applied: dict[str, str] = {}  # the latest requests, and why any failed
        self._folder = folder
        self._writer = writer
        self._log = log
        self._supervise = supervise
        self._requests: deque[tuple[str, ConfigSource]] = deque()
        self._told: dict[type, object] = {}
        self._telling = threading.Lock()  # an older head must not overtake a newer one

    @property
    def is_applying(self) -> bool:
        return bool(self._requests)

    @property
    def is_over(self) -> bool:
        """Whether nothing more will come of them."""
        return not self._requests and bool(self.current.is_done or self.current.failure)

    def apply(self, request: str, source: ConfigSource) -> None:
        """It may be called from any thread."""
        self._requests.append((request, source))

    def tell(self, message: Head | Attention) -> None:
        """It may be called from any thread."""
        with self._telling:
            self._told[type(message)] = message
            (self.successor or self.current).tell(message)

    def tend(self, hand_over: Callable[[Supervisor], None], *, is_ending: bool) -> None:
        """`hand_over` is called with a successor, just before it becomes the current one."""
        self.current.tend(is_awaited=is_ending)
        if self._requests and self.successor is None:
            source = self._requests[0][1]
            self._log.say(f"Applying {source.name} to the stored records.")
            choice = Settled(source, self.current.goal, self.current.chosen.source)
            self._turn_to(self._supervise(choice))
        if (successor := self.successor) is None:
            return
        successor.tend(is_awaited=True)
        if successor.has_chosen and not successor.has_begun:
            ledger = self._writer.ledger
            epoch = ledger.counts["mark"]
            successor.begin(self._folder, self._writer.head, ledger.stored, epoch, [])
        if successor.failure:
            self._log.say(fault := f"The run keeps its config. {successor.failure}")
            self._settle(fault)
        elif successor.has_caught_up:
            if successor.chosen.shares_history:
                kept = [point for point in self.current.history if point.epoch < successor.since]
                successor.history[:0] = kept
            hand_over(successor)
            self.current.close()
            self.current = successor
            self._settle("")

    def close(self) -> None:
        self.current.close()
        if self.successor:
            self.successor.close()

    def _settle(self, fault: str) -> None:
        request = self._requests[0][0]
        self.applied = dict([*self.applied.items(), (request, fault)][-_KEPT_REQUESTS:])
        self._turn_to(None)
        self._requests.popleft()

    def _turn_to(self, successor: Supervisor | None) -> None:
        with self._telling:
            self.successor = successor
            for message in self._told.values():
                (successor or self.current).tell(message)
