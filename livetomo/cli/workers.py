"""The hidden commands by which a logger starts its other processes."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from livetomo.logger.channel import Channel


def analyser() -> None:
    """Estimate for the logger that has started this."""
    from livetomo.logger.channel import Channel

    Channel.serve(_analyse)


def plotter() -> None:
    """Simulate plots for the analyser that has started this."""
    from livetomo.core.cores import give_way
    from livetomo.logger.channel import Channel

    give_way()
    Channel.serve(_plot)


def _analyse(channel: "Channel") -> None:
    from livetomo.logger.analyser.process import analyse

    analyse(channel)


def _plot(channel: "Channel") -> None:
    from livetomo.logger.plots.process import plot

    plot(channel)
