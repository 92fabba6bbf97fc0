"""Simulated records, and the true curve that their estimate should follow."""

from pathlib import Path
from typing import Any

import numpy as np

from livetomo.config.loading import Config, ConfigLike, load_config
from livetomo.config.sources import folder_reader
from livetomo.config.states import read_states
from livetomo.core.arrays import Array, Integers, Reals
from livetomo.core.batch import FIRST_READOUT, Batch
from livetomo.core.blas import one_blas_thread
from livetomo.core.errors import ConfigError, LivetomoError, blaming
from livetomo.maxlike.functions import value_in
from livetomo.measurement.model import Model
from livetomo.measurement.sampler import Sampler
from livetomo.notation.expressions import Scope
from livetomo.simulation.moving import MovingApparatus

_CHUNK_NUMBERS = 1 << 17
_MAX_CHUNK = 2048


class Simulator:
    """An endless source of records. With one seed, they do not depend on the batch sizes.

    Labels change from each record to the next, and settings once all labels have had theirs.
    A sweep goes on to its next point once all settings have had theirs.
    """

    def __init__(self, config: ConfigLike, state: Any = None, seed: int | None = None) -> None:
        self._config = config = load_config(config)
        self._model = model = config.model
        self._scenario = scenario = config.scenario
        self._states = scenario.states
        self._sweep = scenario.sweep
        if state is not None:
            scope = Scope(config.tables.get("parameters", {}), folder_reader(Path()))
            with blaming("The state"):
                self._states = read_states(state, model.system, scope)
                self._sweep = {}
        self._cycles = dict(scenario.settings)
        for name, choices in model.choices.items():
            self._cycles.setdefault(name, np.arange(len(choices)))
        for name in model.form.required_settings:
            if name not in self._cycles and name != "final":  # which is drawn
                raise ConfigError(
                    f"To simulate this model, list values under simulate.settings.{name}."
                )
        self._apparatus = model.sampler.apparatus(scenario.disturbances)
        if seed is not None and seed < 0:
            raise ConfigError(f"A seed must be 0 or more, but is {seed}.")
        self._rng = np.random.default_rng(seed)
        self._moving = scenario.motion and MovingApparatus(config, scenario.motion, self._rng)
        numbers = max(1, int(np.prod(model.form.record_shape)))
        self.chunk = min(max(1, _CHUNK_NUMBERS // numbers), _MAX_CHUNK)
        self._made = 0
        self._left: Batch | None = None

    def simulate(self, count: int) -> Batch:
        """Return the next `count` records."""
        parts = [self._draw_chunk() if self._left is None else self._left]
        missing = count - len(parts[0])
        parts += [self._draw_chunk() for _ in range(0, missing, self.chunk)]
        joined = Batch.join(parts)
        self._left = joined[count:]
        return joined[:count]

    def _draw_chunk(self) -> Batch:
        model = self._model
        numbers = self._made + np.arange(self.chunk)
        self._made += self.chunk
        turns, which = np.divmod(numbers, len(self._states))
        settings = {}
        for name, values in self._cycles.items():  # every combination, the first one fastest
            turns, index = np.divmod(turns, len(values))
            settings[name] = values[index]
        by_point = np.array(list(self._states.values())).reshape(
            len(self._states), -1, model.basis.size
        )
        points = which * by_point.shape[1] + turns % by_point.shape[1]
        sweep = {name: values[turns % len(values)] for name, values in self._sweep.items()}
        records = self._draw(by_point.reshape(-1, model.basis.size), points, settings)
        for name, choices in model.form.setting_choices.items():
            settings[name] = np.array(choices)[settings[name]]
        labels = None if "" in self._states else np.array(list(self._states))[which]
        return Batch(records, labels, settings, sweep)

    def _draw(self, states: Reals, points: Integers, settings: dict[str, Array]) -> Array:
        """The records' states are `states[points]`. What a sampler draws goes into `settings`."""
        if not self._moving:
            return _draw(self._model, self._apparatus, self._rng, states, points, settings)
        parts = []
        part_settings = []
        for rows, model in self._moving.next_models(len(points)):
            apparatus = model.sampler.apparatus(self._scenario.disturbances)
            part_settings.append(own := {name: values[rows] for name, values in settings.items()})
            parts.append(_draw(model, apparatus, self._rng, states, points[rows], own))
        for name in part_settings[0]:
            settings[name] = np.concatenate([own[name] for own in part_settings])
        return np.concatenate(parts)

    def truth(self) -> dict[str, dict[str, Reals]]:
        """Return, for each label, each observable's true value at each start time.

        The label "" stands for all records but the references. A sweep is the mixture of its
        points.
        """
        scenario = self._scenario
        basis = self._model.basis
        starts = [self._apparatus.timeline.step_at(time) for time in self._config.times]
        states = np.array([np.atleast_2d(s).mean(axis=0) for s in self._states.values()])
        curves = []
        for step in range(starts[-1] + 1):
            if step in scenario.disturbances:
                states = states @ scenario.disturbances[step].T
            curves += [states] * starts.count(step)
            states = states @ self._apparatus.unread(step).T if step < starts[-1] else states
        by_label = dict(zip(self._states, np.array(curves).swapaxes(0, 1), strict=True))
        references = self._config.following.references
        unknown = [curve for label, curve in by_label.items() if label not in references]
        whole = np.mean(unknown or list(by_label.values()), axis=0)
        return {
            label: {name: value_in(basis, a, curve) for name, a in self._config.observables.items()}
            for label, curve in ({"": whole} | by_label).items()
        }


def _draw(
    model: Model,
    apparatus: Sampler,
    rng: np.random.Generator,
    states: Reals,
    points: Integers,
    settings: dict[str, Array],
) -> Array:
    if not model.filter.tabulation:
        records = apparatus.simulate(rng, model.rotated(states[points], settings), settings)
        return model.with_heralds(rng, records)
    # A large state is not copied for each record.
    parts = []
    for point in np.unique(points):
        own = {name: values[points == point] for name, values in settings.items()}
        shared = np.broadcast_to(states[point], (np.sum(points == point), states.shape[1]))
        parts.append(apparatus.simulate(rng, shared, own))
    return model.with_heralds(rng, np.concatenate(parts)[points.argsort(kind="stable").argsort()])


class Bootstrap:
    """A parametric bootstrap: the records that the model would have given in place of real ones."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._apparatus: Sampler | None = None
        self._rng = np.random.default_rng(0)

    def go_on_with(self, model: Model) -> None:
        """Simulate the apparatus where it has moved to."""
        if model is not self._model:
            self._model = model
            self._apparatus = None

    def records_like(self, batch: Batch, state: Reals) -> Batch | None:
        """Return records with the settings of a conformed batch; or None, if the model has none."""
        model = self._model
        settings = dict(batch.settings)
        for drawn in ("final", FIRST_READOUT):
            settings.pop(drawn, None)
        for name in settings.keys() & {*model.choices, "length"}:
            settings[name] = settings[name].real.astype(np.int64)
        states = np.broadcast_to(state, (len(batch), len(state)))
        if not model.filter.tabulation:
            states = model.rotated(states.copy(), settings)
        try:
            self._apparatus = self._apparatus or model.sampler.apparatus({})
            records = self._apparatus.simulate(self._rng, states, settings)
            records = model.with_heralds(self._rng, records)
        except LivetomoError:
            return None
        return model.conform(Batch(records, None, settings))


def true_gate_fidelity(config: Config) -> float:
    """Return the average fidelity of the simulated gate, from what it makes of the inputs."""
    assert config.gate is not None
    basis = config.model.basis
    u = config.gate.target
    states = config.scenario.states
    labels = [label for label in config.gate.inputs if label in states]
    if np.linalg.matrix_rank([config.gate.inputs[label] for label in labels] or 0) < basis.size:
        return np.nan
    inputs, outputs = (np.array([each[k] for k in labels]) for each in (config.gate.inputs, states))
    action = np.linalg.lstsq(inputs, outputs, rcond=None)[0].T
    overlap = (action * basis.superoperator(lambda rho: u @ rho @ u.conj().T)).sum()
    return float(overlap / basis.dimension + 1) / (basis.dimension + 1)


@one_blas_thread()
def simulate(
    config: ConfigLike, records: int, *, state: Any = None, seed: int | None = None
) -> Array:
    """Return simulated records, drawn from the model's exact law.

    Args:
        config: A preset's name, a TOML file's path, a dict of its tables, or a `Config`.
        records: How many to make.
        state: The state at the first sample: a name such as "+x", a Bloch vector, a ket or a
            matrix (d, d); or a dict of them by label. By default, the config's `simulate.state`.
        seed: Of the random numbers.

    Returns:
        An array (records, ...), as the apparatus would send it. Where labels or settings go with
        the records, it is structured, with the fields `records`, `labels` and one for each setting.

    Example:
        >>> livetomo.simulate("heterodyne", 100, state="+x", seed=1).shape
        (100, 47, 2)
    """
    if not isinstance(records, int | np.integer) or records < 0:
        raise ConfigError(f"records must be a whole number, 0 or more, but is {records!r}.")
    return Simulator(config, state, seed).simulate(int(records)).to_array()
