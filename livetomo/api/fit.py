"""Effects and the full MaxLike of records that are all at hand."""

from collections.abc import Mapping
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import ArrayLike

from livetomo.config.loading import Config, ConfigLike, load_config
from livetomo.core.arrays import Complexes
from livetomo.core.blas import one_blas_thread
from livetomo.core.errors import RecordError
from livetomo.estimation.accumulator import Accumulator
from livetomo.estimation.passes import Anchors, empty_accumulator, fit_in_passes
from livetomo.filtering.matrices import write_matrices
from livetomo.measurement.adjoint import AdjointFilter
from livetomo.reading.objects import as_batch
from livetomo.results.estimate import Estimate

_FILTERS: WeakKeyDictionary[Config, AdjointFilter] = WeakKeyDictionary()


@one_blas_thread()
def effects(
    config: ConfigLike, records: ArrayLike, *, settings: Mapping[str, ArrayLike] | None = None
) -> Complexes:
    """Return the effect of each record at each start time.

    Given the state rho at the time t, the rest of a record has a probability proportional to
    Tr(rho E_t), where E_t = K*_t(E_(t+1)) / Tr(...) is found backwards from the record's end.

    Args:
        config: A preset's name, a TOML file's path, a dict of its tables, or a `Config`.
        records: An array (n, ...) in the shape and unit of the config's kind. For a heterodyne
            signal that is (n, samples, 2), in sqrt(s) unless [signal] says otherwise.
        settings: What was done in each shot, as in {"rotation": "x"}: one value, or n.

    Returns:
        Complex matrices (start times, n, d, d), each positive and of trace one.

    Raises:
        LivetomoError: If a record is not finite, impossible or not heralded. `fit` counts those.

    Example:
        >>> records = livetomo.simulate("heterodyne", 8, seed=1)
        >>> livetomo.effects("heterodyne", records).shape
        (26, 8, 2, 2)
    """
    config = load_config(config)
    given = as_batch(config.model, records, None, settings)
    batch, faults = config.model.screen(given)
    for cause, is_faulty in faults.items():
        raise RecordError(f"Record {is_faulty.argmax()} has no effect: {cause}")
    if (backward := _FILTERS.get(config)) is None:
        backward = _FILTERS[config] = AdjointFilter(config.model, config.start_steps)
    if config.model.are_means(batch):
        raise RecordError("The mean of many shots has no single effect.")
    if backward.effects_per_record > 1:
        raise RecordError("A record of counts has no single effect. Its operators are the effects.")
    d = config.model.basis.dimension
    matrices = np.empty((len(config.start_steps), len(batch), d, d), dtype=complex)

    def fill(rows: slice) -> None:
        filtered = backward.apply(batch[rows])
        if not filtered.usable.all():
            raise RecordError(
                f"Record {rows.start + filtered.usable.argmin()} has no effect: it is not finite, "
                "impossible in the model, or not heralded. Leave it out; "
                "fit and Tomograph do so, and count it."
            )
        write_matrices(filtered.effects, matrices, rows.start)

    list(backward.in_chunks(fill, len(batch)))
    return matrices


@one_blas_thread()
def fit(
    config: ConfigLike,
    records: ArrayLike,
    *,
    labels: ArrayLike | None = None,
    settings: Mapping[str, ArrayLike] | None = None,
    sweep: Mapping[str, ArrayLike] | None = None,
    shots: ArrayLike | None = None,
) -> Estimate:
    """Return the state that maximises sum_n log Tr(rho E_n) at each start time, with its tubes.

    Args:
        config: A preset's name, a TOML file's path, a dict of its tables, or a `Config`.
        records: An array (n, ...) in the shape and unit of the config's kind. For a heterodyne
            signal that is (n, samples, 2), in sqrt(s) unless [signal] says otherwise. An xarray
            object, or a dictionary of counts, is read by its names.
        labels: The name of the preparation: one for all records, or one for each.
        settings: What was done in each shot, as in {"rotation": "x"}: one value, or n.
        sweep: One or two swept parameters, as in {"amplitude (V)": 0.3}: one value, or n.
            With an xarray object, the name of a coordinate may stand for its values.
        shots: If each record is the mean of many shots, of how many: one number, or n.
            With "unknown", the noise is estimated from the records.

    Returns:
        An `Estimate`. Records that cannot be used are counted in its `rejected`.

    Example:
        >>> records = livetomo.simulate("heterodyne", 20_000, state="0.6,0,0", seed=1)
        >>> x = livetomo.fit("heterodyne", records).observables["x"]
        >>> print(f"{x.value[0]:.1f}, in a tube {x.high[0] - x.low[0]:.2f} wide")
        0.6, in a tube 0.09 wide
    """
    config = load_config(config)
    batch = as_batch(config.model, records, labels, settings, sweep, shots)

    def read(anchors: Anchors) -> Accumulator:
        accumulator = empty_accumulator(config, anchors, len(batch))
        accumulator.add(batch)
        return accumulator

    return fit_in_passes(read)
