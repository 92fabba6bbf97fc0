"""The config that a command names: a file, a preset, or a run."""

from pathlib import Path

from livetomo.config.loading import Config, load_config, load_source, restore_config
from livetomo.config.sources import ConfigSource, preset_names
from livetomo.config.stop import Goal, parse_half_widths
from livetomo.runs.paths import RunPaths
from livetomo.runs.run_file import read_run_file


def named_config(
    name: str | ConfigSource,
    half_width: str | None = None,
    claim: str | None = None,
    epoch: int | None = None,
) -> Config:
    """Load a config, with the goal of the options in place of its own."""
    if isinstance(name, ConfigSource):
        config = load_source(name)
    elif name not in preset_names() and (paths := RunPaths(Path(name))).run_file.is_file():
        config = restore_config(read_run_file(paths).source_of(epoch))
    else:
        config = load_config(name)
    if half_width is None and claim is None:
        return config
    widths = half_width and parse_half_widths(half_width)
    return config.with_aims(Goal(widths, claim)).with_stop(half_width=widths, claim=claim)
