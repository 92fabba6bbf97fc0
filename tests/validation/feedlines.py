"""Registers on one line, from a simulator that shares no code with livetomo."""

import numpy as np

import livetomo
from tests.apparatus.feedline import DT, SAMPLES, Feedline, ghz, measured
from tests.validation.judging import judged, pooled

CALIBRATION_SHOTS = 8000
SHOTS = {2: 2000, 3: 700, 5: 80}  # in each basis
LINES = {"none": (0.0, 0.0), "1%": (0.01, 0.3), "9%": (0.09, 0.3)}  # crosstalk, and shared noise
MOVES = "drift", "jump", "noise", "in turn"
OTHERS = *MOVES, "traces", "failures"  # all with a crosstalk of 9%


def truth(qubits):
    rest = "I" * (qubits - 2)
    return {"fidelity": 0.9 + 0.1 / 2**qubits, f"ZZ{rest}": 0.9, f"{rest}XZ": 0.0, f"YX{rest}": 0.0}


def bare(qubits, **keys):
    d = 2**qubits
    return {
        "model": {"kind": "qubits", "qubits": qubits, **keys},
        "observables": {"fidelity": {"ket": f"ket({d}, 0) + ket({d}, {d - 1})"}},
        "estimate": {"observables": list(truth(qubits))},
    }


def with_tones(line, tones=None):
    frequencies = [f"{hertz / 1e6} MHz" for hertz in (line.tones if tones is None else tones)]
    return bare(line.qubits, dt=f"{DT} s", samples=SAMPLES) | {"signal": {"frequency": frequencies}}


def calibrated(config, shots, labels):
    """The preparations are exact, and are stated so."""
    return livetomo.calibrate(
        config, shots, labels=labels, state={k: k for k in set(labels.tolist())}
    )


def separately(shots, bits):
    one = {"model": {"kind": "learned", "levels": ["0", "1"]}}
    readouts = [
        calibrated(one, *own).config for own in zip(shots.T, bits.T.astype(str), strict=True)
    ]
    return bare(len(readouts), readouts=readouts)


def moving_run(rng, line, move, shots):
    """Return IQ points and their bases. The move "in turn" has all others, basis after basis."""
    bits, bases = measured(rng, ghz(line.qubits), shots)
    if move == "in turn":
        order = np.argsort(bases, kind="stable")
        bits, bases = bits[order], bases[order]
    progress = np.linspace(0, 1, len(bits))[:, None]
    widths = 1 + 0.4 * progress * (move in ("noise", "in turn"))
    points = line.points(rng, bits, widths)
    if move in ("drift", "in turn"):
        steps = rng.standard_normal((*bits.shape, 2)) @ [1, 1j]
        points *= np.exp(0.1 * progress + 0.03 * steps.cumsum(axis=0) / len(bits) ** 0.5)
        points += 0.5e-3j * np.sin(5 * progress)
    if move in ("jump", "in turn"):
        points[len(bits) // 3 :, 0] *= np.exp(0.95j)
    return points, bases


def trials(qubits, name, runs, seed):
    """Return each run's tubes (observables; value, low, high), and whether it had an alarm."""
    rng = np.random.default_rng(seed)
    line = Feedline(qubits, *LINES.get("9%" if name in OTHERS else name, ()))
    if name == "failures":
        line = line._replace(failures=0.02)
    read = line.traces if name == "traces" else line.points
    found = []
    for _ in range(runs):
        bits, labels = line.calibration(rng, CALIBRATION_SHOTS)
        shots = read(rng, bits)
        if name == "separately":
            config, warnings = separately(shots, bits), ()
        else:
            learn = livetomo.calibrate if name == "failures" else calibrated
            given = with_tones(line) if name == "traces" else bare(qubits)
            calibration = learn(given, shots, labels=labels)
            config, warnings = calibration.config, calibration.warnings
        if name in MOVES:
            records, bases = moving_run(rng, line, name, SHOTS[qubits])
        else:
            bits, bases = measured(rng, ghz(qubits), SHOTS[qubits])
            records = read(rng, bits)
        estimate = livetomo.fit(config, records, settings={"basis": bases})
        tubes = [estimate.observables[each] for each in truth(qubits)]
        ends = [(tube.value[0], tube.low[0], tube.high[0]) for tube in tubes]
        found.append((ends, bool(warnings or estimate.alarms)))
    return found


def _tens(qubits, name):
    """Return how many tens of runs a row has."""
    if name == "separately":
        return 1
    return 20 if name in LINES and qubits < 5 else 10


def rows(submit):
    jobs = {
        (qubits, name): [submit(trials, qubits, name, 10) for _ in range(_tens(qubits, name))]
        for qubits in SHOTS
        for name in ("separately", *LINES, *OTHERS)
        if qubits < 5 or name not in OTHERS
    }
    yield "\n| Qubits | Line | Fidelity | Correlators | Width | Alarms |\n" + "|---" * 6 + "|"
    for (qubits, name), parts in jobs.items():
        ends, alarms = zip(*pooled(parts), strict=True)
        _, low, high = np.transpose(ends, (2, 0, 1))
        widths = np.median(high - low, axis=0)
        if name == "separately":
            of_separate = widths
            continue
        true = np.array(list(truth(qubits).values()))
        is_covered = (low <= true) & (true <= high)
        shares = is_covered[:, 0].mean(), is_covered[:, 1:].mean()
        width = (widths / of_separate).max()
        cells = (
            *(judged(f"{share:.1%}", share >= 0.93) for share in shares),
            judged(f"{width:.2f}", width <= 1.2 or name != "none"),
            judged(f"{np.mean(alarms):.1%}", np.mean(alarms) <= 0.02),
        )
        yield f"| {qubits} | {name} | {' | '.join(cells)} |"
