"""Listen to an apparatus that has no config yet: see what it sends, and take some shots."""

import threading
import time
from collections import deque
from dataclasses import replace

import numpy as np

from livetomo.core.batch import Batch
from livetomo.measurement.raw_plots import RawView
from livetomo.stream.keys import ClientKeys
from livetomo.stream.link import Malformed
from livetomo.stream.run_start import RunStart
from livetomo.stream.sequencer import Delivery
from livetomo.stream.subscriber import Receipt, Subscriber

_SAMPLE_RECORDS = 2000
_SAMPLE_BYTES = 20_000_000
_SHOT_BYTES = 200_000_000
_SETTLING_SECONDS = 0.3  # what is still on its way may be of the state before
_POLL_SECONDS = 0.05


class Take:
    """Shots that are being gathered. With a `label`, only those that have it."""

    def __init__(self, wanted: int, label: str | None) -> None:
        self.wanted = wanted
        self.count = 0
        self._label = label
        self._bytes = 0
        self._batches: list[Batch] = []
        self._from = time.monotonic() + _SETTLING_SECONDS

    @property
    def is_full(self) -> bool:
        return self.count >= self.wanted or self._bytes >= _SHOT_BYTES

    def add(self, batch: Batch) -> None:
        if self.is_full or time.monotonic() < self._from:
            return
        if self._label is not None:
            batch = batch[:0] if batch.labels is None else batch[batch.labels == self._label]
        if (
            self._batches and batch.signature != self._batches[0].signature
        ):  # another sequence began
            self._batches = []
            self.count = 0
            self._bytes = 0
        self._batches.append(batch := batch[: self.wanted - self.count])
        self.count = self.count + len(batch)
        self._bytes = self._bytes + batch.records.nbytes

    def shots(self) -> Batch:
        return Batch.join(self._batches[:])


class Listener:
    """A subscriber that keeps only the latest records.

    It receives in a thread of its own, and stores nothing.
    """

    def __init__(self, address: str, keys: ClientKeys | None = None) -> None:
        self._subscriber = Subscriber([address], keys)
        self._subscriber.resume({}, RunStart("listener", choice="now"), lambda sender, seq: None)
        self.take: Take | None = None
        self.records = 0
        self.refusal = ""
        self._latest: deque[Batch] = deque()
        self._kept = self._kept_bytes = 0
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._receive, daemon=True)
        self._thread.start()

    @property
    def is_connected(self) -> bool:
        return self._subscriber.links[0].connected

    @property
    def is_refused(self) -> bool:
        return self._subscriber.links[0].state == "refused"

    def sample(self) -> Batch | None:
        """Return the latest records."""
        latest = list(self._latest.copy())
        alike = [batch for batch in latest if batch.signature == latest[-1].signature]
        return Batch.join(alike)[-_SAMPLE_RECORDS:] if alike else None

    def close(self) -> None:
        self._closing.set()
        self._thread.join()

    def _receive(self) -> None:
        receipts: dict[str, Receipt] = {}
        while not self._closing.is_set():
            for arrival in self._subscriber.receive(_POLL_SECONDS):
                if isinstance(arrival, Malformed):
                    self.refusal = arrival.reason
                elif isinstance(arrival, Delivery):
                    receipts[arrival.sender.key] = Receipt(arrival.seq + len(arrival.batch))
                    self._keep(replace(arrival.batch, sweep={}))
            self._subscriber.acknowledge(receipts)  # or a lossless sender would wait for us
        self._subscriber.close()

    def _keep(self, batch: Batch) -> None:
        self.records += len(batch)
        if take := self.take:
            take.add(batch)
        self._latest.append(batch)
        self._kept = self._kept + len(batch)
        self._kept_bytes = self._kept_bytes + batch.records.nbytes
        while self._latest[0] is not batch and (
            self._kept - len(self._latest[0]) >= _SAMPLE_RECORDS or self._kept_bytes > _SAMPLE_BYTES
        ):
            oldest = self._latest.popleft()
            self._kept -= len(oldest)
            self._kept_bytes -= oldest.records.nbytes


def describe(batch: Batch) -> str:
    """Say what is in some records, as far as that can be told without a config."""
    shape = batch.records.shape[1:]
    lines = [f"Each record is {' x '.join(map(str, shape)) or 'one'} {batch.records.dtype.name}."]
    for name, values in batch.columns.items():
        distinct = list(dict.fromkeys(values.tolist()))
        shown = ", ".join(f"{value!s:.20}" for value in distinct[:6]) + (
            ", ..." if len(distinct) > 6 else ""
        )
        lines.append(f"{'Labels' if name == 'labels' else f'The setting {name}'}: {shown}.")
    return " ".join(lines)


def plain_view(batch: Batch) -> RawView:
    """Draw records by their shape alone."""
    records = batch.records
    if records.dtype.kind == "c":
        records = np.stack([records.real, records.imag], axis=-1)
    if records.ndim == 1:
        return RawView("histogram", 1, ["value"], records[None, None].astype(float))
    if records.shape[1:] == (2,):
        return RawView("plane", 1, ["first number", "second number"], records.T[None].astype(float))
    if records.ndim > 3 or not records.size:
        return RawView.of_rows(records)
    channels = min(np.atleast_3d(records).shape[2], 4)
    return RawView.of_traces(records, [f"channel {k}" for k in range(channels)])
