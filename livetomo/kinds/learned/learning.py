"""Learn a readout from calibration shots, and write it as keys of the config."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from livetomo.core.arrays import Array, Integers
from livetomo.core.errors import RecordError
from livetomo.kinds.learned.ansatz import Guess, Intent
from livetomo.kinds.learned.bounds import error_axes
from livetomo.kinds.learned.errors import leading_errors, slopes
from livetomo.kinds.learned.first_guess import carrier, second_tone
from livetomo.kinds.learned.levels import Levels
from livetomo.kinds.learned.report import Report, check_labelled_contrast
from livetomo.kinds.learned.scoring import Fit
from livetomo.kinds.learned.segments import Segmenting, are_counts
from livetomo.kinds.learned.selection import Cut, Search
from livetomo.kinds.learned.tuning import KEYS
from livetomo.measurement.learning import Learnt, Preparation, Reporter, Shots
from livetomo.results.notice import Notice

if TYPE_CHECKING:
    from livetomo.kinds.learned.measurement import LevelReadout

_MAX_PREPARATIONS = 64
_LEAST_SHOTS = 50


def learn(readout: "LevelReadout", shots: Shots, progress: Reporter) -> Learnt:
    if len(shots.preparations) > _MAX_PREPARATIONS:
        raise RecordError(
            f"The shots have over {_MAX_PREPARATIONS} combinations of label and rotation. A label "
            "names a preparation, not a shot."
        )
    if (channel := _only_channel(shots.batch.records)) is not None:
        return _learn_one_channel(readout, shots, channel, progress)
    records = shots.batch.records
    is_usable = np.isfinite(records).all(axis=(1, 2))
    if readout.table.records == "counts":
        is_usable &= are_counts(records)
    learnt = _learn(readout, shots, np.flatnonzero(is_usable), progress)
    if left_out := np.count_nonzero(~is_usable):
        learnt.notes.append(f"{left_out:,} of the shots were left out: not finite, or no counts.")
    return learnt


def _only_channel(records: Array) -> int | None:
    """Return the number of I or Q, if the other is constant."""
    if records.shape[2] == 1:
        return None
    has_changed = (records != records[:1, :1]) & np.isfinite(records)
    (varying,) = np.nonzero([has_changed[..., k].any() for k in range(2)])
    return int(varying[0]) if len(varying) == 1 else None


def _learn_one_channel(
    readout: "LevelReadout", shots: Shots, channel: int, progress: Reporter
) -> Learnt:
    kept, dropped = "IQ"[channel], "QI"[channel]
    batch = replace(shots.batch, records=shots.batch.records[..., channel, None])
    learnt = learn(readout.reading_only(kept), shots._replace(batch=batch), progress)
    learnt.changes["model"]["channel"] = kept
    learnt.notes.append(f"{dropped} is constant, so it is dropped, and only {kept} is read.")
    return learnt


def _learn(readout: "LevelReadout", shots: Shots, rows: Integers, progress: Reporter) -> Learnt:
    table = readout.table
    names = readout.level_names
    if len(rows) < _LEAST_SHOTS:
        raise RecordError(
            f"A readout needs {_LEAST_SHOTS} usable shots or more, but has {len(rows)}."
        )
    records = shots.batch.records
    which = shots.which
    if len(rows) < len(records):
        records = records[rows]
        which = which[rows]
    intents = [_intent(each, names) for each in shots.preparations]
    learnt = Learnt({"uncertainty": {}, "signal": dict.fromkeys(KEYS)})
    search, plain = _best_form(readout, records, which, intents, learnt, progress)
    report = Report(readout, search, shots.preparations, learnt)
    report.check_contrast(plain)
    best = search.final(search.enriched(plain).guess)
    if report.check_stated_states(best):
        best = search.final(best.guess, "stated")
    progress("Working out the errors")
    axes = error_axes(best, search.whole)
    report.describe(best, axes)

    def in_raw_units(guess: Guess) -> Levels:
        return guess.levels.rescaled(-search.shift * search.factor, 1 / search.factor)

    levels = in_raw_units(best.guess)
    form = "iq" if records.shape[2] == 2 or table.channel else "real"
    seen = (
        np.bincount(search.whole.which, search.whole.weights, len(intents)) @ best.guess.populations
    )
    learnt.changes["model"] = (
        {"records": "counts" if levels.is_counts else form}
        | table.written(levels, search.segmenting.length)
        | {
            "doubts": report.other_assignment(best),
            "shots": max(int(seen[: len(names)].min()), 1),
            "errors": leading_errors(best, axes)
            @ slopes(best, lambda guess: in_raw_units(guess).numbers()).T,
        }
    )
    learnt.records = int(search.whole.weights.sum())
    return learnt


def _intent(preparation: Preparation, names: tuple[str, ...]) -> Intent:
    state = preparation.state
    populations = None if state is None else np.maximum(state[: len(names)], 0)
    return Intent(preparation.level_among(names), populations)


def _best_form(
    readout: "LevelReadout",
    records: Array,
    which: Integers,
    intents: list[Intent],
    learnt: Learnt,
    progress: Reporter,
) -> tuple[Search, Fit]:
    """Find the carrier, whether the records are counts, and the length of a segment."""
    table = readout.table
    _, samples, sources = records.shape
    may_count = table.records is None and sources == 1 and not readout.cycles
    laws = [False, True] if may_count and are_counts(records).all() else [table.records == "counts"]
    cycles = readout.cycles
    if not cycles and table.is_trace and table.dt and laws[0] is False:
        hertz = float(f"{carrier(records, which) / table.dt:.6g}")
        if cycles := hertz * table.dt:
            learnt.changes["signal"]["frequency"] = f"{hertz / 1e6:.6g} MHz"
            learnt.notes.append(
                f"The levels differ at {hertz / 1e6:.4g} MHz, so that is demodulated."
            )
            laws = [False]
    if cycles and table.dt and (tone := second_tone(records, which, cycles)):
        message = (
            f"The preparations also differ at a second tone, of {tone / table.dt / 1e6:.3g} MHz, "
            'which is not read. For a tone for each of several qubits, use the kind "qubits".'
        )
        learnt.warnings.append(Notice("ambiguous", message))
    # A segment that an earlier calibration chose is chosen anew.
    length = table.segment if table.means is None else None

    def searched(cut: Cut, segmenting: Segmenting) -> tuple[Search, Fit]:
        search = Search(
            records,
            which,
            intents,
            len(readout.level_names),
            segmenting,
            table.is_trace,
            progress,
        )
        try:
            check_labelled_contrast(search.whole, readout.level_names, is_counts=cut.is_counts)
        except RecordError as error:  # a second tone may be the cause
            raise RecordError(
                " ".join([str(error), *(w.message for w in learnt.warnings)])
            ) from None
        return search, search.plain()

    def merit_of_one(search: Search, found: Fit) -> float:
        """A count's probability; or the density of a segment's sum, if it spans whole numbers."""
        if search.segmenting.is_counts:
            return search.merit(found) / float(search.trial.weights.sum())
        step = search.factor / search.segmenting.length
        if found.guess.levels.covariances.min() < step**2:
            return -np.inf
        jacobian = np.log(step)
        return float(
            search.merit(found) / search.trial.weights.sum() + search.segmenting.count * jacobian
        )

    cuts = [Cut(samples, sources, cycles, is_counts) for is_counts in laws]
    tried = [
        (cut, *searched(cut, cut.of_length(length) if length else cut.first())) for cut in cuts
    ]
    cut, search, found = max(tried, key=lambda each: merit_of_one(*each[1:]))
    if len(laws) > 1:
        said, other = ("counts", "real") if cut.is_counts else ("a real signal", "counts")
        learnt.notes.append(
            f"The records are whole numbers, and fit best as {said}. "
            f'If they are not, set records = "{other}".'
        )
    for _ in range(0 if length else 3):
        if (finer := cut.finer(search, found)) is None:
            break
        search, found = searched(cut, finer)
    return search, found
