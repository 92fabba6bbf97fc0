"""Choose the one reading of a file that fits its names and the model, or ask between those that do.

Errors continue a sentence that begins with the file's name.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from livetomo.core.errors import StorageError, shell_word
from livetomo.core.file_options import FileOptions
from livetomo.reading.layouts import axes as ax
from livetomo.reading.layouts import columns, counting, names, plausibility, questions
from livetomo.reading.layouts.bit_means import read_bit_means
from livetomo.reading.layouts.bits import order_bases
from livetomo.reading.layouts.candidates import as_numbers, candidates
from livetomo.reading.layouts.catalogue import Catalogue
from livetomo.reading.layouts.grids import unflattened
from livetomo.reading.layouts.histograms import count_candidates, tabulated
from livetomo.reading.layouts.leftovers import mark_axes
from livetomo.reading.layouts.metadata import LABEL, Metadata
from livetomo.reading.layouts.phases import read_with_phase
from livetomo.reading.layouts.reading import Reading, listed
from livetomo.reading.layouts.request import Request, taken_names
from livetomo.reading.layouts.selection import Selected, axis_names, select
from livetomo.reading.layouts.stored import COLUMN
from livetomo.reading.layouts.unmodelled import read_by_names

if TYPE_CHECKING:
    from livetomo.measurement.model import Model

_FEW_COLUMNS = 4


class _Fit(NamedTuple):
    """A layout that fits one selection and one form of the model's records."""

    level: float
    metadata: Metadata
    layout: str
    axes: ax.Axes
    model: Model
    gridded_by: tuple[str, ...] = ()

    def option(self) -> str:
        """The layout as it would be asked for. One that the file's coordinates gave needs none."""
        return "" if self.gridded_by else self.layout

    def reading(self) -> Reading:
        records = ax.arranged(self.metadata.stored, self.layout, self.axes)
        assert records is not None
        return Reading(self.metadata, records, self.option())


def choose_readings(
    catalogue: Catalogue, model: Model | None, options: FileOptions, *, adopts_sweeps: bool = True
) -> list[Reading]:
    """Return a reading for each array that is to be joined; as a rule there is one."""
    taken = taken_names(catalogue, model, options)
    pieces = [piece for text in options.datasets for piece in select(text, catalogue)]
    _check_different(pieces)
    readings = []
    for position, piece in enumerate(pieces or [None]):
        request = Request(catalogue, model, options, taken, position, adopts_sweeps)
        readings.append(_Chooser(request).choose(piece))
    for reading in readings:
        _check_means(reading)
    return readings


def _check_different(pieces: list[Selected]) -> None:
    seen = set()
    for piece in pieces:
        steps = piece.text[re.search(r"\[|\.\w+\(|\.(T|real|imag)$|$", piece.text).start() :]  # type: ignore[union-attr]
        if (piece.names, steps) in seen:
            raise StorageError(f"would give {piece.names[0]} twice. Name it in one --dataset only.")
        seen.add((piece.names, steps))


def _check_means(reading: Reading) -> None:
    metadata = reading.metadata
    stored = metadata.selected.stored
    has_shots = bool(set(metadata.options.pool) & set(stored.dims))
    if stored.is_mean and not (reading.are_means or has_shots):
        raise StorageError(
            "has no axis of shots, so it holds their means. Acquire single shots, or give their "
            "number with --shots N. If an axis does hold shots, name it with --pool."
        )


class _Chooser:
    """Tries the readings of one array, for each form of the model's records."""

    def __init__(self, request: Request) -> None:
        self.request = request
        self.catalogue = request.catalogue
        self.options = request.options
        self.taken = request.taken

    def choose(self, asked: Selected | None) -> Reading:
        if (model := self.request.model) is None:
            return read_by_names(asked, self.request)
        forms = model.in_each_form()
        counting_forms = [each for each in forms if each.form.outcomes]
        for each_form in [] if self.options.layout else counting_forms:
            if reading := self._by_names(asked, each_form, is_only=len(forms) == 1):
                return self._finished(reading, each_form)
        if reading := read_bit_means(asked, self.request) or read_with_phase(asked, self.request):
            return reading
        found = [asked] if asked else candidates(self.catalogue, self.taken, model.form)
        tried = [
            (numbers, form)
            for form in forms
            for each in found
            for numbers in self._numbers(each, form)
        ]
        fits = []
        refusals = []
        for numbers, form in tried:
            try:
                fits += self._fits(numbers, form)
            except StorageError as error:  # which is the answer, unless another array fits
                refusals.append(error)
        best = min((fit.level for fit in fits), default=0)
        fits = list(
            {
                (f.metadata.selected.text, f.layout): f for f in fits[::-1] if f.level == best
            }.values()
        )[::-1]
        if len(fits) == 1 and not self.options.layout:
            from livetomo.reading.layouts.rivals import better_orders  # which needs the solver

            (fit,) = fits
            others = better_orders(fit.metadata.stored, fit.layout, fit.axes, fit.model)
            fits += [fit._replace(layout=layout) for layout in others]
        if len(fits) > 1:
            raise questions.which_of([fit.reading() for fit in fits])
        if not fits:
            raise (
                refusals[0]
                if refusals
                else questions.why_none(self.catalogue, tried, model, self.options)
            )
        return self._finished(self._described(fits[0]), fits[0].model)

    def _numbers(self, selected: Selected, model: Model) -> Iterator[Selected]:
        return as_numbers(selected, self.taken, model.form, self.options)

    def _metadata(self, selected: Selected, model: Model) -> Metadata:
        metadata = Metadata(selected, replace(self.request, model=model))
        order_bases(metadata)
        return metadata

    def _by_names(self, asked: Selected | None, model: Model, *, is_only: bool) -> Reading | None:
        outcomes = model.form.outcomes
        assert outcomes is not None
        found = [asked] if asked else count_candidates(self.catalogue, self.taken, outcomes)
        if self.options.counts in self.catalogue.aliases and not asked:
            found = select(self.options.counts, self.catalogue)
        readings = []
        refusals = []
        for each in found:
            if each.stored.size and (is_only or not each.stored.is_text or self.options.counts):
                try:
                    readings.append(tabulated(each, replace(self.request, model=model)))
                except StorageError as error:
                    refusals.append(error)
        named = [reading for reading in readings if reading]
        are_texts = {each.text: each.stored.is_text for each in found}
        # A column of letters holds single shots only if no numbers beside it are counts.
        named = [r for r in named if not are_texts[r.metadata.selected.text]] or named
        if len(named) > 1:
            raise questions.which_of(named)
        if refusals and not named:
            raise refusals[0]
        return named[0] if named else None

    def _fits(self, selected: Selected, model: Model) -> list[_Fit]:
        stored = selected.stored
        if (axes := ax.record_axes(model, is_complex=stored.dtype.kind == "c")) is None:
            return []
        if self.options.layout:
            return self._asked_for(selected, model, axes)
        metadata = self._metadata(selected, model)
        fits = self._usual(metadata, model, axes)
        if any(fit.level < 1 for fit in fits) or not stored.size:
            return fits
        gridded, by = unflattened(metadata.stored, axes)
        if not by:
            return fits
        if headed := columns.headed_axis(gridded):
            for order in columns.pairs(headed[1], takes_iq=True)[
                : gridded.dims[headed[0]] == "channel"
            ]:
                gridded = gridded.taken(headed[0], np.array(order))
        metadata.stored = gridded
        metadata.used.update(by)
        return [fit._replace(gridded_by=tuple(by)) for fit in self._usual(metadata, model, axes)]

    def _asked_for(self, selected: Selected, model: Model, axes: ax.Axes) -> list[_Fit]:
        stored, layout, words = ax.with_axes_named(selected.stored, self.options.layout or "", axes)
        if ax.factors(stored, layout, axes) is None:
            return []
        metadata = self._metadata(selected._replace(stored=stored), model)
        for word in words:
            if word not in metadata.used and not names.means(word, "record"):
                raise StorageError(
                    f"has no use for the axis {word} of the layout. Write n to pool it, label, the "
                    "name of a setting, or a name that --sweep takes."
                )
        return [_Fit(0, metadata, layout, axes, model)]

    def _usual(self, metadata: Metadata, model: Model, axes: ax.Axes) -> list[_Fit]:
        stored = metadata.stored
        form = model.form
        pair = (2,) if "c" not in axes and form.takes_iq else ()
        is_own = len(stored.shape) == len(axes) + 1 and model.fits(stored.shape[1:] + pair)
        if is_own and form.variable_length:
            axes = dict(zip(axes, stored.shape[1:], strict=True))
        is_own = is_own and stored.shape[1:] == tuple(axes.values())
        demands = ax.named_letters(stored, axes, metadata.described_axes)
        ranked = ax.usual_layouts(stored, axes, demands)
        own = ",".join(["n", *axes][axis] for axis in stored.long_axes) if is_own else None
        if own is not None and ax.agrees(own, [demand.replace("t", "") for demand in demands]):
            # The model's own layout has one rival: records and samples the other way round.
            swapped = own.translate(str.maketrans("ns", "sn"))
            is_open = metadata.selected.text != "records" and stored.shape[0] > 2
            rivals = [swapped] if is_open and own != swapped and (0, swapped) in ranked else []
            is_beaten = not ax.agrees(own, demands) and ranked
            ranked = ranked if is_beaten else [(0, layout) for layout in (own, *rivals)]
        elif stored.columns and list(axes) == ["c"] and form.effects_per_record == 1:
            ranked = [item for item in ranked if item[0] < 1]  # a table with a column missing
        leading = len(stored.shape) - len(axes)
        # The points of a sweep, in front. A readout of levels has its preparations there.
        if not ranked and leading > 1 and axes and not form.level_names:
            layout = ",".join(["n"] * leading + list(axes))
            short = ",".join(layout.split(",")[axis] for axis in stored.long_axes)
            if ax.factors(stored, layout, axes) and ax.agrees(short, demands):
                ranked = [(1, short)]
        return [_Fit(level, metadata, layout, axes, model) for level, layout in ranked]

    def _described(self, fit: _Fit) -> Reading:
        """Arrange the records, and say what each axis and column is."""
        metadata = fit.metadata
        form = fit.model.form
        if form.outcomes:
            counting.adopt_counting(metadata)
        parts = ax.factors(metadata.stored, fit.layout, fit.axes) or []
        record_axes = [
            (axis, length) for axis, letter, length in parts if letter == "n" and length > 1
        ]
        if len(record_axes) > 1 and not self.options.layout:
            mark_axes(metadata, [axis for axis, _ in record_axes])
        reading = fit.reading()
        stored = metadata.stored
        reading.has_bits = "digit" in stored.dims
        meanings = ax.MEANINGS | ({"c": "outcomes"} if form.outcomes else {})
        by_axis: dict[int, list[str]] = {}
        # Of several axes of records, those that a label or a setting runs along.
        described = metadata.described_axes if fit.layout.count("n") > 1 else set()
        for axis, letter, length in parts:
            by_axis.setdefault(axis, []).append(
                f"{length:,} {meanings.get(letter, 'entries')}"
                if axis not in described or letter != "n"
                else f"{length:,} values"
            )
        said = [f"{axis_names(stored)[k]} = {' of '.join(each)}" for k, each in by_axis.items()]
        by = f", by {' and '.join(fit.gridded_by)}" if fit.gridded_by else ""
        reading.lines.append(f"{stored.describe()}: {', '.join(said) or 'one record'}{by}")
        _check_merging(reading, record_axes)
        if COLUMN in stored.coords:
            headings = stored.coords[COLUMN].read().ravel().tolist()
            metadata.used.update(headings)
            if not (
                len(headings) > _FEW_COLUMNS
                and headings == [f"column {k}" for k in range(len(headings))]
            ):
                reading.lines.append(f"columns, in this order: {listed(headings)}")
        elif headed := columns.headed_axis(stored):
            metadata.used.update(name for name, v in stored.along(headed[0]).items() if v.is_text)
            reading.lines.append(f"channels, in this order: {listed(headed[1])}")
        if form.outcomes:
            _say_order(reading)
        reading.records, times = ax.in_order_of_time(
            metadata.attached_to(reading.records), fit.axes
        )
        if times:
            plausibility.check_sample_time(reading, times, form.sample_time)
        _check_coordinates(reading, is_asked=bool(self.options.layout))
        return reading

    def _finished(self, reading: Reading, model: Model) -> Reading:
        form = model.form
        if form.outcomes:
            is_register = any(each.form.is_spelt for each in model.in_each_form())
            counting.as_counts(reading, has_every_outcome=is_register)
        else:
            counting.spell_out(reading)
        if columns.takes_phase(form):
            plausibility.phase_in_rad(reading)
        is_histogram = "@counts" in reading.records.coords
        reading.are_means = "@shots" in reading.records.coords and not (
            form.outcomes or is_histogram
        )
        if not (self.options.keep_zeros or is_histogram or reading.are_means):
            plausibility.cut_unfilled(reading, form)
        return reading


def _say_order(reading: Reading) -> None:
    """Words in a file that were not understood may well tell another order."""
    metadata = reading.metadata
    reading.lines.append("the counts are taken in the file's order: no names tell another")
    headings = [each for each in metadata.stored.columns if not columns.UNHEADED.fullmatch(each)]
    has_words = headings or (metadata.catalogue.is_text and metadata.catalogue.remarks)
    if has_words and not (metadata.selected.is_ordered or metadata.options.layout):
        reading.doubts.append(
            "The file's headings name no outcomes, so its counts are taken in the config's order. "
            "Check that, and state it with --dataset A,B or with --layout n,c."
        )


def _check_merging(reading: Reading, record_axes: list[tuple[int, int]]) -> None:
    metadata = reading.metadata
    if len(record_axes) < 2:
        return
    dims = axis_names(metadata.stored)
    labels = metadata.in_turn.get(LABEL, ())
    alike = [dims[axis] for axis, length in record_axes[:-1] if length == len(labels)]
    if alike and record_axes[-1][1] != len(labels) and not metadata.options.layout:
        raise StorageError(
            f"has as many positions along {alike[0]} as there are labels. If each has one, add "
            f"--labels-from {shell_word(alike[0])}. For labels in turn, add --layout "
            f"{reading.layout}."
        )


def _check_coordinates(reading: Reading, *, is_asked: bool) -> None:
    """Refuse what the coordinates that are left out speak against."""
    for name in reading.metadata.unused_coordinates().keys() & reading.records.coords.keys():
        values = reading.records.coords[name]
        first = values.read(0, slice(1000))
        if name == "length" and values.long_axes == [0] and np.isnan(reading.records.peek()).any():
            raise StorageError(
                "has records that differ in length. Set readout.variable_length = true in the "
                "config, or cut all to one length with a slice in --dataset."
            )
        first = first.reshape(len(first), -1) if first.size else first[:0, None]
        is_split = (first != first[:, :1]).any() and values.shape[0] > 1
        # A mere count of the rows says nothing.
        if (
            names.means(name, "record")
            and not is_asked
            and is_split
            and len(np.unique(first)) < first.size
        ):
            raise StorageError(
                f"has a {name} that changes within a record. Check model.samples, or give the "
                "--layout."
            )
