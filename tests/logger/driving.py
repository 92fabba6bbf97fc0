"""Drive a recorder in the test's own thread, by a clock that the test sets."""

import contextlib
from pathlib import Path

from livetomo import Publisher
from livetomo.core.clock import Clock
from livetomo.logger.recorder.options import Options
from livetomo.logger.recorder.recorder import Recorder
from livetomo.logger.worker import Patience
from tests.support import until

PART_SECONDS = 601  # after which the logger begins another journal


class SetClock(Clock):
    """It stands still until the test adds to `now`, and no work takes any time."""

    now = 1.8e9

    def date(self):
        return self.now

    def elapsed(self):
        return self.now

    def worked(self):
        return 0.0


class Bench(contextlib.ExitStack):
    """A sender, and a recorder that logs it to the folder "run". Its analyser is a real one."""

    def __init__(self, config="qubit.toml", patience=None, **options):
        super().__init__()
        self.clock = SetClock()
        self.publisher = self.enter_context(Publisher("*", close_timeout=0))
        options = Options(
            config=config, connect=[self.publisher.address], out=Path("run"), **options
        )
        self.recorder = self.enter_context(Recorder(options, self.clock, patience or Patience()))

    def store(self, records, **keywords):
        """Send records, and have them stored."""
        before = self.status.accounted
        self.publisher.send(records, **keywords)
        until(lambda: self.recorder.receive() or self.status.accounted == before + len(records))

    def wait(self, seconds):
        """Let time pass."""
        self.clock.now += seconds
        self.recorder.receive()

    def tend_until(self, condition):
        """Each turn takes a second."""

        def turn():
            self.clock.now += 1
            self.recorder.tend()
            return condition()

        until(turn)

    def analyse_all(self):
        """No time passes."""
        until(
            lambda: (
                self.recorder.tend() or not (self.status.backlog or self.status.phase == "starting")
            )
        )

    @property
    def status(self):
        return self.recorder.status()

    @property
    def said(self):
        return " ".join([*(text for *_, text in self.status.messages), self.status.error])
