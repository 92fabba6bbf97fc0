"""Drive an engine in the test's own thread, by a clock that the test sets."""

import contextlib
from pathlib import Path

from livetomo import Publisher
from livetomo.core.clock import Clock
from livetomo.engine.engine import Engine
from livetomo.engine.opening import Options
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
    """A sender, and an engine that logs it to the folder "run"."""

    def __init__(self, config, **options):
        super().__init__()
        self.clock = SetClock()
        self.publisher = self.enter_context(Publisher("*", close_timeout=0))
        options = Options(connect=[self.publisher.address], out=Path("run"), **options)
        self.engine = self.enter_context(Engine(config, options, self.clock))

    def store(self, records, **keywords):
        """Send records, and have them stored but not analysed."""
        self.publisher.send(records, **keywords)
        until(lambda: self.engine.receive() or self.status.accounted == self.publisher.sent)

    def wait(self, seconds):
        """Let time pass, in which nothing is analysed."""
        self.clock.now += seconds
        self.engine.receive()

    def analyse_until(self, condition):
        """Each turn takes a second."""

        def turn():
            self.clock.now += 1
            self.engine.analyse()
            return condition()

        until(turn)

    @property
    def status(self):
        return self.engine.status()

    @property
    def said(self):
        return " ".join([*(text for *_, text in self.status.messages), self.status.error])
