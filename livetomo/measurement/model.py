"""A whole experiment: the measurement after its rotations, and the records that fit it."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, is_dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from livetomo.core.arrays import Array, Flags, Integers, Reals, as_indices, real_or_nan
from livetomo.core.basis import Basis
from livetomo.core.batch import FIRST_READOUT, OUTCOMES, SHOTS, Batch
from livetomo.core.errors import RecordError, suggest
from livetomo.measurement.averaging import Averaging, as_shots
from livetomo.measurement.electronics import Electronics, Retuning
from livetomo.measurement.filter import Filter
from livetomo.measurement.form import RecordForm
from livetomo.measurement.herald import Verdicts, joined, split
from livetomo.measurement.learning import Learner
from livetomo.measurement.measurement import Measurement
from livetomo.measurement.pulses import meanings
from livetomo.measurement.raw_plots import RawPlots
from livetomo.measurement.sampler import Sampler
from livetomo.measurement.system import System
from livetomo.measurement.timeline import Timeline

_MAX_NAMED = 5
_HERALDS_ARE_SINGLE = (
    "a herald is judged shot by shot. Send single shots, or remove readout.herald."
)


class Screened(NamedTuple):
    """A batch as the filter takes it, and which of its records cannot be used."""

    batch: Batch
    faults: dict[str, Flags]  # by cause; each faulty record counts under its first

    @property
    def is_sound(self) -> Flags:
        is_sound = np.ones(len(self.batch), dtype=bool)
        for is_faulty in self.faults.values():
            is_sound &= ~is_faulty
        return is_sound

    @property
    def sound(self) -> Batch:
        """The records that have no fault."""
        return self.batch[self.is_sound] if self.faults else self.batch


@dataclass(frozen=True)
class Model:
    """A measurement after its rotations. Callers take the part of it that they need."""

    measurement: Measurement
    rotations: dict[str, Reals]
    needs_rotation: bool = True  # calibration shots may come without

    @property
    def system(self) -> System:
        return self.measurement

    @property
    def form(self) -> RecordForm:
        return self.measurement

    @property
    def filter(self) -> Filter:
        return self.measurement

    @property
    def averaging(self) -> Averaging:
        return self.measurement

    @property
    def sampler(self) -> Sampler:
        return self.measurement

    @property
    def raw_plots(self) -> RawPlots:
        return self.measurement

    @property
    def learner(self) -> Learner:
        return self.measurement

    @property
    def electronics(self) -> Electronics:
        return self.measurement

    def retuned(self, changes: Retuning) -> "Model":
        """Return the model with the knobs of its electronics changed. It may raise ValueError."""
        return replace(self, measurement=self.measurement.retuned(changes)) if changes else self

    def in_each_form(self) -> list["Model"]:
        """Return a model for each form of record that this one takes."""
        return [replace(self, measurement=each) for each in self.measurement.forms()]

    @property
    def basis(self) -> Basis:
        return self.measurement.basis

    @property
    def timeline(self) -> Timeline:
        return self.measurement.timeline

    @property
    def record_shape(self) -> tuple[int, ...]:
        """The shape of a record as it comes."""
        return self.measurement.stored_shape

    @property
    def required_settings(self) -> tuple[str, ...]:
        rotation = ("rotation",) if self.rotations and self.needs_rotation else ()
        return (*rotation, *self.measurement.required_settings)

    @property
    def known_settings(self) -> tuple[str, ...]:
        measurement = self.measurement
        rotation = ("rotation",) if self.rotations else ()
        return (*rotation, *measurement.required_settings, *measurement.optional_settings)

    @property
    def choices(self) -> dict[str, tuple[str, ...]]:
        """The values of each setting that may be given by name, or by its number from 0."""
        rotations = {"rotation": tuple(self.rotations)} if self.rotations else {}
        return rotations | dict(self.measurement.setting_choices)

    @cached_property
    def _spellings(self) -> dict[str, tuple[Array, Integers]]:
        """For each setting, the names of its values in rising order, and their numbers."""
        found = {}
        for name, choices in self.choices.items():
            is_caseless = name != "rotation" and all(map(str.isupper, choices))  # xz for XZ
            texts = np.array([*choices, *(map(str.lower, choices) if is_caseless else ())])
            order = texts.argsort()
            found[name] = texts[order], order % len(choices)
        return found

    @cached_property
    def meanings(self) -> list[str]:
        """What each setting measures, in words."""
        sentences = meanings("After", self.rotations, self.system.pulse_levels)
        return sentences + self.system.pulse_meanings()

    def rotated(self, states: Reals, settings: Mapping[str, Array]) -> Reals:
        """Return states (n, D) after each record's rotation, which is given by its number."""
        if not self.rotations:
            return states
        maps = np.array(list(self.rotations.values()))[settings["rotation"].real.astype(int)]
        return np.asarray(np.einsum("nij,nj->ni", maps, states))

    def is_like(self, other: "Model") -> bool:
        """Tell whether two models give records the same meaning, however they were written."""
        return _same(self._defining_values(), other._defining_values())

    def _defining_values(self) -> list[Any]:
        measurement = self.measurement
        form = type(measurement), self.record_shape, self.basis, self.timeline, measurement.herald
        return [*form, self.rotations, *measurement.defining_values()]

    def fits(self, shape: tuple[int, ...]) -> bool:
        """Tell whether one record may have this shape."""
        wanted = self.record_shape
        if not self.measurement.variable_length or len(shape) != len(wanted):
            return any(shape == form.stored_shape for form in self.measurement.forms())
        axis = list(self.measurement.stored_axes).index("s")
        others = all(
            a == b for k, (a, b) in enumerate(zip(shape, wanted, strict=True)) if k != axis
        )
        return others and shape[axis] <= wanted[axis]

    def conform(self, batch: Batch) -> Batch:
        """Return a batch as the filter takes it, or say what is wrong with all of it.

        Records get the measurement's own shape, and settings become numbers. No value is judged
        here: single bad records are the filter's to find.
        """
        settings = dict(batch.settings)
        shots = as_shots(settings.pop(SHOTS)) if self.are_means(batch) else None
        shots = None if shots is None or (shots == 1).all() else shots
        if shots is not None and self.form.herald:
            raise RecordError(f"The records cannot be means of shots: {_HERALDS_ARE_SINGLE}")
        records = batch.records
        if OUTCOMES in settings and OUTCOMES not in self.known_settings:
            records = self._counts_in_order(records, settings.pop(OUTCOMES))
        records = self._conform_records(records)
        for name in settings:
            if name not in self.known_settings:
                raise RecordError(f"The model has no setting {name}. {self._settings_advice(name)}")
            if settings[name].dtype.kind == "U" and name not in self.choices:
                raise RecordError(f"The setting {name} must be numbers, but is text.")
        for name in self.required_settings:
            if name not in settings:
                raise RecordError(
                    f"This model needs the setting {name} with each record. Give it as in "
                    f'settings={{"{name}": ...}}, or as an array {name} beside records in a file.'
                )
        for name in self.choices:
            if name in settings and settings[name].dtype.kind == "U":
                settings[name] = _looked_up(settings[name], *self._spellings[name])
        if self.form.herald:
            settings[FIRST_READOUT], records = split(records, self.form.readout_axes)
            records = np.ascontiguousarray(records)
        if shots is None:
            records = self.measurement.arrange(records, settings)
        else:
            records = self._arrange_means(records, settings, shots)
        return replace(batch, records=records, settings=settings)

    def _counts_in_order(self, records: Array, names: Array) -> Reals:
        """Take counts that come with the names of their outcomes."""
        outcomes = next(filter(None, (form.outcomes for form in self.measurement.forms())), None)
        if outcomes is None or records.ndim != 2 or records.dtype.kind not in "biuf":
            raise RecordError("The records are counts of named outcomes, but the model takes none.")
        counts = np.zeros((len(records), outcomes.size))
        for text in np.unique(names).tolist():
            keys = str(text).split()
            if len(keys) != records.shape[1]:
                raise RecordError(f"The setting {OUTCOMES} needs {records.shape[1]} names.")
            try:
                counts[names == text] = outcomes.in_order(keys, records[names == text])
            except ValueError as error:
                raise RecordError(str(error)) from None
        return counts

    def are_means(self, batch: Batch) -> bool:
        """Tell whether each record is the mean of many shots. A plug-in may own that name."""
        return SHOTS in batch.settings and SHOTS not in self.known_settings

    def _arrange_means(self, records: Array, settings: dict[str, Array], shots: Reals) -> Array:
        """The means of bits become P(1), and frequencies become counts."""
        measurement = self.measurement
        if records.shape[1:] == measurement.bit_shape:
            settings[SHOTS] = shots
            return measurement.chances_of_one(records)
        if measurement.has_mean_records:
            settings[SHOTS] = shots
            return measurement.arrange(records, settings)
        if measurement.effects_per_record == 1 or records.shape[1:] != measurement.record_shape:
            raise RecordError(f"The records cannot be means of shots: {measurement.why_no_means}")
        if np.isnan(shots).any() or (records > 1 + 1e-9).any():
            raise RecordError(
                "With shots, counts must be frequencies up to 1, and the shots a number. For "
                "plain counts, leave out shots."
            )
        counts = records * shots[:, None]
        return np.where(np.abs(counts - counts.round()) < 1e-6, counts.round(), counts)

    def screen(self, given: Batch) -> Screened:
        """Conform a batch, and find the faults that can be named before filtering."""
        screened = Screened(self.conform(given), {})
        for cause, is_faulty in self._faults(given, screened.batch).items():
            if (is_new := is_faulty & screened.is_sound).any():
                screened.faults[cause] = is_new
        return screened

    def _faults(self, given: Batch, conformed: Batch) -> dict[str, Flags]:
        if self.are_means(conformed):
            found = self.measurement.faults_of_means(conformed)
        else:
            found = self.measurement.faults_of_shots(given)
        found |= self.measurement.faults(conformed)
        for name, choices in self.choices.items():
            if name not in conformed.settings:
                continue
            is_unknown = ~as_indices(conformed.settings[name], len(choices))[1]
            if is_unknown.any():
                for value in np.unique(given.settings[name][is_unknown])[:_MAX_NAMED].tolist():
                    found[_choice_fault(name, value, choices)] = given.settings[name] == value
                found[f"the config has no such {name}."] = is_unknown
        return {cause: flags for cause, flags in found.items() if flags.any()}

    def heralds(self, batch: Batch) -> Verdicts:
        """Judge the first readouts of a conformed batch."""
        herald = self.form.herald
        assert herald is not None
        with np.errstate(all="ignore"):
            chances = self.form.chances_to_end_in(herald.level, batch.settings[FIRST_READOUT])
        return herald.verdicts(chances)

    def causes(self, batch: Batch, is_refused: Flags) -> dict[str, int]:
        """Count the records that the filter has refused, by each cause that is known."""
        if not is_refused.any():
            return {}
        found = self.form.causes(batch[is_refused])
        return {cause: int(np.count_nonzero(flags)) for cause, flags in found.items()}

    def with_heralds(self, rng: np.random.Generator, simulated: Array) -> Array:
        """Put a first readout before each simulated record, if the model has a herald."""
        if not (herald := self.form.herald):
            return simulated
        first = self.sampler.read_levels(rng, herald.draw_levels(rng, len(simulated)))
        return joined(first, simulated, self.form.readout_axes)

    def examples(self, count: int) -> list[Batch]:
        """Return a batch of each type for which a kernel must be compiled before a run."""
        settings = {name: np.zeros(count, dtype=int) for name in self.required_settings}
        examples = self.measurement.examples(settings, count)
        if self.form.herald:
            examples = [joined(each, each, self.form.readout_axes) for each in examples]
        return [Batch(each, None, settings) for each in examples]

    def _conform_records(self, records: Array) -> Array:
        shape = self.record_shape
        given = f"have shape {records.shape}"
        wanted = shape_of_many(shape)
        if self.measurement.takes_iq:
            wanted += f", or be complex with shape {shape_of_many(shape[:-1])}"
        if records.dtype.kind not in "biufc":
            raise RecordError(f"Records must be numbers, but have dtype {records.dtype}.")
        if records.shape == (0,):
            return np.empty((0, *shape))
        if records.dtype.kind == "c" and self.form.is_discrete:
            records = real_or_nan(records)
        elif records.dtype.kind == "c" and not self.measurement.takes_complex:
            if not self.measurement.takes_iq:
                raise RecordError(f"Records must be real with shape {wanted}, but are complex.")
            given = f"are complex with shape {records.shape}"
            records = np.ascontiguousarray(records)[..., None].view(records.real.dtype)
        if not self.fits(records.shape[1:]):
            if _long(records.shape[1:]) == _long(shape):  # as one qubit's bits come, or its IQ
                return records.reshape(len(records), *shape)
            remedy = _shape_remedy(records.shape, shape, self.measurement.signal is not None)
            if self.form.herald:
                remedy = "With readout.herald, each record holds a first readout too."
            raise RecordError(f"Records must have shape {wanted}, but {given}. {remedy}")
        return records

    def _settings_advice(self, name: str) -> str:
        keys = {
            "length": "variable_length = true",
            "rotation": "rotations",
            "final": "final",
            "final_rotation": "final_rotations",
        }
        if name in keys:
            return f"It needs readout.{keys[name]} in the config."
        return suggest(name, self.known_settings) if self.known_settings else "Leave it out."


def _looked_up(given: Array, texts: Array, numbers: Integers) -> Integers:
    """Return the number of each text, or -1. Most come in runs."""
    if not len(given):
        return numbers[:0]
    firsts = np.flatnonzero(np.append(True, given[1:] != given[:-1]))
    places = np.minimum(np.searchsorted(texts, given[firsts]), len(texts) - 1)
    found = np.where(texts[places] == given[firsts], numbers[places], -1)
    return np.repeat(found, np.diff(firsts, append=len(given)))


def _choice_fault(name: str, value: object, choices: tuple[str, ...]) -> str:
    advice = f"Give a name, or a number from 0 to {len(choices) - 1}."
    if isinstance(value, str):
        advice = suggest(value, choices[:100])
    return f"the config has no {name} {value!r:.60}. {advice}"


def _long(shape: tuple[int, ...]) -> list[int]:
    return [length for length in shape if length != 1]


def shape_of_many(shape: tuple[int, ...]) -> str:
    return str(("n", *shape)).replace("'", "")


def _same(a: Any, b: Any) -> bool:
    if is_dataclass(a) and type(a) is type(b):
        return all(_same(getattr(a, item.name), getattr(b, item.name)) for item in fields(a))
    if isinstance(a, dict) and isinstance(b, dict):
        return list(a) == list(b) and _same(list(a.values()), list(b.values()))
    if isinstance(a, list | tuple) and isinstance(b, list | tuple):
        return len(a) == len(b) and all(map(_same, a, b))
    if isinstance(a, np.ndarray) and isinstance(b, np.ndarray):
        return a.shape == b.shape and np.allclose(
            a, b, rtol=0, atol=1e-12 * np.abs(a).max(initial=0)
        )
    return type(a) is type(b) and bool(a == b)


def _shape_remedy(given: tuple[int, ...], wanted: tuple[int, ...], is_signal: bool) -> str:
    if given == wanted:
        return "For a single record, add a first axis: record[None]."
    if is_signal and given[1:] == (1, *wanted[::-1]):
        return 'That is the layout of QuTiP: set signal.convention = "qutip".'
    if is_signal and given[1:] == wanted[:1] and wanted[1:] == (2,):
        return (
            "For one real trace at an intermediate frequency, set signal.frequency and signal.real."
        )
    if given[1:] == wanted[::-1]:
        return "Swap the last two axes" + (", or set signal.convention." if is_signal else ".")
    if len(given) == len(wanted) + 1 > 1 and given[2:] == wanted[1:]:
        return f"If a record has {given[1]} samples, set model.samples = {given[1]}."
    return "Check that the config describes this experiment."
