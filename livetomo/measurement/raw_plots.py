"""How a measurement's records are drawn as they came, with its levels among them."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from livetomo.core.arrays import Array, Reals
from livetomo.core.batch import Batch

_DRAWN_RECORDS = 3
_DRAWN_POINTS = 200


class RawView(NamedTuple):
    """The latest records, for the window to draw.

    Attributes:
        axis: For lines, what the points run over: "record" or "sample". Or how one set of points
            is drawn: "plane" (two channels, and perhaps a third from -1 to 1 as the colour),
            "histogram" (one channel), "bars" (each channel's sum), or for a register "planes" and
            "histograms" (two channels, or one, for each qubit).
        step: How many samples each point is the mean of.
        channels: Their names.
        traces: (records, channels, points), in the records' own unit.

    Example:
        >>> RawView.of_traces(np.zeros((10, 47, 2)), ["I", "Q"]).traces.shape
        (3, 2, 47)
    """

    axis: str
    step: int  # how many samples each point is the mean of
    channels: list[str]
    traces: Reals  # (records, channels, points)

    @classmethod
    def of_rows(cls, records: Array, names: Sequence[str] = ()) -> Self:
        """Draw the first numbers of each record against the record's number."""
        latest = records[-_DRAWN_POINTS:].real
        traces = latest.reshape(len(latest), -1)[:, :4].T[None]
        count = traces.shape[1]
        plain = [f"number {k}" for k in range(count)] if count > 1 else ["outcome"]
        return cls("record", 1, list(names[:count]) or plain, traces)

    @classmethod
    def of_traces(cls, records: Array, names: Sequence[str]) -> Self:
        """Draw the named channels of records (n, samples, channels), thinned if they are long."""
        latest = np.atleast_3d(records[-_DRAWN_RECORDS:].astype(float))
        traces = latest[..., : len(names)].swapaxes(1, 2)
        step = max(1, traces.shape[2] // _DRAWN_POINTS)
        whole = traces[..., : traces.shape[2] // step * step]
        with np.errstate(all="ignore"):
            means = whole.reshape(*whole.shape[:2], whole.shape[2] // step, step).mean(axis=-1)
        return cls("sample", step, list(names), means)


class RawPlots(ABC):
    """What the window needs to draw a measurement's records."""

    @abstractmethod
    def raw_view(self, batch: Batch) -> RawView:
        """Say how to draw the latest records of a batch that `Model.conform` has passed."""

    def level_places(self) -> dict[str, list[float]]:
        """Return each level's mean in a `raw_view` of points; in planes, then the covariances."""
        return {}

    def crosstalk(self) -> Reals | None:
        """Return how far each qubit (column) moves each (row), as a share of its own signal."""
        return None

    @property
    def resolution(self) -> int:
        """The number of samples of a trace that the model knows only by their mean."""
        return 1

    def level_traces(self) -> dict[str, Reals]:
        """Return the mean record (channels, samples) of each level, while it does not jump."""
        return {}
