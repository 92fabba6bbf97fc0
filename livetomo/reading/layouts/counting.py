"""From what labs keep beside their counts to the counts themselves: shots, exposures, accidentals.

Errors continue a sentence that begins with the file's name.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from livetomo.core.arrays import Array, Reals, is_whole
from livetomo.core.batch import UNKNOWN
from livetomo.core.errors import StorageError, shell_word
from livetomo.reading.layouts import names
from livetomo.reading.layouts.columns import UNHEADED, weight_columns
from livetomo.reading.layouts.metadata import LABEL, SETTING, SWEEP, Metadata
from livetomo.reading.layouts.reading import Reading
from livetomo.reading.layouts.selection import as_quantities, in_unit
from livetomo.reading.layouts.stored import Stored, as_texts

if TYPE_CHECKING:
    from livetomo.measurement.learning import Changes

_MAX_SHOTS = 50_000_000  # that a histogram is spelt out into
_MAX_ROWS = 200_000  # of a histogram
_ROUNDING = 0.05  # of a sum of frequencies
_RATE_UNITS = {
    "Hz": 1.0,
    "cps": 1.0,
    "1/s": 1.0,
    "/s": 1.0,
    "counts/s": 1.0,
    "kHz": 1e3,
    "kcps": 1e3,
}


def _are_frequencies(values: Array) -> bool:
    values = values[np.isfinite(values)].astype(float)
    return bool(not is_whole(values).all() and values.max() <= 1)


def adopt_counting(metadata: Metadata) -> None:
    """Use the columns that say how long, or how many shots, each count took."""
    beside = {name: as_quantities(v) for name, v in metadata.unused_coordinates().items()}
    unused = {
        n: v for n, v in beside.items() if v.dtype.kind in "iuf" and not metadata.is_pooled(n)
    }
    if "@shots" not in metadata.origins and _are_frequencies(metadata.stored.peek().real):
        for name in [
            n for n in unused if {"shots", "nshots", "total", "n"} & set(names.own_words(n))
        ][:1]:
            metadata.adopt("@shots", name)
    if "@exposure" in metadata.origins:
        return
    named = [name for name in unused if names.mentions(name, "exposure")]
    for name in beside.keys() - unused.keys():
        is_exposure = names.mentions(name, "exposure") and not metadata.is_pooled(name)
        if is_exposure and len(np.unique(beside[name].peek())) > 1:
            raise StorageError(
                f"has a {name} that cannot be read as each count's exposure. Write numbers there, "
                "or if all are equal, add:\n  --exposure 1"
            )
    for name in named or [
        name for name in unused if names.own_words(name)[-1:] in (["time"], ["t"])
    ]:
        steps = np.diff(unused[name].read().ravel())
        if named or (steps < 0).any() or not steps.any():
            metadata.adopt("@exposure", name)
            return
        if not steps.all():
            raise StorageError(
                f"has a {name} that may be a clock or each count's exposure. Add one of:"
                f"\n  --exposure {shell_word(name)}\n  --exposure 1    (all are equal)"
            )


def as_counts(reading: Reading, *, has_every_outcome: bool) -> None:
    """Turn frequencies and rates into counts, and sum up the exposures and accidentals."""
    records = reading.records
    if reading.metadata.options.shots == UNKNOWN:
        raise StorageError(
            f"has a column for each outcome, but --shots {UNKNOWN} takes one column of P(1). "
            "Choose that with --dataset, or give the number of shots."
        )
    beside = {
        key: in_unit(records.coords[f"@{key}"], "s").broadcast(records.shape).read().astype(float)
        for key in ("shots", "exposure", "accidentals")
        if f"@{key}" in records.coords
    }
    rate = _RATE_UNITS.get(records.unit, float(names.own_words(records.title)[-1:] == ["rate"]))
    if not (beside or rate or records.unit == "%" or _are_frequencies(records.peek())):
        return
    counts = records.read().astype(float) / (100 if records.unit == "%" else 1)
    if "shots" in beside:
        if np.nanmax(counts, initial=0) > 1 + 1e-9:
            raise StorageError("has values above 1, which are no frequencies. Leave out --shots.")
        if has_every_outcome and (np.abs(counts.sum(axis=1) - 1) > _ROUNDING).any():
            raise StorageError(
                "has frequencies that do not add up to 1 in each row. If one column is P(1), "
                "choose it with --dataset."
            )
        counts = _rounded(np.where(counts == 0, 0, counts * beside["shots"]))
    elif _are_frequencies(counts):
        raise StorageError(
            "holds frequencies, which say nothing of their error. Give the number of shots of each "
            "with --shots N, or the column that holds it."
        )
    elif rate:
        if "exposure" not in beside:
            raise StorageError(
                "holds rates. Give the seconds for which each was counted with --exposure."
            )
        counts = _rounded(np.where(counts == 0, 0, counts * rate * beside["exposure"]))
        reading.lines.append("the rates are multiplied by their exposures")
    reading.records = replace(Stored.of(counts), coords=records.coords)
    # Where each outcome has its own number of shots, that is its exposure.
    _sum_up(reading, counts, beside.get("exposure", beside.get("shots")), beside.get("accidentals"))


def _rounded(counts: Reals) -> Reals:
    """Undo the rounding of frequencies that were written with a few digits."""
    is_near = ~(np.abs(counts - counts.round()) > 0.06)
    return counts.round() if is_near.all() else counts


def _sum_up(
    reading: Reading, counts: Reals, exposures: Reals | None, accidentals: Reals | None
) -> None:
    if not len(counts):
        return
    exposures = np.ones(counts.shape) if exposures is None else exposures
    if (exposures <= 0).any() or np.isnan(exposures).all(axis=1).any():
        raise StorageError("has an exposure that is missing, or not above zero.")
    exposures = np.where(np.isnan(exposures), np.nanmean(exposures, axis=1)[:, None], exposures)
    shares = exposures / exposures.sum(axis=1, keepdims=True)
    is_alike = np.allclose(shares, shares[0], rtol=1e-9, atol=0)
    keys = [key for key in reading.records.coords if key.startswith((LABEL, SETTING, SWEEP))]
    is_parted = any(len(np.unique(reading.column(key))) > 1 for key in keys)
    if is_parted and (not is_alike or accidentals is not None):
        raise StorageError(
            "has accidentals or exposures that differ between its labels or settings. Fit one at a "
            "time, chosen with .sel in --dataset."
        )
    is_used = np.isfinite(counts).all(axis=1)
    reading.totals = {
        "counts": counts[is_used].sum(axis=0),
        "exposures": exposures[is_used].sum(axis=0),
    }
    if accidentals is not None:
        reading.totals["accidentals"] = np.nansum(accidentals[is_used], axis=0)
    if not is_alike:
        first = reading.records.taken(0, range(1))
        reading.records = replace(Stored.of(reading.totals["counts"][None]), coords=first.coords)
        reading.lines.append(f"its {len(counts):,} rows differ in their exposures, and are summed")


def count_changes(readings: Sequence[Reading]) -> Changes:
    """Return the keys by which these exposures and accidentals enter the model."""
    totals = [reading.totals for reading in readings if reading.totals]
    if not totals:
        return {}
    shares = [each["exposures"] / each["exposures"].mean() for each in totals]
    shares += [np.ones_like(shares[0])] if len(totals) < len(readings) else []
    if not np.allclose(shares, shares[0], rtol=1e-9, atol=0):
        raise StorageError(
            "has other exposures than the files beside it. Put all their rows into one table."
        )
    keys = {} if np.allclose(shares[0], 1, rtol=1e-9, atol=0) else {"exposures": shares[0]}
    if accidentals := [each["accidentals"] for each in totals if "accidentals" in each]:
        keys["accidentals"] = np.sum(accidentals, axis=0) / sum(
            each["counts"].sum() for each in totals
        )
    return {"model": keys} if keys else {}


def spell_out(reading: Reading) -> None:
    """If the records are the rows of a histogram, give each as often as it was counted."""
    metadata = reading.metadata
    records = reading.records
    if "@counts" not in records.coords:
        name = _multiplicity(reading)
        if name is None:
            return
        metadata.origins["@counts"] = name
        metadata.used.add(name)
        reading.records = replace(
            records, coords={**records.coords, "@counts": records.coords[name]}
        )
    counts = reading.column("@counts").real.astype(float)
    if "@shots" in records.coords:
        counts = _rounded(counts * reading.column("@shots"))
    if not ((counts >= 0) & is_whole(counts)).all():
        raise StorageError(
            f"has a {metadata.origins['@counts']} that is not a whole number of shots. For "
            "frequencies, give their number with --shots N."
        )
    if counts.sum() > _MAX_SHOTS:
        raise StorageError(
            f"has a histogram of over {_MAX_SHOTS:,} shots. Use the kind counts for it."
        )
    rows = np.repeat(np.arange(len(counts), dtype=np.int32), counts.astype(np.int64))
    # A histogram has no order. In its own, the drift check would see one outcome after another.
    np.random.default_rng(0).shuffle(rows)
    reading.records = reading.records.taken(0, rows)  # type: ignore[arg-type]
    reading.lines.append(f"its {len(counts):,} rows are a histogram of {len(rows):,} shots")


def _multiplicity(reading: Reading) -> str | None:
    """Find the column that says how often each row came, in a table where no row comes twice."""
    records = reading.records
    if reading.metadata.selected.stored.is_keyed and "counts" in records.coords:
        return "counts"
    if not 1 < reading.count <= _MAX_ROWS:
        return None
    unused = reading.metadata.unused_coordinates()
    flat = [
        n
        for n in unused
        if records.coords[n].long_axes == [0] and records.coords[n].dtype.kind in "iuf"
    ]
    found = [flat[k] for k in weight_columns(flat)]
    if not found and len(flat) == 1 and "digit" in reading.metadata.stored.dims:
        found = flat * bool(UNHEADED.fullmatch(flat[0]) or records.coords[flat[0]].is_keyed)
    if len(found) != 1:
        return None
    rows = records.read().reshape(reading.count, -1)
    if rows.dtype.kind == "c" or not is_whole(rows.astype(float)).all():
        return None
    keys = [key for key in records.coords if key.startswith((LABEL, SETTING, SWEEP))]
    whole = np.column_stack([as_texts(rows), *(as_texts(reading.column(key)) for key in keys)])
    if len(np.unique(whole, axis=0)) == len(whole):
        return found[0]
    if "digit" in reading.metadata.stored.dims:
        raise StorageError(
            f"has outcomes that come more than once, each with a {found[0]}. If those are counts, "
            f"give --counts {found[0]!r}, and perhaps --labels-from. If each row is a shot, give "
            "--counts 1."
        )
    return None
