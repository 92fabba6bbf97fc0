"""Check a config and build what it describes."""

import os
import re
import tomllib
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any, TypeAlias

import numpy as np
import tomlkit
from pydantic import Field

from livetomo.config.curve import CurveModel, CurveTable
from livetomo.config.file_table import FileTable
from livetomo.config.following import ApparatusTable, Following
from livetomo.config.observables import are_alike, by_name_alone, read_observables
from livetomo.config.parameters import Parameter, value_changes, with_defaults
from livetomo.config.process import FIDELITIES, Gate, ProcessTable
from livetomo.config.registry import settings_class
from livetomo.config.scenario import Scenario, build_scenario
from livetomo.config.sources import BACKSLASH_ADVICE, ConfigSource, folder_reader, read_source
from livetomo.config.start_times import read_time, start_steps
from livetomo.config.stop import Goal, GoalNames, StopRule
from livetomo.config.uncertainty import Uncertainty
from livetomo.core.arrays import Reals
from livetomo.core.blas import one_blas_thread
from livetomo.core.errors import ConfigError, blaming
from livetomo.core.file_options import FileOptions
from livetomo.core.units import NAME
from livetomo.maxlike.functions import Observable
from livetomo.measurement.learning import Changes
from livetomo.measurement.learnt_readout import read_learnt_readout
from livetomo.measurement.model import Model
from livetomo.measurement.pulses import PulseBasis
from livetomo.measurement.readout import NamedConfig, ReadoutTable
from livetomo.measurement.settings import ModelSettings
from livetomo.measurement.signal import SignalTable
from livetomo.notation.expressions import RESERVED, Scope
from livetomo.notation.fields import Count, Probability, Section, at_most
from livetomo.notation.validation import validate

_MAX_SUMMARY_NUMBERS = 20_000  # start times * D; each costs 40 kB


class _EstimateTable(Section):
    start_times: Any = None
    focus: Any = None
    prepared_at: Any = None
    level: Annotated[Probability, Field(ge=0.5, le=0.999999)] = 0.95
    observables: Annotated[list[str], Field(min_length=1)] | None = None
    window: Annotated[Count, at_most(1_000_000)] = 10_000
    level_names: list[Annotated[str, Field(max_length=20)]] | None = None


class _StopTable(Section):
    half_width: Any = None
    claim: str | None = None
    label: str = ""


class Document(Section):
    """The tables of a config."""

    model: dict[str, Any]
    parameters: dict[str, Any] = Field(default_factory=dict)
    readout: ReadoutTable = Field(default_factory=ReadoutTable)
    signal: SignalTable | None = None
    uncertainty: dict[str, Any] = Field(default_factory=dict)
    apparatus: ApparatusTable = Field(default_factory=ApparatusTable)
    observables: dict[str, Any] = Field(default_factory=dict)
    estimate: _EstimateTable = Field(default_factory=_EstimateTable)
    process: ProcessTable | None = None
    curve: CurveTable | None = None
    stop: _StopTable = Field(default_factory=_StopTable)
    simulate: dict[str, Any] = Field(default_factory=dict)
    file: FileTable = Field(default_factory=FileTable)


@dataclass(frozen=True, eq=False, repr=False)
class Config:
    """A checked config, made by `load_config`. Only `times` is public.

    Example:
        >>> livetomo.load_config("heterodyne").times[:3]
        [0.0, 2e-07, 4e-07]
    """

    source: ConfigSource
    tables: dict[str, Any]  # as written, but for the defaults of what can be calibrated
    model: Model
    observables: dict[str, Observable]
    gate: Gate | None
    start_steps: tuple[int, ...]
    focus: int  # which start time the headline, the drift check and the stop rule are about
    level: float
    level_names: tuple[str, ...]
    window: int
    stop: StopRule
    uncertainty: Uncertainty
    following: Following
    scenario: Scenario
    file: FileOptions
    prepared: int = 0  # the first start time from which the model should hold
    curve: CurveModel | None = None

    @property
    def times(self) -> list[float]:
        """The start times, in seconds."""
        return [float(self.model.timeline.times[step]) for step in self.start_steps]

    @property
    def goal(self) -> Goal:
        return Goal(**self.tables.get("stop", {}))

    @property
    def goal_names(self) -> GoalNames:
        return _goal_names(self.observables, self.gate, self.curve)

    def with_values(self, parameters: Sequence[Parameter], values: Reals) -> "Config":
        """Return the config with other values for some of its numbers."""
        return self.with_changes(value_changes(self.tables, parameters, values), errors=False)

    def with_changes(self, changes: Changes, *, errors: bool = True) -> "Config":
        """Return the config with other keys. An [uncertainty] is replaced whole.

        Without `errors`, the apparatus is taken as exact and frozen.
        """
        if errors and not changes:
            return self
        tables = dict(self.tables)
        for name, keys in changes.items():
            merged = keys if name == "uncertainty" else {**tables.get(name, {}), **keys}
            tables[name] = {key: value for key, value in merged.items() if value is not None}
            if not tables[name]:
                del tables[name]
        if not errors:
            tables.pop("uncertainty", None)
            tables.pop("apparatus", None)
        return _build(tables, self.source, self.source.files.__getitem__)

    def with_stop(self, **keys: Any) -> "Config":
        """Return the config with other keys in its [stop] table."""
        table = {**self.tables.get("stop", {}), **keys}
        validate(_StopTable, table, "stop", Scope({}, self.source.files.__getitem__))
        stop = StopRule.read(Goal(**table), self.goal_names)
        return replace(self, stop=stop, tables={**self.tables, "stop": table})

    def with_aims(self, goal: Goal) -> "Config":
        """Return the config with the functions and Pauli strings that a stop rule names."""
        named = {n: entry for n in self.goal_names.lacking(goal) if (entry := by_name_alone(n))}
        if not named:
            return self
        # Into the text too: a run keeps that, and workers build the config from it.
        document: Any = tomlkit.parse(self.source.text)
        for name, entry in named.items():
            if "observables" in document.get("estimate", {}):
                document["estimate"]["observables"].append(name)
            elif name not in document.setdefault("observables", {}):
                document["observables"][name] = entry
        source = replace(self.source, text=tomlkit.dumps(document))
        return _build(_parse_toml(source), source, source.files.__getitem__)

    def difference_from(self, source: ConfigSource) -> str | None:
        """Name what keeps this config from continuing a run of another, if anything does."""
        other = restore_config(source)
        if not self.model.is_like(other.model):
            return "model"
        if self.times != other.times:
            return "set of start times"
        if not are_alike(self.observables, other.observables):
            return "set of observables"
        if not (
            self.gate.is_like(other.gate) if self.gate and other.gate else self.gate is other.gate
        ):
            return "[process]"
        for key in ("level", "focus", "window"):
            if getattr(self, key) != getattr(other, key):
                return f"estimate.{key}"
        if not self.following.is_like(other.following):
            return "[apparatus]"
        return None if self.uncertainty.is_like(other.uncertainty) else "[uncertainty]"

    def __repr__(self) -> str:
        return f"<Config {self.source.name!r}, {len(self.start_steps)} start times>"


ConfigLike: TypeAlias = Config | str | os.PathLike[str] | Mapping[str, Any]


def load_config(config: ConfigLike) -> Config:
    """Read and check a config. Every argument named `config` takes what this takes.

    Args:
        config: A preset's name, a TOML file's path, a dict of its tables, or a `Config`.
            Times carry their unit, as in "4 us". In a dict, operators may also be arrays, or
            objects of QuTiP or dynamiqs.

    Returns:
        A `Config`.

    Raises:
        LivetomoError: Naming the key that is wrong, and how to mend it.

    Example:
        >>> model = dict(kind="heterodyne", t1="4 us", efficiency=0.3, dt="200 ns", samples=40)
        >>> livetomo.load_config({"model": model}).times
        [0.0]
    """
    if isinstance(config, Config):
        return config
    if isinstance(config, Mapping):
        return _build(dict(config), ConfigSource("config", ""), folder_reader(Path()))
    if not isinstance(config, str | os.PathLike):
        raise ConfigError(
            f"A config must be a preset's name, a path or a dict, but is {type(config).__name__}."
        )
    return load_source(read_source(os.fspath(config)))


def load_source(source: ConfigSource) -> Config:
    """Build a config from its text, and from the files that it names on disk."""
    return _build(_parse_toml(source), source, folder_reader(Path(source.folder)))


def restore_config(source: ConfigSource) -> Config:
    """Build a config again from its text and files, without touching the disk.

    Release 0.1 took the root of a negative parameter, and its runs must still open.
    """
    tables = _parse_toml(source)
    reader = source.files.__getitem__
    try:
        return _build(tables, source, reader)
    except ConfigError as error:
        return _build(tables, replace(source, fault=str(error)), reader)


def _parse_toml(source: ConfigSource) -> dict[str, Any]:
    try:
        return tomllib.loads(source.text)
    except (ValueError, RecursionError) as error:
        advice = (
            'Numbers take a decimal point, and quantities straight quotes, as in t1 = "4.15 us".'
        )
        number = re.search(r"at line (\d+)", str(error))
        line = source.text.split("\n")[int(number[1]) - 1] if number else ""
        advice = BACKSLASH_ADVICE if re.search(r'"[^"]*\\', line) else advice
        raise ConfigError(f"{source.name} is not valid TOML: {error}. {advice}") from None


@one_blas_thread()
def _build(tables: dict[str, Any], source: ConfigSource, reader: Callable[[str], bytes]) -> Config:
    files: dict[str, bytes] = {}

    def read_file(name: str) -> bytes:
        if name not in files:
            files[name] = reader(name)
        return files[name]

    with blaming(f"{source.name}:"), np.errstate(all="ignore"):
        scope = _scope(tables.get("parameters"), read_file, checks_roots=not source.fault)
        document = validate(Document, tables, "", scope)
        with blaming("model.kind"):
            kind = settings_class(document.model.get("kind"))
        table = validate(kind, document.model, "model", scope)
        if document.readout.pulse_basis:
            table, document = _with_pulse_basis(table, document, document.readout.pulse_basis)
        model = _assemble(table, _with_learnt_final(document.readout, scope), document.signal)
        estimate = document.estimate
        with blaming("estimate.start_times"):
            starts = _starts(estimate.start_times, model)
        with blaming("estimate.focus"):
            focus = _focus(estimate.focus, starts, model)
        with blaming("estimate.prepared_at"):
            prepared = _prepared(estimate.prepared_at, starts, focus, model)
        of_curve = document.curve.start if document.curve else {}
        goal = Goal(**dict(document.stop))
        aims = [name for name in goal.aims if name not in of_curve]
        fitted = [document.curve.observable] if document.curve else []
        observables = read_observables(
            document.observables, estimate.observables, aims, fitted, model.filter, scope
        )
        curve = CurveModel.read(document.curve, observables) if document.curve else None
        gate = Gate.read(document.process, model.filter, scope) if document.process else None
        simulation = validate(kind.simulation, document.simulate, "simulate", scope)
        tables = with_defaults(tables, model)
        scenario = build_scenario(simulation, tables, model, gate, scope)
        return Config(
            source=replace(source, files=files),
            tables=tables,
            model=model,
            observables=observables,
            gate=gate,
            start_steps=starts,
            focus=focus,
            level=estimate.level,
            level_names=_level_names(estimate.level_names, model),
            window=estimate.window,
            stop=StopRule.read(goal, _goal_names(observables, gate, curve)),
            uncertainty=Uncertainty.read(document.uncertainty, tables),
            following=Following.read(document.apparatus, tables, model, scope),
            scenario=scenario,
            file=document.file.options(),
            prepared=prepared,
            curve=curve,
        )


def _goal_names(
    observables: Collection[str], gate: Gate | None, curve: CurveModel | None
) -> GoalNames:
    of_curve = list(curve.names) if curve else []
    return GoalNames(list(observables), FIDELITIES if gate else (), of_curve)


def _with_pulse_basis(
    table: ModelSettings, document: Document, written: list[str]
) -> tuple[ModelSettings, Document]:
    """Bring every pulse from the lab's order of levels into the model's."""
    with blaming("model"):
        levels = table.build().pulse_levels
    with blaming("readout.pulse_basis"):
        basis = PulseBasis(written, levels)
        changes: dict[str, Any] = {"readout": document.readout.with_pulse_basis(basis)}
        if document.process and document.process.target is not None:
            target = basis.converted(document.process.target)
            changes["process"] = document.process.model_copy(update={"target": target})
        return table._with_pulse_basis(basis), document.model_copy(update=changes)


def _with_learnt_final(readout: ReadoutTable, scope: Scope) -> ReadoutTable:
    if not isinstance(readout.final, NamedConfig):
        return readout
    with blaming("readout.final"):
        final = read_learnt_readout(readout.final.written, scope, settings_class("learned"))
    return readout.model_copy(update={"final": final})


def _assemble(table: ModelSettings, readout: ReadoutTable, signal: SignalTable | None) -> Model:
    with blaming("model"):
        measurement = table.build()
    with blaming("readout"):
        if readout.rotations and measurement.tabulation:
            raise ValueError(
                "cannot have rotations in so large a model. A register has model.bases."
            )
        rotations = readout.rotation_maps(measurement.basis)
        if rotations and measurement.acceptance is not None:
            raise ValueError("cannot have rotations here. Put the rotated operators in the model.")
    return Model(measurement.with_readout(readout, signal), rotations)


def _scope(parameters: Any, read_file: Callable[[str], bytes], *, checks_roots: bool) -> Scope:
    parameters = parameters if isinstance(parameters, dict) else {}
    for name in parameters:
        if name in RESERVED or not re.fullmatch(NAME, str(name)):
            raise ConfigError(
                f"parameters.{name} needs another name: a word of letters, digits and _ that is "
                "not already a function or a constant."
            )
    return Scope(parameters, read_file, checks_roots=checks_roots)


def _starts(start_times: Any, model: Model) -> tuple[int, ...]:
    starts = start_steps(start_times, model.timeline)
    if model.rotations and starts != (0,):
        raise ValueError(
            "must be left out when there are readout.rotations: after them, the records of "
            "different rotations share no state."
        )
    if len(starts) * model.basis.size > _MAX_SUMMARY_NUMBERS and not model.filter.tabulation:
        most = _MAX_SUMMARY_NUMBERS // model.basis.size
        raise ValueError(f"may hold at most {most} times on {model.basis.dimension} levels.")
    return starts


def _level_names(written: list[str] | None, model: Model) -> tuple[str, ...]:
    if written is not None and len(written) != model.basis.dimension:
        raise ValueError(f"estimate.level_names needs {model.basis.dimension} names.")
    return tuple(written or model.system.shown_level_names)


def _focus(focus: Any, starts: tuple[int, ...], model: Model) -> int:
    """Return the index of the start time nearest to `focus`."""
    if focus is None:
        return 0
    times = model.timeline.times[list(starts)]
    return int(np.abs(times - read_time(focus, model.timeline)).argmin())


def _prepared(time: Any, starts: tuple[int, ...], focus: int, model: Model) -> int:
    """Return how many start times come before this time. The focus is never one of them."""
    if time is None:
        return 0
    step = model.timeline.nearest_step(read_time(time, model.timeline))
    return min(int(np.searchsorted(starts, step)), focus)
