"""Check a config and build what it describes."""

import os
import tomllib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any, TypeAlias

from pydantic import Field

from livetomo.arrays import Complexes, Reals
from livetomo.config.sources import ConfigSource, folder_reader, read_source
from livetomo.config.start_times import start_samples
from livetomo.config.validation import blaming, validate
from livetomo.errors import ConfigError, suggest
from livetomo.models.fields import Probability, Section
from livetomo.models.kinds import KINDS
from livetomo.models.model import Model
from livetomo.models.states import parse_state


class _EstimateSettings(Section):
    start_times: Any = None
    level: Annotated[Probability, Field(ge=0.5, lt=1)] = 0.95


class _Document(Section):
    model: dict[str, Any]
    estimate: _EstimateSettings = _EstimateSettings()
    simulate: dict[str, Any] = Field(default_factory=dict)


@dataclass(frozen=True)
class Scenario:
    """What the simulated apparatus does."""

    state: Complexes
    disturbances: dict[int, Reals]
    records: int
    rate: float


@dataclass(frozen=True, eq=False, repr=False)
class Config:
    """A checked config, made by `load_config`. Only `times` is public."""

    source: ConfigSource
    model: Model
    start_samples: tuple[int, ...]
    level: float
    scenario: Scenario

    @property
    def times(self) -> list[float]:
        """The start times, in seconds."""
        return [self.model.time_of(sample) for sample in self.start_samples]

    def __repr__(self) -> str:
        return f"<Config {self.source.name!r}, {len(self.start_samples)} start times>"


ConfigLike: TypeAlias = Config | str | os.PathLike[str] | Mapping[str, Any]


def load_config(config: ConfigLike) -> Config:
    """Load a preset by name, a TOML file by path, or a dict with the same tables as a file."""
    if isinstance(config, Config):
        return config
    if isinstance(config, Mapping):
        return _build(dict(config), ConfigSource("config", ""), folder_reader(Path()))
    if not isinstance(config, str | os.PathLike):
        raise ConfigError(
            f"A config must be a preset's name, a path or a dict, but is {type(config).__name__}."
        )
    source, folder = read_source(os.fspath(config))
    return _build(_parse_toml(source), source, folder_reader(folder))


def restore_config(source: ConfigSource) -> Config:
    """Build a config again from its text and files, without touching the disk."""
    return _build(_parse_toml(source), source, source.files.__getitem__)


def _parse_toml(source: ConfigSource) -> dict[str, Any]:
    try:
        return tomllib.loads(source.text)
    except (ValueError, RecursionError) as error:
        raise ConfigError(
            f"{source.name} is not valid TOML: {error}. "
            'Text and quantities need straight quotes, as in t1 = "4.15 us".'
        ) from None


def _build(tables: dict[str, Any], source: ConfigSource, reader: Callable[[str], bytes]) -> Config:
    files: dict[str, bytes] = {}

    def read_file(name: str) -> bytes:
        files[name] = reader(name)
        return files[name]

    with blaming(f"{source.name}:"):
        document = validate(_Document, tables, "", read_file)
        kind = document.model.get("kind")
        if not isinstance(kind, str) or kind not in KINDS:
            fault = "is missing" if kind is None else f"is {kind!r}, which is not known"
            raise ConfigError(f"model.kind {fault}. {suggest(str(kind), KINDS)}")
        settings = validate(KINDS[kind], document.model, "model", read_file)
        model = settings.build()
        with blaming("estimate.start_times"):
            starts = start_samples(document.estimate.start_times, model)
        simulation = validate(settings.simulation, document.simulate, "simulate", read_file)
        with blaming("simulate.state"):
            written = "mixed" if simulation.state is None else simulation.state
            state = parse_state(written, model.maps.basis, read_file)
        with blaming("simulate"):
            disturbances = simulation.disturbances(model)
    scenario = Scenario(state, disturbances, simulation.records, simulation.rate)
    return Config(replace(source, files=files), model, starts, document.estimate.level, scenario)
