"""Keep a plotter at work on the plots that need a simulation, while somebody watches."""

import threading
from collections.abc import Callable

from livetomo.client.plot_data import LabelPlots, PlotData
from livetomo.config.loading import Config
from livetomo.core.clock import Clock
from livetomo.estimation.accumulator import Accumulator
from livetomo.logger.analyser.stages import Stages
from livetomo.logger.messages import WAITING
from livetomo.logger.plots.scene import Drawn, Sample, Scene, scene_of, with_slow_plots
from livetomo.logger.worker import Patience, Worker
from livetomo.results.estimate import Estimate

_COMPARING = "comparing the records with the model"
_REST = 10.0  # after a round of plots, in times its cost
_REST_SECONDS = 0.3, 5.0  # after the first round, and at most
_MOST_DEATHS = 3  # in a row


class Plotting:
    """The analyser's end of the plotter. `wake` is called when there are new plots."""

    def __init__(
        self, config: Config, stages: Stages, clock: Clock, wake: Callable[[], None]
    ) -> None:
        self._config = config
        self._stages = stages
        self._clock = clock
        self._wake = wake
        self._news = threading.Event()
        self._plotter: Worker | None = None
        self._deaths = 0
        self._is_awaited = False
        self._due = 0.0
        self._epochs = 0
        self._rounds = 0
        self._by_label: dict[str, LabelPlots] = {}
        self.sample = Sample()

    def begin_epoch(self) -> None:
        self._epochs += 1
        self._rounds = 0
        self._by_label = {}
        self.sample = Sample()

    def added_to(self, details: PlotData) -> PlotData:
        return with_slow_plots(details, self._by_label, self._rounds)

    def tend(
        self, accumulator: Accumulator, estimate: Estimate | None, *, is_watched: bool
    ) -> bool:
        """Tell whether there are new plots."""
        if not is_watched or self._deaths >= _MOST_DEATHS:
            self.close()
            return False
        if self._plotter is None:
            self._plotter = Worker("plotter", Patience(silence=60.0), self._hear)
            self._plotter.send(self._config.source)
        has_news = self._collect()
        is_due = not self._is_awaited and self._clock.elapsed() >= self._due
        if is_due and estimate and (self.sample.has_news or not self._rounds):
            self._order(accumulator, estimate, is_final=False)
        return has_news

    def finish(self, accumulator: Accumulator, estimate: Estimate) -> None:
        """Make the plots that the run keeps. Its estimate is safe by now, so this process may."""
        if self._plotter:
            self._await_plots()
            self._order(accumulator, estimate, is_final=True)
            self._await_plots()
        elif not self._deaths:
            self._stages.optional(_COMPARING, lambda: self._draw_here(accumulator, estimate))

    def close(self) -> None:
        if self._plotter:
            self._plotter.close()
        self._plotter = None
        self._is_awaited = False

    def _hear(self) -> None:
        self._news.set()
        self._wake()

    def _scene(self, accumulator: Accumulator, estimate: Estimate, is_final: bool) -> Scene:
        sample = self.sample.take(is_whole=is_final or not self._rounds)
        return scene_of(accumulator, estimate, sample, self._epochs, is_final=is_final)

    def _order(self, accumulator: Accumulator, estimate: Estimate, *, is_final: bool) -> None:
        self._due = self._clock.elapsed() + _REST_SECONDS[1]  # in case this fails
        if self._plotter:
            scene = self._stages.optional(
                _COMPARING, lambda: self._scene(accumulator, estimate, is_final)
            )
            if scene:
                self._plotter.send(scene)
                self._is_awaited = True

    def _draw_here(self, accumulator: Accumulator, estimate: Estimate) -> None:
        from livetomo.logger.plots.slow_plots import SlowPlots

        self._by_label = SlowPlots(self._config).draw(self._scene(accumulator, estimate, True))
        self._rounds += 1

    def _await_plots(self) -> None:
        self._stages.send(WAITING)
        while self._is_awaited:
            self._news.wait(1.0)
            self._news.clear()
            self._collect()

    def _collect(self) -> bool:
        assert self._plotter is not None
        rounds = self._rounds
        ending = self._plotter.ending()
        for drawn in self._plotter.received():
            assert isinstance(drawn, Drawn)
            self._take(drawn)
        if ending:
            self.close()
            self._deaths += 1
            then = "Storing and estimating go on."
            if self._deaths >= _MOST_DEATHS:
                then += " The plots that need a simulation are left out."
            self._stages.say(f"The plotter {ending}. {then}")
        return self._rounds > rounds

    def _take(self, drawn: Drawn) -> None:
        least, most = _REST_SECONDS
        rest = max(_REST * drawn.cost, least * (self._rounds + 1))  # the plots change ever less
        self._due = self._clock.elapsed() + min(rest, most)
        self._is_awaited = False
        self._deaths = 0
        if drawn.failure:
            text = (
                f"{_COMPARING.capitalize()} failed ({drawn.failure}). Storing and estimating go on."
            )
            self._stages.say(text, _COMPARING, every=60.0)
        if drawn.epoch == self._epochs:
            self._by_label = drawn.by_label
            self._rounds += 1
