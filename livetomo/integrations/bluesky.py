"""bluesky: a callback that publishes, a device that reads the estimate, and a plan for both."""

import time
from collections.abc import Generator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from livetomo.client.client import Client
from livetomo.core.errors import ConfigError, optional_import, suggest
from livetomo.integrations.scalars import Reader
from livetomo.sending.publisher import Publisher
from livetomo.stream.keys import KeyFile

if not TYPE_CHECKING:
    optional_import("bluesky")
from bluesky import plan_stubs, preprocessors
from bluesky.callbacks.core import CallbackBase

__all__ = ["LivetomoDevice", "PublishCallback", "measure_until"]


class PublishCallback(CallbackBase):  # type: ignore[misc]
    """Publishes the batch of records that each event holds.

    Args:
        publisher: Sends them.
        field: The event's field with the records (n, ...).
        labels: The field with their labels.
        settings: For each setting's name, the field with its values.
        sweep: For each swept parameter's name, the field with its value, such as a motor's.

    Example:
        >>> publisher = livetomo.Publisher("tcp://127.0.0.1:*", close_timeout=0)
        >>> callback = PublishCallback(publisher, "traces")  # for RunEngine.subscribe
        >>> _ = callback.event({"data": {"traces": np.zeros((100, 47, 2))}})
        >>> publisher.sent, publisher.close()
        (100, False)
    """

    def __init__(
        self,
        publisher: Publisher,
        field: str,
        *,
        labels: str | None = None,
        settings: Mapping[str, str] | None = None,
        sweep: Mapping[str, str] | None = None,
    ) -> None:
        super().__init__()
        self._publisher = publisher
        self._field = field
        self._labels = labels
        self._settings = settings or {}
        self._sweep = sweep or {}

    def event(self, doc: Mapping[str, Any]) -> Mapping[str, Any]:
        data = doc["data"]
        if self._field in data:
            settings = {name: data[field] for name, field in self._settings.items()}
            labels = data[self._labels] if self._labels else None
            sweep = {name: data[field] for name, field in self._sweep.items()}
            self._publisher.send(data[self._field], labels=labels, settings=settings, sweep=sweep)
        return doc


class LivetomoDevice:
    """The estimate of a running logger, as a readable device.

    For each observable x it reads NAME_x, NAME_x_sigma, NAME_x_low, NAME_x_high and
    NAME_x_half_width. Then come NAME_records, NAME_rejected, NAME_lost and NAME_alarms. In a
    sweep, the observables are those of the point that had the newest record.

    Args:
        target: The run's folder, or the logger's status address.
        name: The NAME above.
        label: Whose estimate to read. By default, that of all records.
        index: Which start time to read. By default, the focus.
        publisher: If given, a read first waits until all that this has sent is in the estimate.
        timeout: Seconds for which a read may wait.
        key: As for `Client`.
        server_key: As for `Client`.

    Example:
        >>> LivetomoDevice("run1").read()["livetomo_records"]["value"]
        2000
    """

    parent = None

    def __init__(
        self,
        target: str | Path,
        *,
        name: str = "livetomo",
        label: str = "",
        index: int | None = None,
        publisher: Publisher | None = None,
        timeout: float = 60.0,
        key: KeyFile | None = None,
        server_key: KeyFile | None = None,
    ) -> None:
        self.name = name
        client = Client(target, timeout=timeout, key=key, server_key=server_key)
        self._reader = Reader(client, label, index, publisher, timeout)
        self._source = f"livetomo:{target}"

    def read(self) -> dict[str, dict[str, Any]]:
        readings = self._reader.read()
        now = time.time()
        return {
            f"{self.name}_{key}": {"value": value, "timestamp": now}
            for key, value in readings.items()
        }

    def describe(self) -> dict[str, dict[str, Any]]:
        readings = self._reader.read(waits=False)
        kinds = {
            key: "integer" if isinstance(value, int) else "number"
            for key, value in readings.items()
        }
        return {
            f"{self.name}_{key}": {"source": self._source, "dtype": kind, "shape": []}
            for key, kind in kinds.items()
        }

    def close(self) -> None:
        self._reader.client.close()


def measure_until(
    detectors: Sequence[Any],
    device: LivetomoDevice,
    half_widths: Mapping[str, float],
    *,
    max_batches: int = 100_000,
) -> Generator[Any, Any, bool]:
    """A plan that reads the detectors until the tube is narrow enough.

    Args:
        detectors: Whose events a `PublishCallback` sends.
        device: Gives the tube.
        half_widths: The goal for each observable, in that observable's unit.
        max_batches: After so many, the plan gives up.

    Returns:
        As the plan's result, whether the goal is reached and no alarm touches the estimate.

    Example:
        >>> from bluesky import RunEngine
        >>> plan = measure_until([], LivetomoDevice("run1"), {"x": 0.2})
        >>> RunEngine(call_returns_result=True)(plan).plan_result
        True
    """
    known = [
        key.removeprefix(f"{device.name}_").removesuffix("_half_width")
        for key in device.describe()
        if key.endswith("_half_width")
    ]
    for name in half_widths:
        if name not in known:
            raise ConfigError(f"There is no observable {name}. {suggest(name, known)}")
    is_narrow = False

    def loop() -> Generator[Any, Any, None]:
        nonlocal is_narrow
        for _ in range(max_batches):
            yield from plan_stubs.checkpoint()
            yield from plan_stubs.trigger_and_read(detectors)
            reading = yield from plan_stubs.trigger_and_read([device], name=device.name)
            widths = {
                name: reading[f"{device.name}_{name}_half_width"]["value"] for name in half_widths
            }
            if is_narrow := all(widths[name] <= wanted for name, wanted in half_widths.items()):
                return

    run = preprocessors.run_wrapper(
        loop(), md={"plan_name": "measure_until", "half_widths": dict(half_widths)}
    )
    yield from preprocessors.stage_wrapper(run, detectors)
    return is_narrow and not device._reader.is_alarmed()
