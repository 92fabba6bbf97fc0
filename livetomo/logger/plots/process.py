"""The plotter's life: answer each scene with its plots."""

import time

from livetomo.config.loading import restore_config
from livetomo.config.sources import ConfigSource
from livetomo.logger.channel import Channel
from livetomo.logger.messages import Step
from livetomo.logger.plots.scene import Drawn, Scene
from livetomo.logger.plots.slow_plots import SlowPlots


def plot(channel: Channel) -> None:
    source = channel.take(ConfigSource)
    channel.send(Step("loading the config"))
    config = restore_config(source)
    plots: dict[int, SlowPlots] = {}  # of one epoch
    while scene := channel.take(Scene):
        channel.send(Step("simulating"))
        is_first = not plots  # its cost is that of loading kernels
        plots = {scene.epoch: plots.get(scene.epoch) or SlowPlots(config)}
        started = time.process_time()
        try:
            drawn = Drawn(scene.epoch, plots[scene.epoch].draw(scene), 0.0)
        except Exception as error:
            drawn = Drawn(scene.epoch, plots[scene.epoch].by_label, 0.0, f"{error!r:.200}")
        channel.send(drawn._replace(cost=0.0 if is_first else time.process_time() - started))
