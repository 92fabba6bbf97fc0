"""Learn a register's line from shots that are labelled with bit strings.

A regression parts the qubits' signals. Each qubit's value is then learnt as a readout of its own,
with its blobs, jumps and failed preparations. What the values still share is their noise.
"""

from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from livetomo.core.arrays import Array, Flags, Integers, Reals
from livetomo.core.batch import Batch
from livetomo.core.errors import RecordError
from livetomo.kinds.feedline.classes import Mixture
from livetomo.kinds.feedline.regression import Regression
from livetomo.kinds.feedline.tones import channels, check_tone
from livetomo.kinds.learned.settings import Learned
from livetomo.kinds.learned.tuning import KEYS
from livetomo.measurement.learning import Learnt, Preparation, Reporter, Shots
from livetomo.measurement.learnt_readout import read_learnt_readout
from livetomo.measurement.readout import ReadoutTable
from livetomo.notation.expressions import Scope
from livetomo.results.notice import Notice

_ONE_QUBIT = {"kind": "learned", "levels": ["0", "1"], "records": "real"}
_NO_FILES = Scope({}, lambda name: b"")
_LEAST_SHOTS = 50  # of each level of each qubit
_LEAST_EIGENVALUE = 0.02  # of the correlation matrix
_CHUNK = 4096


def learn(
    shots: Shots, qubits: int, tones: Sequence[float], dt: float | None, progress: Reporter
) -> Learnt:
    """`tones` are in Hz, if the records are traces with samples of `dt`."""
    records = shots.batch.records
    meant = _meant_bits(shots.preparations, qubits)
    _check_sort(records)
    progress("Parting the qubits' signals")
    shape = records.shape[1:]
    mixing = channels(shape, tones, dt)
    parts = np.array_split(records.reshape(len(records), -1), len(records) // _CHUNK + 1)
    with np.errstate(all="ignore"):
        numbers = np.vstack([part @ mixing.T for part in parts])
    is_usual = _are_usual(numbers)
    numbers = numbers[is_usual]
    bits = meant[shots.which[is_usual]]
    _check_levels(bits)
    regression = Regression(numbers.reshape(len(numbers), qubits, -1), bits)
    if dt and all(len(seen) > qubits for seen in regression.seen):
        _check_tones(records, is_usual, bits, tones, dt)
    _check_contrast(regression, tones)

    learnt = Learnt({"uncertainty": {}, "signal": dict.fromkeys(KEYS)}, records=len(numbers))
    if left_out := np.count_nonzero(~is_usual):
        learnt.notes.append(f"{left_out:,} of the shots were left out: not finite, or far out.")
    weights = regression.weights()
    signals = regression.signals.reshape(1 + qubits, -1)
    values = (numbers - signals[0]) @ weights.T
    is_exact = _are_exact(shots.preparations)
    readouts = [
        _learn_qubit(learnt, qubit, values[:, qubit], bits[:, qubit], is_exact, progress)
        for qubit in range(qubits)
    ]
    covariance = weights @ regression.covariance @ weights.T
    correlation, sigmas = _correlation(covariance, readouts, len(values))
    shifts = regression.shift_errors(np.diag(covariance)).reshape(-1, qubits * (1 + qubits))
    _describe_pairs(learnt, regression, weights, correlation, sigmas)

    unmixing = np.linalg.pinv(mixing, rcond=1e-8)
    learnt.changes["model"] = {
        "misread": None,
        "shots": None,
        "signals": (signals @ unmixing.T).reshape(-1, *shape),
        "weights": (weights @ mixing).reshape(-1, *shape),
        "noise": _unseen_noise(regression, weights, mixing),
        "correlation": correlation,
        "errors": block_diag(shifts, np.diag(sigmas)) if qubits > 1 else None,
        "readouts": readouts,
    }
    return learnt


def _meant_bits(preparations: list[Preparation], qubits: int) -> Integers:
    for label, _, _ in preparations:
        if len(label) != qubits or set(label) - {"0", "1"}:
            whose = f"The label {label!r:.40} is none" if label else "Some shots have none"
            raise RecordError(
                f"Each calibration shot needs as its label the {qubits} bits that were prepared, "
                f"such as {'1'.zfill(qubits)!r}. {whose}."
            )
    return np.array([list(map(int, each.label)) for each in preparations])


def _are_exact(preparations: list[Preparation]) -> bool:
    """Tell whether the preparations are stated, and so taken as exact."""
    stated = [each for each in preparations if each.state is not None]
    are_meant = (
        state is not None and state[int(label, 2)] > 1 - 1e-9 for label, _, state in stated
    )
    if stated and (len(stated) < len(preparations) or not all(are_meant)):
        raise RecordError(
            "For a register, state no preparation, or each as its own label, as in --state 01:01."
        )
    return bool(stated)


def _check_sort(records: Array) -> None:
    if np.isin(records[:1000], (0, 1)).all():
        raise RecordError(
            "The shots are bits, and a line is learnt from analog ones. To fit the errors of one "
            "or two qubits' bits, use --free misread."
        )


def _are_usual(numbers: Reals) -> Flags:
    """One glitch would outweigh thousands of shots in the regression."""
    is_finite = np.isfinite(numbers).all(axis=1)
    if not is_finite.any():
        return np.asarray(is_finite)
    low, high = np.quantile(numbers[is_finite], [0.01, 0.99], axis=0)
    reach = 1.5 * (high - low)
    return np.asarray(((low - reach <= numbers) & (numbers <= high + reach)).all(axis=1))


def _check_levels(bits: Integers) -> None:
    for qubit, ones in enumerate(bits.sum(axis=0).tolist()):
        for level, count in enumerate((len(bits) - ones, ones)):
            if count < _LEAST_SHOTS:
                raise RecordError(
                    f"Qubit {qubit} was prepared in {level} in {count} usable shots, but needs "
                    f"{_LEAST_SHOTS} or more. The first qubit is 0, and leftmost in a label."
                )


def _check_tones(
    records: Array, is_usual: Flags, bits: Integers, tones: Sequence[float], dt: float
) -> None:
    slopes = np.linalg.pinv(np.hstack([np.ones((len(bits), 1)), bits]))[1:]
    rows = np.flatnonzero(is_usual)
    chunks = (slice(first, first + _CHUNK) for first in range(0, len(rows), _CHUNK))
    differences = np.sum([np.tensordot(slopes[:, k], records[rows[k]], 1) for k in chunks], axis=0)
    for qubit, hertz in enumerate(tones):
        check_tone(qubit, differences[qubit], hertz, dt)


def _check_contrast(regression: Regression, tones: Sequence[float]) -> None:
    for qubit in range(len(regression.seen)):
        if not regression.has_contrast(qubit):
            where = f"at its tone of {tones[qubit] / 1e6:.4g} MHz" if tones else "in its channel"
            raise RecordError(
                f"Qubit {qubit} shows no contrast {where}. Check its pulses, and that labels and "
                "records have the qubits in the same order."
            )


def _learn_qubit(
    learnt: Learnt, qubit: int, values: Reals, bits: Integers, is_exact: bool, progress: Reporter
) -> dict[str, Any]:
    """Return the tables of one qubit's readout, and enter its results into `learnt`."""
    whose = f"Qubit {qubit}"
    table = Learned.model_validate(_ONE_QUBIT, context=_NO_FILES)
    states = np.eye(4)[:2] if is_exact else [None, None]
    preparations = [Preparation(str(bit), False, state) for bit, state in enumerate(states)]
    shots = Shots(Batch(values.reshape(-1, 1, 1)), preparations, bits)
    readout = table.build().with_readout(ReadoutTable(), None)
    own = readout.learn(shots, lambda text: progress(f"{whose}: {text}"))

    learnt.results |= {f"qubit{qubit}_{name}": each for name, each in own.results.items()}
    learnt.covariance = block_diag(learnt.covariance, own.covariance)
    learnt.warnings += [each.reworded(f"{whose}: {each.message}") for each in own.warnings]
    learnt.notes += [note for note in own.notes if note not in learnt.notes]
    keys = {key: value for key, value in own.changes["model"].items() if value is not None}
    tables = {"model": _ONE_QUBIT | {key: np.asarray(v).tolist() for key, v in keys.items()}}
    learnt.parts[whose] = tables, Batch(values)
    return tables


def _correlation(
    covariance: Reals, readouts: list[dict[str, Any]], count: int
) -> tuple[Reals, Reals]:
    """Return that of the noises, and each pair's sigma. Qubits jump and fail independently."""
    widths = [Mixture.of(read_learnt_readout(each, _NO_FILES, Learned)).width for each in readouts]
    scaled = covariance / np.outer(widths, widths)
    variances = (np.outer(np.diag(scaled), np.diag(scaled)) + scaled**2) / count
    shared = scaled - np.diag(np.diag(scaled))
    shared *= (1 - _LEAST_EIGENVALUE) / max(-np.linalg.eigvalsh(shared)[0], 1 - _LEAST_EIGENVALUE)
    return np.eye(len(widths)) + shared, np.sqrt(variances[np.triu_indices(len(widths), 1)])


def _describe_pairs(
    learnt: Learnt, regression: Regression, weights: Reals, correlation: Reals, sigmas: Reals
) -> None:
    qubits = range(len(weights))
    figures = {f"crosstalk_{r}_on_{q}": both for q, r, *both in regression.crosstalk()}
    for (a, b), sigma in zip(combinations(qubits, 2), sigmas, strict=True):
        figures[f"correlation_{a}_{b}"] = [correlation[a, b], sigma]
    learnt.results |= {name: (float(value), "") for name, (value, _) in figures.items()}
    variances = np.diag([sigma**2 for _, sigma in figures.values()])
    learnt.covariance = block_diag(learnt.covariance, variances)

    unseen = [(q, r) for q in qubits for r in qubits if 1 + r not in regression.seen[q]]
    if unseen:
        message = (
            f"The labels do not vary qubits {unseen[0][0]} and {unseen[0][1]} apart"
            f"{', nor some other pairs' if len(unseen) > 2 else ''}. Their crosstalk is taken as "
            "zero, and the tube does not allow for any. Add shots with one qubit in 1 at a time."
        )
        learnt.warnings.append(Notice("inseparable", message))
    if interaction := regression.worst_interaction(weights):
        qubit, (a, b), size = interaction
        message = (
            f"The signals of qubits {a} and {b} do not add up: with both in 1, qubit {qubit} is "
            f"off by {size:.1%} of its separation. The model cannot hold such crosstalk. Lower the "
            "readout's power, or check that one's pulse leaves the other alone."
        )
        learnt.warnings.append(Notice("model-mismatch", message))


def _unseen_noise(regression: Regression, weights: Reals, mixing: Reals) -> float:
    """Return the width of a white noise that would leave as much beside the values."""
    signals = regression.signals[1:].reshape(len(weights), -1)
    unseen = np.eye(len(mixing)) - signals.T @ weights
    if len(mixing) == len(weights):
        return 0.0
    seen = np.trace(unseen @ regression.covariance @ unseen.T)
    return float(f"{np.sqrt(max(seen, 0) / ((unseen @ mixing) ** 2).sum()):.6g}")
