"""Tell the recorder what the analyser is doing, and what has failed."""

from collections.abc import Callable
from typing import TypeVar

from livetomo.logger.messages import Remark, Step
from livetomo.results.notice import Notice

Result = TypeVar("Result")


class Stages:
    """The analyser's voice. Optional stages that have killed an earlier one are `skipped`."""

    def __init__(
        self, send: Callable[[object], None], skipped: frozenset[str] = frozenset()
    ) -> None:
        self.send = send
        self._skipped = skipped

    def say(self, text: str, topic: str | None = None, every: float = 5.0) -> None:
        self.send(Remark(text, topic, every))

    def optional(self, stage: str, work: Callable[[], Result]) -> Result | None:
        """Do something that the estimate does not depend on. If it fails, say so and go on."""
        if stage in self._skipped:
            return None
        self.send(Step(stage, is_optional=True))
        try:
            return work()
        except Exception as error:
            text = f"{stage.capitalize()} failed ({error!r:.200}). Storing and estimating go on."
            self.say(text, stage, every=60.0)
            return None

    def alarm(self, stage: str, error: Exception) -> Notice:
        """Tell of a failure that spoils the estimate."""
        message = (
            f"{stage.capitalize()} failed ({error!r:.200}), so do not trust this estimate. Every "
            "record is still being stored; `livetomo fit` can use them."
        )
        self.say(f"Alarm analysis-failed: {message}", stage, every=60.0)
        return Notice("analysis-failed", message)
