"""Registers on one line, from a simulator that shares no code with livetomo."""

import numpy as np

import livetomo
from tests.apparatus.feedline import Feedline, ghz, measured
from tests.validation.judging import judged, pooled

CALIBRATION_SHOTS = 8000
SHOTS = {2: 2000, 3: 700, 5: 80}  # in each basis
LINES = {"none": (0.0, 0.0), "1%": (0.01, 0.3), "9%": (0.09, 0.3)}  # crosstalk, and shared noise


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


def trials(qubits, name, runs, seed):
    """Return each run's tubes (observables; value, low, high), and whether it had an alarm."""
    rng = np.random.default_rng(seed)
    line = Feedline(qubits, *LINES.get(name, ()))
    found = []
    for _ in range(runs):
        bits, labels = line.calibration(rng, CALIBRATION_SHOTS)
        shots = line.points(rng, bits)
        if name in LINES:
            calibration = calibrated(bare(qubits), shots, labels)
            config, warnings = calibration.config, calibration.warnings
        else:
            config, warnings = separately(shots, bits), ()
        bits, bases = measured(rng, ghz(qubits), SHOTS[qubits])
        estimate = livetomo.fit(config, line.points(rng, bits), settings={"basis": bases})
        tubes = [estimate.observables[each] for each in truth(qubits)]
        ends = [(tube.value[0], tube.low[0], tube.high[0]) for tube in tubes]
        found.append((ends, bool(warnings or estimate.alarms)))
    return found


def rows(submit):
    jobs = {
        (qubits, name): [
            submit(trials, qubits, name, 10) for _ in range(20 if name in LINES else 1)
        ]
        for qubits in SHOTS
        for name in ("separately", *LINES)
    }
    yield "\n| Qubits | Crosstalk | Fidelity | Correlators | Width | Alarms |\n" + "|---" * 6 + "|"
    for (qubits, name), parts in jobs.items():
        ends, alarms = zip(*pooled(parts), strict=True)
        _, low, high = np.transpose(ends, (2, 0, 1))
        widths = np.median(high - low, axis=0)
        if name not in LINES:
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
