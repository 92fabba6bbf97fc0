"""The parts of the study. Each submits its trials, and gives lines of docs/validation.md."""

from tests.validation import (
    alarms,
    answers,
    averages,
    calibration,
    coverage,
    curves,
    electronics,
    fast_drift,
    feedlines,
    following,
    imperfections,
    large,
)

# With its first seed. Each has seeds of its own, so that it can be run alone.
TABLES = {
    "alarms": (alarms.rows, 1),
    "coverage": (coverage.rows, 19),
    "calibration": (calibration.rows, 123),
    "bias": (electronics.bias_rows, 1001),
    "chains": (electronics.chain_rows, 2001),
    "readouts": (electronics.readout_rows, 4001),
    "functions": (answers.function_rows, 6001),
    "sweeps": (answers.sweep_rows, 7001),
    "gates": (answers.gate_rows, 8001),
    "registers": (large.register_rows, 9001),
    "witnesses": (large.witness_rows, 10_001),
    "following": (following.following_rows, 11_001),
    "state-or-apparatus": (following.state_or_apparatus_rows, 12_001),
    "imperfections": (imperfections.imperfection_rows, 13_001),
    "widths": (imperfections.width_rows, 14_001),
    "curves": (curves.rows, 15_001),
    "averages": (averages.rows, 16_001),
    "fast-drift": (fast_drift.rows, 17_001),
    "feedlines": (feedlines.rows, 900_001),
}
