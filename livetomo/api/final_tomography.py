"""Check quantum trajectories against the strong measurement that follows them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from livetomo.api.starts import started_parts
from livetomo.checks.final_bins import FinalBins
from livetomo.config.loading import ConfigLike, load_config
from livetomo.core.blas import one_blas_thread
from livetomo.core.errors import ConfigError
from livetomo.results.final_tomography import FinalTomography

_CHUNK_NUMBERS = 1_000_000


@one_blas_thread()
def final_tomography(
    config: ConfigLike,
    records: ArrayLike,
    *,
    state: Any = None,
    labels: ArrayLike | None = None,
    settings: Mapping[str, ArrayLike] | None = None,
) -> FinalTomography:
    """Bin records by their prediction at the end, and give the final measurement's mean in each.

    Args:
        config: A preset's name, a TOML file's path, a dict of its tables, or a `Config`.
        records: An array (n, ...), as for `fit`.
        state: The state at the start, as for `trajectories`. By default it is estimated.
        labels: The name of the preparation: one for all records, or one for each.
        settings: As for `fit`, with `final` and any `final_rotation`.

    Returns:
        A `FinalTomography`, of all labels together.

    Example:
        >>> found = livetomo.final_tomography("weak", livetomo.simulate("weak", 30_000, seed=1))
        >>> bool(abs(found.slope - 1) < 3 * found.slope_sigma)
        True
    """
    config = load_config(config)
    if not (names := config.model.filter.predicted_names):
        raise ConfigError("This needs records with samples, and readout.final after them.")
    bins = FinalBins(names)
    step = max(1, _CHUNK_NUMBERS // (len(config.model.timeline) + config.model.basis.size))
    with np.errstate(all="ignore"):
        for model, batch, states in started_parts(config, records, state, labels, settings, step):
            bins.add(model.filter.predictions(batch, states, 0))
    return bins.tomography()
