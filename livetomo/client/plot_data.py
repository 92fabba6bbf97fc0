"""What the logger hands to the window beside the estimate.

It travels as JSON, on the status socket and in run.h5. A key is missing until there is something
to show, or if a logger of another release did not know it.
"""

from typing import Any, Literal, TypedDict

StateView = Literal["bloch", "matrix", "photons", "levels", "wigner"]
Way = Literal["learn", "name", "signal"]


class RawTraces(TypedDict, total=False):
    """A measurement's `RawView` of the latest records."""

    axis: str
    step: int
    channels: list[str]
    traces: list[list[list[float]]]  # (records, channels, points)
    levels: dict[str, list[float]]  # where each lies among the points, then its covariance
    trails: dict[str, list[list[float]]]  # each level's earlier places, if they are followed
    crosstalk: list[list[float]]  # how far each qubit (column) moves each (row)
    caption: str  # the settings that bars are of


class Compared(TypedDict, total=False):
    """A statistic of the records, beside that of records simulated from the estimate."""

    form: Literal["traces", "spectrum", "histogram", "bars", "map"]
    x: list[float]
    y: list[float]  # of a map, whose `names` are its channels
    x_title: str
    names: list[str]  # of the rows below; for bars, of the points
    caption: str
    records: int
    seen: list[list[float]]  # (rows, points)
    error: list[list[float]]  # one standard error of that
    model: list[list[float]]  # missing if the model cannot be simulated
    model_error: list[list[float]]  # from the size of the simulation
    levels: dict[str, list[list[float]]]  # each one's mean trace, or its place in a histogram


class Paths(TypedDict):
    """The latest few records' filtered states."""

    times: list[float]
    values: dict[str, list[list[float]]]  # by observable: (records, times)


class LabelPlots(TypedDict, total=False):
    """The plots of one label. Curves are by observable, and run over the start times."""

    gauges: list[tuple[str, float, float]]  # a check's name, standard errors and alarm threshold
    prediction: dict[str, list[float]]  # the estimate at the focus, evolved by the model
    average: dict[str, list[float]]  # the plain mean of the signal
    covariance: list[list[list[float]]]  # of the Bloch vector: (start times, 3, 3)
    window: list[list[float]]  # rows of the time, then each observable's value, low and high
    compared: Compared
    spectrum: Compared
    density: Compared
    paths: Paths
    final: dict[str, Any]  # a `FinalTomography`
    paulis: dict[str, list[float]]  # of two qubits: each string's value, low and high
    pauli_records: int  # from how many they are
    point_states: str  # of a sweep: (points, d, d) in complex64, as base64


class PlotData(TypedDict, total=False):
    serial: int  # rises with each estimate
    positions: dict[str, int]  # by sender, how far its records are in the estimate
    view: StateView
    levels: list[str]  # their names, if they have any
    meanings: list[str]  # what each setting measures, in words
    # Of a qubit: an observable, and the slope and offset that turn it into the first level's share.
    population: tuple[str, float, float] | None
    newest: float  # when the newest record was logged, in seconds since 1970
    targets: dict[str, dict[str, float]]  # half-widths, by label and observable
    notes: list[tuple[float, str]]  # each with its time
    raw: RawTraces
    form: str  # the `axis` of the raw view, which is known before any record has come
    comparisons: int  # how often `compared` and its like have been renewed
    calibration: list[Way]  # what `calibrate` can do for the model
    has_final: bool  # a record foretells a measurement at its end
    are_means: bool  # the latest records, of many shots each
    may_follow: bool  # the config is frozen, and `apparatus.follow = true` would suit it
    units: dict[str, str]  # of the parameters that are followed or learnt, where they have any
    labels: dict[str, LabelPlots]  # "" is the whole
