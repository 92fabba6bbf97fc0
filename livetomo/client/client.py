"""Give any script the live estimate of a running logger."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from livetomo.client.feeds import Feed, LiveFeed, StoredFeed, open_feed
from livetomo.client.status import Status
from livetomo.config.loading import ConfigLike, load_config
from livetomo.config.rewriting import as_source
from livetomo.core.errors import LivetomoError, StreamError
from livetomo.results.answers import Advice
from livetomo.results.estimate import Estimate
from livetomo.stream.keys import ClientKeys, KeyFile

if TYPE_CHECKING:  # a viewer need not load the readers that a sender has
    from livetomo.sending.publisher import Publisher

_POLL_SECONDS = 0.01


class WaitTimeoutError(LivetomoError, TimeoutError):
    """What was waited for did not happen in time."""


class Client:
    """Reads and steers a running logger, from any script. Use it from one thread.

    Args:
        target: The run's folder, or the logger's status address. Given the folder, a client also
            answers once the logger has ended, so prefer that.
        timeout: Seconds without an answer after which a call fails.
        key: Your .key_secret file, if the logger asks for keys.
        server_key: The logger's .key file.

    Example:
        >>> with livetomo.Client("run1") as client:
        ...     client.estimate().records
        2000
    """

    def __init__(
        self,
        target: str | Path,
        *,
        timeout: float = 10.0,
        key: KeyFile | None = None,
        server_key: KeyFile | None = None,
    ) -> None:
        self._target = str(target)
        self._timeout = timeout
        self._keys = ClientKeys.load(key, server_key)
        self._feed: Feed | None = None

    def estimate(
        self, *, records: int = 0, after: "Publisher | None" = None, timeout: float | None = None
    ) -> Estimate:
        """Return the latest estimate.

        It waits until that accounts for at least `records`, and for everything that the publisher
        `after` has sent so far; or until the run is over.
        """
        sent = after.sent if after else 0

        def is_ready(status: Status) -> bool:
            estimate = status.estimate
            is_abreast = after is None or _position_of(after, status) >= sent
            if _has_failed(status):
                return True  # it may never catch up, and says so
            return is_abreast and estimate._accounted >= records

        return self._wait(is_ready, timeout, f"{max(records, sent):,} records")

    def wait(self, timeout: float | None = None) -> Estimate:
        """Return the estimate once the stop rule has given its `verdict`, or the run is over."""
        return self._wait(
            lambda s: s.estimate.verdict not in (None, "undecided"), timeout, "a verdict"
        )

    def advice(self, *, after: "Publisher | None" = None, timeout: float | None = None) -> Advice:
        """Return how to share the next shots among settings or points. It waits as `estimate`."""
        if (advice := self.estimate(after=after, timeout=timeout).advice) is None:
            raise StreamError(
                "There is no advice. It needs a goal, and rotations or bases to choose from, for "
                "one state; or a goal on a curve that has been found."
            )
        return advice

    def note(self, text: str) -> None:
        """Add a note to the run."""
        self._command("note", text)

    def begin_new_estimate(self, *, after: "Publisher | None" = None) -> None:
        """Estimate afresh from the next record on. The earlier records stay in the run.

        The logger first fetches what its senders have sent so far. Name a publisher in `after` to
        wait for its records even if the logger is out of touch with it, or is of an older release.
        """
        if after:
            self.estimate(after=after)
        before = self._status()
        epoch = max(before.epoch, before.marks) + 1
        self._command("mark")

        def has_begun(status: Status) -> bool:
            return status.epoch >= epoch or (status.marks >= epoch and _has_failed(status))

        self._await(has_begun, None, "a new estimate")

    def apply(self, config: ConfigLike, *, timeout: float | None = None) -> Estimate:
        """Estimate again from the stored records with another config, and go on with that.

        Records keep coming in meanwhile. Earlier epochs stay as they were, and the run keeps both
        configs. It returns the new estimate once that has caught up with the old one.
        """
        source = as_source(load_config(config))
        feed = self._live_feed()
        request = feed.apply(source)
        self._raise_refusal(feed)
        status = self._await(lambda s: request in s.applied, timeout, "the new estimate")
        feed.take_refusals()  # it is told once, here
        unknown = "The run ended before it told of the new config. See `open_run(...).configs`."
        if fault := status.applied.get(request, unknown):
            raise StreamError(fault)
        return status.estimate

    def stop(self) -> None:
        """End the run, as Ctrl-C would."""
        if not self._status().is_over and self._feed:
            self._command("stop")

    def close(self) -> None:
        """Let go of the logger, which carries on."""
        if self._feed:
            self._feed.close()
            self._feed = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: Any) -> None:
        self.close()

    def _wait(
        self, is_ready: Callable[[Status], bool], timeout: float | None, what: str
    ) -> Estimate:
        return self._await(is_ready, timeout, what).estimate

    def _await(
        self, is_ready: Callable[[Status], bool], timeout: float | None, what: str
    ) -> Status:
        started = time.monotonic()
        while not is_ready(status := self._status()) and not status.is_over:
            if timeout is not None and time.monotonic() - started > timeout:
                raise WaitTimeoutError(f"{self._target} did not reach {what} within {timeout:g} s.")
            time.sleep(_POLL_SECONDS)
        return status

    def _live_feed(self) -> Feed:
        if self._status().is_over or self._feed is None:
            raise StreamError(f"The run at {self._target} is over, so it takes no more commands.")
        return self._feed

    def _command(self, name: str, text: str = "") -> None:
        feed = self._live_feed()
        feed.command(name, text)
        self._raise_refusal(feed)

    def _raise_refusal(self, feed: Feed) -> None:
        self._status()
        for refusal in feed.take_refusals():
            raise StreamError(refusal)

    def _status(self) -> Status:
        """Ask anew, so that the answer is never one that has waited in a queue."""
        started = time.monotonic()
        fault = "It does not answer."
        while time.monotonic() - started < self._timeout:
            try:
                feed = self._feed = self._feed or open_feed(self._target, self._keys)
            except LivetomoError as error:  # the logger may still be starting
                fault = str(error)
                time.sleep(10 * _POLL_SECONDS)
                continue
            if isinstance(feed, LiveFeed):
                feed.ask_now(min(self._timeout, 1.0))
            if feed.status and not (isinstance(feed, LiveFeed) and feed.is_waiting):
                if isinstance(feed, StoredFeed):
                    self._feed = None  # the run may be resumed
                return feed.status
            if Path(self._target).exists():  # its logger may have ended, or moved
                self.close()
        raise StreamError(
            f"There is no logger at {self._target}. {fault} Check the address and the keys."
        )


def _has_failed(status: Status) -> bool:
    return any(alarm.code == "analysis-failed" for alarm in status.estimate.alarms)


def _position_of(publisher: "Publisher", status: Status) -> int:
    """Return how many of its records the estimate accounts for."""
    positions = status.details.get("positions", {})
    by_name = 0 if status.knows_instances else positions.get(publisher.run, 0)
    return positions.get(publisher._sender.key, by_name)
