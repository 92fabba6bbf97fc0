"""The state along each single record, and the level in which each shot began."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from livetomo.api.fit import fit
from livetomo.config.loading import Config, ConfigLike, load_config
from livetomo.config.sources import folder_reader
from livetomo.config.states import read_states
from livetomo.core.arrays import Complexes, Flags, Reals
from livetomo.core.basis import dagger
from livetomo.core.batch import Batch
from livetomo.core.errors import ConfigError, RecordError, blaming
from livetomo.estimation.accumulator import Accumulator
from livetomo.maxlike.solver import with_full_rank
from livetomo.measurement.filtered import Followed
from livetomo.measurement.model import Model
from livetomo.notation.expressions import Scope
from livetomo.reading.layouts.objects import as_batch

_CHUNK_NUMBERS = 4_000_000


@dataclass(frozen=True, eq=False)
class Trajectories:
    """The states of n records at T times, after any rotation. A record that is unusable has NaN.

    Attributes:
        times: (T,), from the first sample's beginning to the last one's end.
        filtered: (n, T, d, d), given the record up to each time.
        smoothed: (n, T, d, d), given the whole record: sqrt(rho) E sqrt(rho), normalised.
        levels: (n, d), the probability that the record began in each level.

    Example:
        >>> shots = livetomo.simulate("iq", 300, state="e", seed=1)
        >>> found = livetomo.trajectories("iq", shots[2::3], state="mixed")
        >>> bool((found.levels.argmax(axis=1) == 0).mean() > 0.9)
        True
    """

    times: Reals
    filtered: Complexes
    smoothed: Complexes
    levels: Reals


def trajectories(
    config: ConfigLike,
    records: ArrayLike,
    *,
    state: Any = None,
    labels: ArrayLike | None = None,
    settings: Mapping[str, ArrayLike] | None = None,
) -> Trajectories:
    """Return each record's filtered and smoothed state against time, and its levels' probabilities.

    Args:
        config: A preset's name, a TOML file's path, a dict of its tables, or a `Config`.
        records: An array (n, ...), as for `fit`.
        state: The state at the start, in any form that `simulate` takes; or a dict of them by
            label. By default each label's is estimated from these records. Give "mixed" to
            classify shots without favouring a level.
        labels: The name of the preparation: one for all records, or one for each.
        settings: What was done in each shot, as in {"rotation": "x"}: one value, or n.

    Returns:
        `Trajectories`. A measurement without a time axis has one time.

    Example:
        >>> records = livetomo.simulate("heterodyne", 5, state="+x", seed=1)
        >>> livetomo.trajectories("heterodyne", records, state="+x").filtered.shape
        (5, 48, 2, 2)
    """
    config = load_config(config)
    model = config.model
    basis = config.model.basis
    if model.form.effects_per_record > 1:
        raise RecordError("Counts have no trajectory. That needs the record of each single shot.")
    given = as_batch(model, records, labels, settings)
    if not len(given):
        raise RecordError("There are no records.")
    screened = model.screen(given)
    if model.are_means(screened.batch):
        raise RecordError("The mean of many shots is no trajectory.")
    batch = screened.batch
    starts = _starting_states(config, given, state)
    stretches, is_known = _stretches(config, given, screened.is_sound)
    starts[~is_known] = np.nan
    step = max(1, _CHUNK_NUMBERS // (len(model.timeline) * basis.size**2))
    with np.errstate(all="ignore"):
        parts = []
        for first, stop, own in stretches:
            for k in range(first, stop, step):
                rows = slice(k, min(k + step, stop))
                parts.append(_filtered(own, batch[rows], starts[rows]))
        filtered, effects = (np.concatenate([part[k] for part in parts]) for k in (1, 2))
        is_lost = ~np.isfinite(filtered + effects).all(axis=(1, 2))
        filtered[is_lost] = effects[is_lost] = basis.identity
        levels = (filtered[:, 0] * effects[:, 0])[:, : basis.dimension]
        rho = basis.matrices(filtered)
        smoothed = _smoothed(rho, basis.matrices(effects))
        levels /= levels.sum(axis=1, keepdims=True)
    rho[is_lost] = smoothed[is_lost] = levels[is_lost] = np.nan
    return Trajectories(parts[0].times, rho, smoothed, levels)


def _stretches(
    config: Config, given: Batch, is_sound: Flags
) -> tuple[list[tuple[int, int, Model]], Flags]:
    """Return the first row, the end and the model of each stretch; and which records have one."""
    count = len(given)
    is_known = is_sound.copy()
    if not (config.following.tracked and is_known.any()):
        return [(0, count, config.model)], is_known
    accumulator = Accumulator(config)
    accumulator.add(given)
    accumulator.catch_up()
    follower = accumulator.follower
    assert follower is not None
    if follower.given_up or follower.ambiguous_since is not None or follower.path is None:
        raise RecordError(
            "The apparatus could not be followed through all these records; `fit` says why. "
            "Give the records before and after its jump separately, each with their own config."
        )
    rows = np.flatnonzero(is_known)
    is_known[rows[follower.path.edges[-1] :]] = False  # too few, after a jump
    edges = [0, *rows[follower.path.edges[1:-1]].tolist(), count]
    return [(*pair, follower.fitted_model(k)) for k, pair in enumerate(pairwise(edges))], is_known


def _filtered(model: Model, batch: Batch, starts: Reals) -> Followed:
    if model.rotations:
        which = np.where(np.isnan(starts[:, 0]), 0, batch.settings["rotation"].real)
        starts = model.rotated(starts, {"rotation": which})
    return model.filter.follow(batch, starts)


def _smoothed(rho: Complexes, effects: Complexes) -> Complexes:
    """Petz's retrodiction. It is a state, and its mean over the later record is `rho`."""
    spectra, kets = np.linalg.eigh(rho)
    roots = (kets * np.sqrt(spectra.clip(0))[..., None, :]) @ dagger(kets)
    smoothed = roots @ effects @ roots
    return np.asarray(smoothed / np.trace(smoothed, axis1=-2, axis2=-1).real[..., None, None])


def _starting_states(config: Config, batch: Batch, state: Any) -> Reals:
    model = config.model
    basis = config.model.basis
    if state is None:
        keys = {"start_times": None, "focus": None}
        at_start = config
        if config.start_steps != (0,):
            is_tracked = bool(config.following.tracked)
            at_start = config.with_changes({"estimate": keys}, errors=is_tracked)
        whole = fit(at_start, batch)  # type: ignore[arg-type]
        # Of full rank, since a MaxLike state on the boundary would call some records impossible.
        parts = {"": whole, **whole.labels}
        states = {
            k: with_full_rank(basis, basis.vectors(e.rho[0]), e.records) for k, e in parts.items()
        }
    else:
        with blaming("The state"):
            scope = Scope(config.tables.get("parameters", {}), folder_reader(Path()))
            states = read_states(state, model.system, scope)
    labels = np.full(len(batch), "") if batch.labels is None else batch.labels
    names, which = np.unique(labels, return_inverse=True)
    if missing := [name for name in names.tolist() if name not in states and "" not in states]:
        raise ConfigError(f"No state is given for the records with the label {missing[0]!r}.")
    return np.array([states.get(name, states.get("")) for name in names.tolist()])[which]
