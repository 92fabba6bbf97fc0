"""The state along each single record, and the level in which each shot began."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from livetomo.api.starts import started_parts
from livetomo.config.loading import ConfigLike, load_config
from livetomo.core.arrays import Complexes, Reals
from livetomo.core.basis import dagger
from livetomo.core.blas import one_blas_thread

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


@one_blas_thread()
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
    step = max(1, _CHUNK_NUMBERS // (len(model.timeline) * basis.size**2))
    with np.errstate(all="ignore"):
        started = started_parts(config, records, state, labels, settings, step)
        parts = [own.filter.follow(batch, states) for own, batch, states in started]
        filtered, effects = (np.concatenate([part[k] for part in parts]) for k in (1, 2))
        is_lost = ~np.isfinite(filtered + effects).all(axis=(1, 2))
        filtered[is_lost] = effects[is_lost] = basis.identity
        levels = (filtered[:, 0] * effects[:, 0])[:, : basis.dimension]
        rho = basis.matrices(filtered)
        smoothed = _smoothed(rho, basis.matrices(effects))
        levels /= levels.sum(axis=1, keepdims=True)
    rho[is_lost] = smoothed[is_lost] = levels[is_lost] = np.nan
    return Trajectories(parts[0].times, rho, smoothed, levels)


def _smoothed(rho: Complexes, effects: Complexes) -> Complexes:
    """Petz's retrodiction. It is a state, and its mean over the later record is `rho`."""
    spectra, kets = np.linalg.eigh(rho)
    roots = (kets * np.sqrt(spectra.clip(0))[..., None, :]) @ dagger(kets)
    smoothed = roots @ effects @ roots
    return np.asarray(smoothed / np.trace(smoothed, axis1=-2, axis2=-1).real[..., None, None])
