"""The analyser's life: choose a config, and follow the journal from its start to the run's end.

It is the same whether a run begins, resumes, is given another config, or has lost its analyser.
"""

import gc

from livetomo.config.loading import Config
from livetomo.config.stop import Goal
from livetomo.core.clock import SYSTEM_CLOCK
from livetomo.core.cores import core_count
from livetomo.core.errors import LivetomoError
from livetomo.logger.analyser.analysis import Analysis
from livetomo.logger.analyser.choosing import choose
from livetomo.logger.analyser.plotting import Plotting
from livetomo.logger.analyser.portions import portions
from livetomo.logger.analyser.stages import Stages
from livetomo.logger.analyser.warm_up import warm_up
from livetomo.logger.channel import Channel
from livetomo.logger.messages import (
    Attention,
    Done,
    Head,
    Named,
    Ready,
    Refusal,
    Settled,
    Step,
    Task,
)
from livetomo.runs.paths import RunPaths
from livetomo.runs.tail import Point, Tail

_BUSY_CORES = 2  # with storing and a window
_TENDING_SECONDS = 0.25


def analyse(channel: Channel) -> None:
    choice: Named | Settled = channel.take(Named, Settled)  # type: ignore[assignment]
    channel.send(Step("loading the config"))
    try:
        config, chosen = choose(choice)
    except Exception as error:
        is_told = isinstance(error, LivetomoError | OSError)
        channel.send(Refusal(str(error) if is_told else f"The model has failed ({error!r:.200})."))
        return
    channel.send(chosen)
    task = channel.take(Task)
    stages = Stages(channel.send, task.care.skipped)
    stages.optional("compiling ahead", lambda: warm_up(config))
    gc.freeze()  # a full collection over all that was compiled would hold up an estimate
    channel.send(Step("setting out"))
    _Following(channel, config, task, stages).run()


class _Following:
    def __init__(self, channel: Channel, config: Config, task: Task, stages: Stages) -> None:
        self._channel = channel
        self._care = task.care
        self._tail = Tail(RunPaths(task.folder))
        self._plotting = Plotting(config, stages, SYSTEM_CLOCK, channel.wake)
        self._analysis = Analysis(config, task, stages, self._plotting, SYSTEM_CLOCK)

    def run(self) -> None:
        self._channel.send(Ready())
        while not (self._head.is_last and self._is_abreast):
            if self._is_abreast:
                self._channel.wait(self._tend(is_behind=False))
            else:
                self._take_entries()
        self._aim()
        self._analysis.refresh(is_final=True, is_last=True)
        self._analysis.finish_plots()
        self._plotting.close()
        self._channel.send(Done())

    @property
    def _head(self) -> Head:
        return self._channel.newest(Head) or Head(Point())

    @property
    def _is_abreast(self) -> bool:
        return self._tail.point >= self._head.point

    def _take_entries(self) -> None:
        analysis = self._analysis
        head = self._head.point
        has_spare_cores = head.part - self._tail.point.part > 1 or core_count() > _BUSY_CORES
        self._channel.send(Step("reading the records back"))
        entries = self._tail.read(head)
        most = analysis.pacing.portion(analysis.taken)
        for portion in portions(entries, analysis.taken, self._care, most):
            self._tend(is_behind=True)
            analysis.take(portion, shares_out=has_spare_cores)
        analysis.reach(self._tail.point)
        if self._tail.point >= head and not self._head.is_last:
            self._tend(is_behind=self._head.point.part > head.part)

    def _aim(self) -> None:
        if goal := self._channel.newest(Goal):
            self._analysis.aim_at(goal)

    def _tend(self, *, is_behind: bool) -> float:
        """Do what is due but filtering. Return the seconds until more will be."""
        analysis = self._analysis
        attention = self._channel.newest(Attention) or Attention()
        self._aim()
        wait = analysis.pacing.seconds_to_wait(is_asked=attention.is_asked, is_behind=is_behind)
        if analysis.is_stale and not wait:
            analysis.refresh()
        analysis.tend_plots(is_watched=attention.is_watched)
        return min(wait, _TENDING_SECONDS) if analysis.is_stale else _TENDING_SECONDS
