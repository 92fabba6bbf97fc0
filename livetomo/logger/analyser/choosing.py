"""Build the config with which a run begins, resumes or goes on."""

import tomllib

from livetomo.config.loading import Config, restore_config
from livetomo.config.observables import are_alike
from livetomo.config.sources import ConfigSource
from livetomo.config.stop import Goal
from livetomo.core.errors import ConfigError, StorageError
from livetomo.estimation.accumulator import Accumulator
from livetomo.logger.messages import Chosen, Named, Past, Settled
from livetomo.runs.named_config import named_config


def choose(choice: Named | Settled) -> tuple[Config, Chosen]:
    """Return the config, and what the recorder is told of it."""
    if isinstance(choice, Named):
        config = named_config(choice.name, choice.half_width, choice.claim)
        return _resume(config, choice.past) if choice.past else (config, _told(config))
    config = restore_config(choice.source)
    if choice.succeeds is None:
        config = _with_goal(config, choice.goal)
        return config, _told(config)
    if config.source.fault:
        raise ConfigError(config.source.fault)
    is_edited = config.goal != _written_goal(choice.succeeds)
    if not (is_edited and config.stop):
        config = _with_goal(config, choice.goal)
    shares_history = _shares_history(config, restore_config(choice.succeeds))
    return config, _told(config)._replace(shares_history=shares_history)


def _told(config: Config) -> Chosen:
    empty = Accumulator(config).estimate()  # which may still find fault with the config
    kind = config.tables["model"]["kind"]
    return Chosen(config.source, kind, [config.goal], config.goal_names, empty)


def _resume(given: Config, past: Past) -> tuple[Config, Chosen]:
    """A script that restarts the logger still names the config and the goal that it began with."""
    *earlier, current = past.sources
    remarks = []
    is_outdated = not given.source.is_like(current) and any(map(given.source.is_like, earlier))
    difference = given.difference_from(current)
    if difference and all(map(given.difference_from, earlier)):
        raise StorageError(
            f"{past.folder} was logged with a different {difference}. Resume it with its own "
            "config, or choose a new folder."
        )
    config = given
    if difference or is_outdated:
        config = restore_config(current)
        remarks.append(f"Going on with {current.name}, which was applied during the run.")
    goals = past.goals or _goals_of_release_2(past, given)
    if given.goal not in goals:
        goals = [given.goal]
    config = _with_goal(config, goals[-1])
    if goals[-1] != given.goal:
        remarks.append("The goal that was set during the run stays. Give a new one to replace it.")
    return config, _told(config)._replace(goals=goals, remarks=tuple(remarks))


def _goals_of_release_2(past: Past, given: Config) -> list[Goal]:
    """It kept no goal but those in the configs' texts."""
    *earlier, last = map(_written_goal, past.sources)
    return [*earlier, last] if last.half_width or last.claim else [given.goal]


def _written_goal(source: ConfigSource) -> Goal:
    return Goal(**tomllib.loads(source.text).get("stop", {}))


def _with_goal(config: Config, goal: Goal) -> Config:
    if lacking := config.goal_names.lacking(goal):
        raise ConfigError(
            f"{config.source.name} lacks {lacking[0]}, which the run's goal is "
            "about. Add it, or give the config a [stop] of its own."
        )
    return config.with_stop(**goal._asdict())


def _shares_history(new: Config, old: Config) -> bool:
    """Tell whether the estimates of the two can stand in one table."""
    is_alike = new.times == old.times and new.level == old.level
    return (
        is_alike
        and new.model.basis == old.model.basis
        and are_alike(new.observables, old.observables)
    )
