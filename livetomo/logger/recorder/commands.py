"""What an operator may tell a logger through its status socket."""

from dataclasses import dataclass
from typing import Any

from livetomo.client.status import MessageLog
from livetomo.config.sources import ConfigSource
from livetomo.config.stop import StopRule, parse_goal
from livetomo.core.clock import Clock
from livetomo.core.errors import StreamError
from livetomo.logger.recorder.analyses import Analyses
from livetomo.logger.recorder.intake import Intake
from livetomo.logger.recorder.saving import Saver
from livetomo.runs.entries import Entry

_MAX_NOTE = 10_000


@dataclass
class Commands:
    """The parts of a recorder that take commands. One that is refused raises a LivetomoError."""

    intake: Intake
    analyses: Analyses
    saver: Saver
    log: MessageLog
    clock: Clock
    are_allowed: bool
    keeps_records: bool

    def obey(self, request: dict[str, Any]) -> None:
        command = request["command"]
        text = request.get("text", "")
        if not self.are_allowed:
            raise StreamError(
                "This logger can be reached from other machines, so it takes commands only with "
                "keys. Start it with --key and --allow."
            )
        if not isinstance(text, str) or len(text) > _MAX_NOTE:
            raise StreamError(f"A command's text must have at most {_MAX_NOTE:,} characters.")
        if not self.intake.is_open and command != "stop":
            raise StreamError("The run is over, so it takes no more commands.")
        match command:
            case "stop":
                self.intake.stop()
            case "note":
                self.intake.post(Entry("note", self.clock.date(), text=text))
                self.log.say(f"Note: {text}")
            case "mark":
                self.intake.post(Entry("mark", self.clock.date(), number=1))
                self.log.say("A new estimate begins. The earlier records stay in the run.")
            case "target":
                self._aim_at(text, str(request.get("label", "")))
            case "apply" if not self.keeps_records:
                raise StreamError(
                    "This run keeps only estimates, so no other config can be applied to its "
                    "records. Begin a new run."
                )
            case "apply":
                self.analyses.apply(text, ConfigSource.from_dict(request.get("config")))
            case _:
                raise StreamError(f"The logger does not know the command {command!r:.60}.")

    def _aim_at(self, text: str, label: str) -> None:
        if self.analyses.is_applying:
            raise StreamError("Another config is being applied. Set the target once that is done.")
        analysis = self.analyses.current
        goal = parse_goal(text, label)
        StopRule.read(goal, analysis.chosen.goal_names)
        analysis.tell(goal)
        self.saver.keep_goal(goal)
        self.intake.post(Entry("note", self.clock.date(), text=f"Target: {text or 'none'}"))
