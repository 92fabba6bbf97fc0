"""A first config for a file: a guess from names, shapes and values, tried before it is shown."""

import math
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from livetomo.core.arrays import is_whole
from livetomo.core.errors import LivetomoError, shell_word
from livetomo.core.file_options import FileOptions
from livetomo.core.units import format_time
from livetomo.reading.layouts import columns, names
from livetomo.reading.layouts.axes import is_clock
from livetomo.reading.layouts.candidates import as_numbers, candidates
from livetomo.reading.layouts.catalogue import Catalogue
from livetomo.reading.layouts.request import taken_names
from livetomo.reading.layouts.selection import Selected, axis_names, select
from livetomo.reading.layouts.stored import COLUMN, Stored, as_texts
from livetomo.reading.proposal import OWN, Proposal, completed

_POLARISATIONS = {
    "H": [1, 0], "V": [0, 1], "D": [1, 1], "A": [1, -1], "R": [1, "-1j"], "L": [1, "1j"],
}  # fmt: skip
_LEAST_SAMPLES = 5
_LEAST_RECORDS = 50
_TRIED = 4  # arrays
_LEVEL = re.compile(r"(?<![A-Za-z])[gef](?![A-Za-z])")


def propose(path: Path, catalogue: Catalogue, options: FileOptions, out: Path) -> str | None:
    """Return the text of a config that reads the file, headed by the commands that use it."""
    given = {k: v for k, v in options.given.items() if k not in ("skip_damaged", "epoch")}
    likeliest = _likeliest(catalogue, options)
    for selected in likeliest:
        equals = [each for each in likeliest if each.stored.size == selected.stored.size]
        rivals = [each.text for each in equals if each is not selected and not _is_scan(each)]
        remark = f"check this; the file has also {' and '.join(rivals)}" if rivals else ""
        for proposal in _proposals(selected, catalogue, options):
            for picked in (*_levels_apart(likeliest), {}, {"dataset": (selected.text, remark)}):
                whole = replace(proposal, file=picked | proposal.file | given)
                if complete := completed(whole, catalogue):
                    return _heading(complete, path, out) + complete.text()
    return None


def proposals(catalogue: Catalogue) -> Iterator[Proposal]:
    """Give all that the largest array suggests, untried."""
    options = FileOptions()
    for selected in _likeliest(catalogue, options)[:1]:
        yield from _proposals(selected, catalogue, options)


def _likeliest(catalogue: Catalogue, options: FileOptions) -> list[Selected]:
    if options.datasets:
        return select(options.datasets[0], catalogue)[:1]
    found = candidates(catalogue, taken_names(catalogue, None, options), None)
    return sorted(found, key=lambda each: (-each.stored.size, _is_scan(each)))[:_TRIED]


def _is_scan(selected: Selected) -> bool:
    """Tell whether an array holds a few values equally often, as one that was set does."""
    if selected.stored.is_text or len(selected.stored.long_axes) != 1:
        return False
    counts = np.unique(selected.stored.peek(), return_counts=True)[1]
    return len(set(counts.tolist())) == 1 and counts[0] > 1


def _levels_apart(found: list[Selected]) -> list[dict[str, Any]]:
    """Join arrays that are named after the levels, as I_g,Q_g and I_e,Q_e are."""
    texts = [each.text for each in found if len(set(_LEVEL.findall(each.text))) == 1]
    patterns = {_LEVEL.sub("*", text) for text in texts}
    if len(texts) < 2 or len(patterns) > 1:
        return []
    return [{"dataset": patterns.pop(), "labels_from": "array_name"}]


def _heading(proposal: Proposal, path: Path, out: Path) -> str:
    first, file, new = (shell_word(str(p)) for p in (out, path, out.with_name("calibrated.toml")))
    commands = [f"livetomo fit {first} {file}"]
    if proposal.model["kind"] == "learned":
        commands = [f"livetomo calibrate {first} {file} --out {new}", f"livetomo fit {new} {file}"]
    lines = [f"A first config for {proposal.what}. Check it, save it as {first}, and run:"]
    lines += [f"    {command}" for command in commands]
    return "".join(
        f"# {line.encode('unicode_escape').decode() if not line.isprintable() else line}\n"
        for line in lines
    )


def _proposals(
    selected: Selected, catalogue: Catalogue, options: FileOptions
) -> Iterator[Proposal]:
    """Give the likeliest first."""
    try:
        yield from _for_named_counts(selected.stored)
        taken = taken_names(catalogue, None, options)
        headings = (columns.headed_axis(selected.stored) or (0, []))[1]
        quadratures = {"kind": "quadrature", "max_photons": (4, OWN), "efficiency": (1.0, OWN)}
        is_iq = bool(columns.pairs(headings, takes_iq=True))
        if not is_iq and columns.with_phase([*headings, *selected.stored.coords, *selected.names]):
            yield Proposal("phases and quadratures", quadratures)
        for numbers in as_numbers(
            selected, taken, None, replace(options, bit_order=options.bit_order or "qiskit")
        ):
            if not is_iq and _are_phases_first(numbers.stored):
                yield Proposal("phases and quadratures", quadratures)
            yield from _for_numbers(numbers.stored, selected.stored)
    except LivetomoError:
        return


def _for_named_counts(stored: Stored) -> Iterator[Proposal]:
    if "ReIm" in stored.dims:
        return
    texts = [values for values in (stored, *stored.coords.values()) if values.is_text]
    keys = [list(dict.fromkeys(values.peek().ravel().tolist())) for values in texts]
    keys += [
        as_texts(v.peek()).ravel().tolist()
        for n, v in stored.coords.items()
        if names.means(n, "outcome")
    ]
    are_counts = stored.is_text or (
        stored.dtype.kind != "c" and is_whole(np.nan_to_num(stored.peek())).all()
    )
    shots = {} if are_counts else {"shots": (1000, f"of which these are the frequencies: {OWN}")}
    letters = [each for each in keys if each and set("".join(each)) <= set(_POLARISATIONS)]
    for outcomes in (*(each for each in letters if len(each[0]) > 1), *letters[:1]):
        kets = {k: ket for k, ket in _POLARISATIONS.items() if k in "".join(outcomes)}
        model = {"kind": "counts", "kets": (kets, "check your signs of R and L")}
        for parties in ({"outcomes": " ".join(outcomes)}, {"parties": 2}):
            for counted in ({}, shots):
                yield Proposal("counts of polarisations", model | parties, dict(counted))
    bases = [each for each in keys if each and set("".join(each)) <= set("XYZ")]
    bits = [each for each in keys if len(each) > 1 and set("".join(each)) <= set("01 ")]
    if not bases and (
        not bits or len(bits[0][0]) > 4 or (stored.is_text and "counts" not in stored.coords)
    ):
        return
    qubits = len(bases[0][0]) if bases else max(len(text.replace(" ", "")) for text in bits[0])
    file: dict[str, Any] = {} if bases else {"settings": ({"basis": "Z" * qubits}, OWN)}
    if stored.bit_order == "open" and qubits > 1:
        file["bit_order"] = "qiskit", 'the first qubit is the rightmost bit; else write "left"'
    others = [n for n, v in stored.coords.items() if v.is_text and v.size > 1 and n != COLUMN]
    for labels in ({}, *({"labels_from": name} for name in others)):
        for counted in ({}, shots):
            yield Proposal(
                "the outcomes of qubits",
                {"kind": "qubits", "qubits": qubits},
                file | labels | counted,
            )


def _are_phases_first(stored: Stored) -> bool:
    """Tell whether the first of two columns is spread evenly over a half turn or a whole one."""
    if stored.shape[1:] != (2,) or stored.dtype.kind != "f":
        return False
    phases = stored.peek()[:, 0]
    if len(phases) < _LEAST_RECORDS:
        return False
    deciles = np.diff(np.nanquantile(phases, np.linspace(0.1, 0.9, 5)))
    return any(np.allclose(deciles, turn / 5, rtol=0.25) for turn in (np.pi, 2 * np.pi))


def _for_numbers(stored: Stored, whole: Stored) -> Iterator[Proposal]:
    values = stored.peek()
    values = values[np.isfinite(values)]
    shape = [stored.shape[axis] for axis in stored.long_axes]
    is_complex = stored.dtype.kind == "c"
    if not len(values):
        return
    if is_complex and len(shape) == 3 and shape[1] == shape[2]:
        yield Proposal("effect matrices", {"kind": "effects", "dimension": shape[1]})
    is_count = not is_complex and values.min() >= 0 and is_whole(values.astype(float)).all()
    if is_count and values.max() <= 1 and len(shape) <= 2:
        kets = [[f"proj({level})"] for level in ("ground", "excited")]
        operators = kets, f"the Kraus operators of the outcomes 0 and 1: {OWN}"
        model = {
            "kind": "kraus",
            "operators": operators,
            "samples": min(shape) if len(shape) > 1 else 1,
        }
        for order in (
            {},
            {"bit_order": ("qiskit", 'the first bit is the rightmost; else write "left"')},
        ):
            yield Proposal("outcomes 0 and 1", model, dict(order))
    yield from _for_readout(stored, whole, values, is_count=bool(is_count and values.max() < 2000))


def _for_readout(
    stored: Stored, whole: Stored, values: np.ndarray, *, is_count: bool
) -> Iterator[Proposal]:
    """The longest axis is taken for the records, unless its name or its clock says otherwise."""
    dims = axis_names(stored)
    letters = {}
    free = sorted(stored.long_axes, key=lambda axis: -stored.shape[axis])
    twos = [axis for axis in free[1:] if stored.shape[axis] == 2]
    if twos and stored.dtype.kind != "c" and not is_count:
        named = [axis for axis in twos if names.means(dims[axis], "channel")]
        letters[(named or twos)[-1]] = "c"
    free = [axis for axis in free if axis not in letters]
    samples, dt = _clock(whole)
    timed = [
        k for k in free if names.means(dims[k], "sample", "time") and len(free) > 1 and dt != 1
    ]
    unnamed = [
        k
        for k in free[1:]
        if stored.dims[k] in ("", "column") and stored.shape[k] >= _LEAST_SAMPLES
    ]
    if (
        len(free) == 2
        and unnamed
        and _likeness(stored, free[0]) > max(0.5, _likeness(stored, free[1]))
    ):
        unnamed = free[:1]
    if sample_axes := timed or unnamed * (not is_count):
        letters[sample_axes[0]] = "s"
        samples = stored.shape[sample_axes[0]]
    elif dt == 1 or not free or samples >= stored.shape[free[0]]:
        samples = 1
    rest = [axis for axis in free if axis not in letters]
    if math.prod(stored.shape[axis] for axis in rest) < _LEAST_RECORDS and "s" in letters.values():
        return
    file = _parting(stored, rest[1:])
    is_pair = "c" in letters.values() or stored.dtype.kind == "c"
    clock: dict[str, Any] = {
        "dt": format_time(dt) if 0 < dt < 1 else ("200 ns", OWN),
        "samples": samples,
    }
    if samples > 1 and not file and not is_count and _is_white(stored, letters):
        if is_pair:
            physics: dict[str, Any] = {
                "kind": "heterodyne",
                "t1": ("4.15 us", OWN),
                "efficiency": (0.24, OWN),
            }
        else:
            physics = {
                "kind": "diffusive",
                "jumps": (["sqrt(1 MHz) * sz"], OWN),
                "efficiencies": ([0.5], OWN),
            }
        along = next((axis for axis, letter in letters.items() if letter == "s"), free[0])
        steps = np.diff(stored.peek(), axis=along)  # which hold no offset
        noise = float(np.nanstd(steps)) / (2 if stored.dtype.kind == "c" else 2**0.5)
        gain = float(f"{noise / (dt if 0 < dt < 1 else 200e-9) ** 0.5:.4g}")
        signal = {
            "gain": (gain, "from the noise, for this dt; refine it with `livetomo calibrate`")
        }
        yield Proposal("weak signals", physics | clock, {}, signal)
    levels = ["bright", "dark"] if is_count else file.get("labels", (["e", "g"],))[0]
    form = "counts" if is_count else "iq" if is_pair else "real"
    model = {
        "kind": "learned",
        "levels": sorted(levels) if levels == ["g", "e"] else levels,
        "records": form,
    }
    what = {"counts": "photon counts", "iq": "IQ points", "real": "single values"}[form]
    proposal = Proposal(
        what if samples == 1 else "traces", model | (clock if samples > 1 else {}), file
    )
    yield proposal
    layout = ",".join(letters.get(axis, "n") for axis in stored.long_axes)
    remark = "each n pools an axis; for time bins, write s and give dt and samples"
    yield replace(
        proposal, file=file | {"layout": (layout, remark) if layout.count("n") > 1 else layout}
    )


def _parting(stored: Stored, spare: list[int]) -> dict[str, Any]:
    """Take a short spare axis for the prepared levels, and label the steps of a longer one."""
    for axis in spare:
        counts = {name: len(np.unique(v.peek())) for name, v in stored.along(axis).items()}
        if few := [name for name, count in counts.items() if 1 < count <= 64]:
            return {"labels_from": (min(few, key=counts.__getitem__), "check this")}
        if stored.shape[axis] <= 4:
            levels = list("gefh"[: stored.shape[axis]])
            return {
                "labels_from": axis_names(stored)[axis],
                "labels": (levels, "check their order"),
            }
    return {}


def _clock(stored: Stored) -> tuple[int, float]:
    """Return after how many rows the time begins anew, and its step in seconds or 0."""
    for name, values in stored.coords.items():
        if values.dtype.kind in "iuf" and values.size > 2 and is_clock(name, values):
            times = values.peek().ravel().astype(float)
            steps = np.diff(times)
            unit = names.unit_size(values.unit)
            samples = int(np.argmax(steps < 0)) + 1 if (steps < 0).any() else values.size
            return samples, float(np.median(steps)) * unit[1] if unit and unit[0] == "s" else 0.0
    return 1, 0.0


def _likeness(stored: Stored, axis: int) -> float:
    """Return the correlation of neighbours along an axis, which a filter gives to samples."""
    block = np.nan_to_num(stored.peek())
    long = tuple(k for k, length in enumerate(block.shape) if length > 2)
    block = block - block.mean(axis=long, keepdims=True)  # each channel has its own offset
    return float(1 - np.diff(block, axis=axis).var() / (2 * block.var() or 1))


def _is_white(stored: Stored, letters: dict[int, str]) -> bool:
    """A weak signal is nearly all noise. A readout's levels set whole records apart."""
    axis = next((axis for axis, letter in letters.items() if letter == "s"), None)
    if axis is None:
        return True
    block = np.nan_to_num(stored.peek())
    block = block - block.mean(
        axis=tuple(k for k in range(block.ndim) if k not in letters), keepdims=True
    )
    return math.isfinite(block.var()) and bool(
        block.mean(axis=axis).var() < (0.1 + 1 / block.shape[axis]) * block.var()
    )
