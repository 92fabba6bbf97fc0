"""Say what is inside a file, and suggest a config for it."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from livetomo.arrays import Array
from livetomo.config.loading import Config
from livetomo.errors import LivetomoError, shell_word
from livetomo.files.candidates import candidates
from livetomo.files.containers import list_arrays, reading
from livetomo.files.options import FileOptions
from livetomo.files.record_sources import open_source
from livetomo.files.stored import Stored
from livetomo.runs.reader import RunReader, is_run

_PEEK_NUMBERS = 200_000
_LISTED = 40


def inspect(path: Path, config: Config | None, options: FileOptions) -> Iterator[str]:
    """Give lines of text."""
    if is_run(path):
        run = RunReader(path).file
        yield f"{path}: a run, begun {run.created}, {'closed' if run.closed else 'not closed'}"
        yield from repr(run.result).splitlines()
        yield from ["", f"Its config, {run.source.name}:", *run.source.text.splitlines()]
        return
    with tempfile.TemporaryDirectory(prefix="livetomo-") as scratch:
        arrays = list_arrays(path, options, Path(scratch))
        with reading(path):
            yield f"{path}:"
            by_size = sorted(arrays.items(), key=lambda item: -np.prod(item[1].shape))
            for name, stored in by_size[:_LISTED]:
                yield f"  {name}: {stored.describe()}{_summary(stored)}"
            if len(arrays) > _LISTED:
                yield f"  and {len(arrays) - _LISTED} smaller arrays"
            found = dict(candidates(arrays, ()))
            if config is None and found:
                name = max(found, key=lambda name: np.prod(found[name].shape))
                yield from ["", *_suggestion(name, found[name], is_alone=len(found) == 1)]
    if config is not None:
        try:
            with open_source(path, config.model, options) as source:
                how = f", with {source.how}" if source.how else ""
                yield f"{config.source.name} reads {source.count:,} records from it{how}."
        except LivetomoError as error:
            yield from str(error).splitlines()


def _peek(stored: Stored) -> Array:
    axis = int(np.argmax(stored.shape))
    others = max(1, int(np.prod(stored.shape)) // max(stored.shape[axis], 1))
    return stored.read(axis, slice(max(1, _PEEK_NUMBERS // others)))


def _summary(stored: Stored) -> str:
    names = f", called {stored.title}" if stored.title else ""
    if stored.columns and not stored.columns[0].startswith("column "):
        names += (
            f", columns {', '.join(stored.columns[:6])}{', ...' if len(stored.columns) > 6 else ''}"
        )
    values = _peek(stored).ravel()
    if values.dtype.kind not in "biufc":
        return f"{names}, as in {values[:1].tolist()!r:.60}"
    values = np.abs(values) if values.dtype.kind == "c" else values.astype(float)
    values = values[np.isfinite(values)]
    return f"{names}, from {values.min():.4g} to {values.max():.4g}" if len(values) else names


def _suggestion(name: str, stored: Stored, *, is_alone: bool) -> list[str]:
    """Guess the kind from the shape and the values. The longest axis is taken for the records."""
    values, shape = _peek(stored), sorted(length for length in stored.shape if length > 1)
    values = values[np.isfinite(values)]
    is_complex, inner = stored.dtype.kind == "c", shape[:-1]
    if not len(values):
        return ["It holds no finite numbers."]
    is_count = not is_complex and values.min() >= 0 and (values == np.floor(values + 0.0)).all()
    samples = inner[-1] if inner else 1
    if is_complex and len(stored.shape) == 3 and stored.shape[1] == stored.shape[2]:
        model = ['kind = "effects"', f"dimension = {stored.shape[1]}"]
    elif is_count and values.max() < 32 and len(inner) == 2 and inner[0] == 2:
        return [
            f"{name} looks like counts of atoms. Begin with `livetomo init rydberg`, and set "
            f"samples = {stored.shape[1]}."
        ]
    elif is_count and values.max() < 32:
        operators = (
            f'operators = "maps.npy"  # shape ({int(values.max()) + 1}, Kraus operators, d, d)'
        )
        model = ['kind = "kraus"', operators, f"samples = {samples}"]
    elif is_count and not inner:
        model = ['kind = "counts"', f'operators = "povm.npy"  # shape ({max(stored.shape)}, d, d)']
    elif (
        inner == [2]
        and not is_complex
        and np.ptp(_peek(stored).reshape(-1, 2)[:, 0]) > 3
        and stored.columns
    ):
        model = [
            'kind = "quadrature"',
            "max_photons = 4  # your own",
            "efficiency = 1.0  # your own",
        ]
    else:
        model = _signal_config(values, inner)
    picked = "" if is_alone else f", read with --dataset {shell_word(name)}"
    return [f"# A first config for {name}{picked}:", "[model]", *model]


def _signal_config(values: Array, inner: list[int]) -> list[str]:
    """`inner` holds the lengths of a record's axes, the longest last."""
    is_complex, samples = values.dtype.kind == "c", inner[-1] if inner else 1
    is_pair = is_complex or 2 in inner or (len(inner) == 1 and samples % 2 == 0)
    samples = samples // 2 if is_pair and not is_complex and len(inner) == 1 else samples
    noise = float(np.std(values)) / (2**0.5 if is_complex else 1)
    physics = [
        'kind = "heterodyne"',
        't1 = "4.15 us"  # your own',
        "efficiency = 0.24  # your own",
    ]
    if not is_pair:
        physics = [
            'kind = "diffusive"',
            'jumps = ["sqrt(1 MHz) * sz"]  # your own',
            "efficiencies = [0.5]  # your own",
        ]
    gain = (
        f"gain = {noise / 200e-9**0.5:.4g}  # from the noise, for this dt; refine it with "
        "`livetomo calibrate`"
    )
    return [
        *physics,
        'dt = "200 ns"  # your own',
        f"samples = {samples}",
        "",
        "[signal]",
        gain,
    ]
