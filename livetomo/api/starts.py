"""Each single record with the state in which it began, and the apparatus as it then was."""

from collections.abc import Iterator, Mapping
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from livetomo.api.fit import fit
from livetomo.config.loading import Config
from livetomo.config.sources import folder_reader
from livetomo.config.states import read_states
from livetomo.core.arrays import Flags, Reals
from livetomo.core.batch import Batch
from livetomo.core.errors import ConfigError, RecordError, blaming
from livetomo.estimation.accumulator import Accumulator
from livetomo.maxlike.solver import with_full_rank
from livetomo.measurement.model import Model
from livetomo.notation.expressions import Scope
from livetomo.reading.objects import as_batch


def started_parts(
    config: Config,
    records: ArrayLike,
    state: Any,
    labels: ArrayLike | None,
    settings: Mapping[str, ArrayLike] | None,
    size: int,
) -> Iterator[tuple[Model, Batch, Reals]]:
    """Give all records in parts of at most this size, with their model and their states (n, D).

    A state is that after any rotation. A record that cannot be used has NaN.
    """
    model = config.model
    if model.form.effects_per_record > 1:
        raise RecordError("Counts have no trajectory. That needs the record of each single shot.")
    given = as_batch(model, records, labels, settings)
    if not len(given):
        raise RecordError("There are no records.")
    screened = model.screen(given)
    if model.are_means(screened.batch):
        raise RecordError("The mean of many shots is no trajectory.")
    starts = _starting_states(config, given, state)
    stretches, is_known = _stretches(config, given, screened.is_sound)
    starts[~is_known] = np.nan
    for first, stop, own in stretches:
        for k in range(first, stop, size):
            rows = slice(k, min(k + size, stop))
            batch = screened.batch[rows]
            turns = np.where(is_known[rows], batch.settings.get("rotation", 0), 0)
            yield own, batch, own.rotated(starts[rows], {"rotation": turns})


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
