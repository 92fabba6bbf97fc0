"""Learn from calibration records: what a measurement proposes, or the parameters that are named."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from livetomo.calibration.covariance import covariance_of
from livetomo.calibration.means import solve_means
from livetomo.calibration.result import Calibration
from livetomo.calibration.solutions import solve
from livetomo.checks.zeros import UNFILLED, ZeroCheck
from livetomo.config.following import Following
from livetomo.config.loading import Config, ConfigLike, load_config
from livetomo.config.parameters import Parameter, find_parameters, value_changes
from livetomo.config.rewriting import uncertainty_table
from livetomo.config.sources import folder_reader
from livetomo.config.states import read_states
from livetomo.config.uncertainty import Uncertainty
from livetomo.core.arrays import Array, Reals
from livetomo.core.batch import SHOTS, Batch
from livetomo.core.blas import one_blas_thread
from livetomo.core.errors import ConfigError, RecordError, blaming, suggest
from livetomo.estimation.accumulator import Accumulator
from livetomo.estimation.apparatus.references import REVERSED_PULSE
from livetomo.estimation.perturbations import Perturbations
from livetomo.estimation.unknown_shots import WAITING, UnknownShots
from livetomo.measurement.learning import Changes, Learnt, Reporter, Shots
from livetomo.measurement.mean_frames import MeanFrames
from livetomo.measurement.model import Model
from livetomo.notation.expressions import Scope
from livetomo.reading.objects import as_batch
from livetomo.results.notice import ALARMS, Notice

_MIN_RECORDS = 10
_PRICE = 4.0  # of one more parameter, in log-likelihood


@one_blas_thread()
def calibrate(
    config: ConfigLike,
    records: ArrayLike,
    free: Sequence[str] | str | None = None,
    *,
    state: Any = None,
    labels: ArrayLike | None = None,
    settings: Mapping[str, ArrayLike] | None = None,
    shots: ArrayLike | None = None,
    progress: Reporter | None = None,
) -> Calibration:
    """Learn the electronics or the readout from calibration records, or fit named parameters.

    Args:
        config: A preset's name, a TOML file's path, a dict of its tables, or a `Config`.
        records: An array (n, ...) in the shape and unit of the config's kind. For a heterodyne
            signal that is (n, samples, 2), in sqrt(s) unless [signal] says otherwise.
        free: The keys to fit, as in "gain,t1". Without it, all that the records show is learnt:
            the electronics of a continuous signal, or the whole readout of the kind `learned`
            or `qubits`. The labels of a register are bit strings.
        state: The known state at the start of each record, or a dict of them for some labels, in
            any form that `simulate` takes. The other labels' states are fitted too.
        labels: The name of the preparation: one for all records, or one for each.
        settings: As for `fit`. Records without the setting `rotation` are taken as not rotated.
        shots: As for `fit`, if each record is the mean of many.
        progress: A function that is given a line of text at each step.

    Returns:
        A `Calibration`.

    Example:
        >>> volts = 3 * livetomo.simulate("heterodyne", 2000, state="g", seed=1)
        >>> calibration = livetomo.calibrate("heterodyne", volts, "gain", state="g")
        >>> calibration.values.round(1)
        array([3.])
    """
    config = load_config(config)
    given = as_batch(taking_shots(config, free), records, labels, settings, None, shots)
    parameters, known = check_request(config, free, state)
    is_unrotated = config.model.rotations and "rotation" not in given.settings
    unrotated: Changes = {"readout": {"rotations": None}} if is_unrotated else {}
    forgotten = {} if parameters else _learnt_before(config)
    shaped = config.with_changes(unrotated | forgotten, errors=False)
    shaped = replace(shaped, model=taking_shots(shaped, free))
    given, noise_notes = _with_known_shots(shaped, given)
    screened = shaped.model.screen(given)
    are_means = shaped.model.are_means(screened.batch)
    # A readout that is not learnt yet may be of photon counts, whose zeros are measured.
    is_analog = shaped.model.form.is_analog or _has_fractions(screened.batch.records)
    if is_analog and not (are_means or config.file.keep_zeros):
        is_zero = ZeroCheck().find(screened.batch.records)
        screened.faults.update({UNFILLED: is_zero} if is_zero.any() else {})
    batch = screened.sound
    _check_records(shaped, batch, known, 1 if are_means else _MIN_RECORDS)
    say = progress or (lambda text: None)
    learnt = Learnt({}) if parameters else _learn(shaped, batch, known, say)
    if parameters or learnt.free:
        starts = [learnt, learnt.simpler] if learnt.simpler else [learnt]
        for each in starts if forgotten else ():
            each.changes["signal"] = forgotten["signal"] | each.changes["signal"]
        fits = [
            _refine(shaped, config.uncertainty, each, parameters, batch, known, say)
            for each in starts
        ]
        _, parameters, learnt = max(fits, key=lambda each: each[0] - _PRICE * len(each[1]))
    else:
        parameters = [
            Parameter("model", name, None, value, unit, name)
            for name, (value, unit) in learnt.results.items()
        ]
    learnt.warnings += _check_errors(shaped, learnt.changes)
    learnt.notes += noise_notes
    learnt.notes += [
        f"{flags.sum():,} records were left out: {why}" for why, flags in screened.faults.items()
    ]
    say("Checking the result against the records")
    calibrated = shaped.with_changes(learnt.changes, errors=False)
    notices = _notices_of_parts(learnt) if learnt.parts else _notices_of(calibrated, given)
    # Shots that show the levels may be of any states, in any order.
    alarms = [n for n in notices if n.code in ALARMS and (n.code != "drift" or not learnt.results)]
    alarms += _reversed_pulses(calibrated, given, known)
    learnt.changes |= {} if are_means else _following(config, calibrated)
    return Calibration(
        names=[parameter.name for parameter in parameters],
        values=np.array([parameter.value for parameter in parameters]),
        covariance=learnt.covariance,
        records=learnt.records,
        warnings=(*learnt.warnings, *alarms),
        notes=(*learnt.notes, *(text for code, text in notices if code == "misfit")),
        _given=config,
        _changes=learnt.changes,
        _parameters=parameters,
    )


def taking_shots(config: Config, free: Sequence[str] | str | None) -> Model:
    """Return the model that takes calibration records. They may come without a rotation."""
    measurement = config.model.measurement
    pupil = measurement.pupil() if free is None else measurement
    return replace(config.model, measurement=pupil, needs_rotation=False)


def _learn(
    config: Config, conformed: Batch, known: Mapping[str, Reals], progress: Reporter
) -> Learnt:
    """A herald can be judged only by a readout, so that is learnt once before."""
    model = config.model
    learnt = model.learner.learn(Shots.of(conformed, known, model.rotations), progress)
    if not model.form.herald:
        return learnt
    taught = config.with_changes(learnt.changes, errors=False).model
    passed = taught.heralds(conformed).passed
    learnt = model.learner.learn(Shots.of(conformed[passed], known, model.rotations), progress)
    if failed := np.count_nonzero(~passed):
        learnt.notes.append(f"{failed:,} of the shots were left out: not heralded.")
    return learnt


def _notices_of(config: Config, batch: Batch) -> list[Notice]:
    accumulator = Accumulator(config)
    accumulator.add(batch)
    return list(accumulator.estimate().warnings)


def _reversed_pulses(config: Config, batch: Batch, known: Mapping[str, Reals]) -> list[Notice]:
    """Take the known states as references, if any tells a pulse from its inverse."""
    turns = config.model.rotations.values()
    telling = {
        label or "known": state
        for label, state in known.items()
        if any(
            not np.allclose(np.diag(config.model.basis.matrices((turn - turn.T) @ state)), 0)
            for turn in turns
        )
    }
    if not telling:
        return []
    labelled = replace(batch, labels=np.full(len(batch), "known")) if "" in known else batch
    notices = _notices_of(replace(config, following=Following((), telling)), labelled)
    return [notice for notice in notices if notice.cause == REVERSED_PULSE]


def _notices_of_parts(learnt: Learnt) -> list[Notice]:
    return [
        notice.reworded(f"{name}: {notice.message}")
        for name, (tables, batch) in learnt.parts.items()
        for notice in _notices_of(load_config(tables), batch)
    ]


def _with_known_shots(config: Config, given: Batch) -> tuple[Batch, list[str]]:
    """Estimate the number of shots of means, if it is unknown. Return also what is to be said."""
    model = config.model
    screened = model.screen(given) if model.are_means(given) else None
    if not (screened and np.isnan(screened.batch.settings.get(SHOTS, 0)).any()):
        return given, []
    if not model.electronics.is_taught:
        raise RecordError("A readout is learnt from means only if their number of shots is given.")
    unknown = UnknownShots(MeanFrames(model, [0]))
    unknown.add(given, screened.sound)
    if not (released := unknown.release()):
        raise RecordError(f"The records cannot be used: {WAITING}")
    return released[0], [notice.message for notice in unknown.notices()]


def _has_fractions(records: Array) -> bool:
    first = records[:1000].real
    return bool((np.isfinite(first) & (first != np.rint(first))).any())


def check_request(
    config: Config, free: Sequence[str] | str | None, state: Any
) -> tuple[list[Parameter], dict[str, Reals]]:
    """Return the named parameters and the known states, before any record is read."""
    model = taking_shots(config, free)
    names = [name.strip() for name in (free.split(",") if isinstance(free, str) else free or ())]
    model.learner.check_learning(has_free=free is not None)
    parameters = find_parameters(config.tables, [name for name in names if name])
    if free is not None and not parameters:
        raise ConfigError("Name at least one parameter to calibrate, such as gain or t1.")
    if state is None:
        return parameters, {}
    if model.filter.acceptance is not None:
        raise ConfigError("Known states need operators that sum to a multiple of the identity.")
    with blaming("The known state"):
        scope = Scope(config.tables.get("parameters", {}), folder_reader(Path()))
        return parameters, read_states(state, model.system, scope)


def _following(given: Config, calibrated: Config) -> Changes:
    """An analog readout or a signal is followed from now on, unless the config says otherwise."""
    electronics = calibrated.model.electronics
    if not electronics.is_followed_by_default or "follow" in given.tables.get("apparatus", {}):
        return {}
    return {"apparatus": {"follow": True}} if electronics.knobs() else {}


def _learnt_before(config: Config) -> Changes:
    """A response or a coloured noise is kept if it is stated, but not if it was learnt."""
    groups = ("response", "response_dt"), ("coloured_noise", "coloured_bandwidth")
    learnt = {p.key for p in config.uncertainty.parameters if p.table == "signal"}
    keys = [key for group in groups if group[0] in learnt for key in group]
    return {"signal": dict.fromkeys(keys)} if keys else {}


def _check_records(config: Config, batch: Batch, known: Mapping[str, Reals], fewest: int) -> None:
    if len(batch) < fewest and config.model.form.effects_per_record == 1:
        raise RecordError(f"Calibration needs at least {fewest} records, but has {len(batch)}.")
    labels = [] if batch.labels is None else np.unique(batch.labels).tolist()
    for label in known:
        if label and label not in labels:
            advice = suggest(label, labels) if labels else "They have no labels."
            raise ConfigError(
                f"A state is given for {label!r}, but no record has that label. {advice}"
            )


def _check_errors(config: Config, changes: Changes) -> list[Notice]:
    """Warn now, not when the run begins, if the errors are too wide to be put into a tube."""
    try:
        Perturbations.of(config.with_changes(changes))
    except ConfigError as error:
        message = (
            f"The records say too little, and the new config cannot be used: {error} Record more "
            "shots, or free fewer parameters."
        )
        return [Notice("inseparable", message)]
    return []


def _refine(
    config: Config,
    old_errors: Uncertainty,
    learnt: Learnt,
    named: list[Parameter],
    batch: Batch,
    known: Mapping[str, Reals],
    progress: Reporter,
) -> tuple[float, list[Parameter], Learnt]:
    """Fit the whole likelihood. Return its log, the parameters at their best, and all learnt."""
    start = config.with_changes(learnt.changes, errors=False)
    parameters = named or find_parameters(start.tables, learnt.free, short=True)
    if start.model.are_means(batch) and start.model.averaging.has_mean_records:
        total = 0.0
        best_values, information, learnt.records, fits_states = solve_means(
            start, parameters, batch, known
        )
    else:
        best = solve(start, parameters, batch, known, learnt, progress, is_proposed=not named)
        total = best.point.total
        best_values = best.point.values
        information = best.information()
        learnt.records = best.objective.records
        fits_states = best.fits_states
    names = [parameter.name for parameter in parameters]
    learnt.covariance, inseparable = covariance_of(information, names, fits_states)
    learnt.warnings[:0] = inseparable
    for table, keys in value_changes(start.tables, parameters, best_values, 10).items():
        learnt.changes.setdefault(table, {}).update(keys)
    replaced = {(table, key) for table, keys in learnt.changes.items() for key in keys}
    learnt.changes["uncertainty"] = uncertainty_table(
        old_errors, parameters, learnt.covariance, set() if named else replaced
    )
    values = best_values.tolist()
    found = [replace(p, value=value) for p, value in zip(parameters, values, strict=True)]
    return total, found, learnt
