"""What goes with applying another config to a run that is under way."""

import tomllib
from dataclasses import replace

from livetomo.config.loading import Config, restore_config
from livetomo.config.observables import are_alike
from livetomo.config.sources import ConfigSource
from livetomo.config.stop import StopRule
from livetomo.core.errors import ConfigError


def successor(source: ConfigSource, old: Config, goal: StopRule) -> Config:
    """Build the new config. The `goal` in force stays, unless the config's own was edited."""
    config = restore_config(source)
    if config.source.fault:
        raise ConfigError(config.source.fault)
    is_edited = config.tables.get("stop") != tomllib.loads(old.source.text).get("stop")
    return config if is_edited and config.stop else with_goal(config, goal)


def with_goal(config: Config, goal: StopRule) -> Config:
    if missing := set(goal.aims) - set(config.goal_names):
        raise ConfigError(
            f"{config.source.name} lacks {min(missing)}, which the run's goal is "
            "about. Add it, or give the config a [stop] of its own."
        )
    return replace(config, stop=goal)


def shares_history(new: Config, old: Config) -> bool:
    """Tell whether the estimates of the two can stand in one table."""
    is_alike = new.times == old.times and new.level == old.level
    return (
        is_alike
        and new.model.basis == old.model.basis
        and are_alike(new.observables, old.observables)
    )
