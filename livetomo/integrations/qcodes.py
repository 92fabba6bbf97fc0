"""QCoDeS: an instrument whose parameters are the live estimate, and a parameter that publishes."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any
from weakref import WeakKeyDictionary, ref

from livetomo.client.client import Client
from livetomo.core.errors import ConfigError, optional_import
from livetomo.integrations.scalars import Reader
from livetomo.results.estimate import Estimate
from livetomo.sending.publisher import Publisher
from livetomo.stream.keys import KeyFile

if not TYPE_CHECKING:
    optional_import("qcodes")
from qcodes.instrument import Instrument
from qcodes.parameters import Parameter

__all__ = ["LivetomoInstrument", "PublishedRecords"]

_WAITING: WeakKeyDictionary[Publisher, list[ref[Instrument]]] = WeakKeyDictionary()


class _InTurn(Parameter):  # type: ignore[misc]
    """With threads, QCoDeS keeps the order only among the parameters of one instrument.

    So all that concern one publisher name the same, lest the estimate be read before the sending.
    """

    def __init__(self, name: str, publisher: Publisher | None, **kwargs: Any) -> None:
        self._publisher = publisher
        super().__init__(name, set_cmd=False, **kwargs)

    @property
    def underlying_instrument(self) -> Any:
        waiting = (each() for each in _WAITING.get(self._publisher, [])) if self._publisher else ()
        is_open = (each for each in waiting if each is not None and Instrument.is_valid(each))
        return next(is_open, self.root_instrument)


class LivetomoInstrument(Instrument):  # type: ignore[misc]
    """The estimate of a running logger, as the parameters of a QCoDeS instrument.

    For each observable x there are x, x_sigma, x_low, x_high and x_half_width. Then come records,
    rejected, lost, alarms and verdict. Each read asks the logger anew. In a sweep, the observables
    are those of the point that had the newest record.

    Args:
        name: Of the instrument.
        target: The run's folder, or the logger's status address.
        label: Whose estimate to read. By default, that of all records.
        index: Which start time to read. By default, the focus.
        publisher: If given, a read first waits until all that this has sent is in the estimate.
        timeout: Seconds for which a read may wait.
        key: As for `Client`.
        server_key: As for `Client`.

    Example:
        >>> tomo = LivetomoInstrument("tomo", "run1")
        >>> tomo.records(), tomo.x_half_width() < 0.2
        (2000, True)
        >>> tomo.close()
    """

    def __init__(
        self,
        name: str,
        target: str | Path,
        *,
        label: str = "",
        index: int | None = None,
        publisher: Publisher | None = None,
        timeout: float = 60.0,
        key: KeyFile | None = None,
        server_key: KeyFile | None = None,
        **kwargs: Any,
    ) -> None:
        client = Client(target, timeout=timeout, key=key, server_key=server_key)
        reader = Reader(client, label, index, publisher, timeout)
        keys = list(reader.read(waits=False))
        super().__init__(name, **kwargs)
        self._reader = reader
        for reading in keys:
            self._add(reading, partial(self._read, reading))
        self._add("verdict", lambda: self.estimate().verdict or "")
        if publisher:
            _WAITING.setdefault(publisher, []).append(ref(self))

    def _add(self, name: str, get: Callable[[], Any]) -> None:
        self.add_parameter(name, _InTurn, publisher=self._reader.publisher, get_cmd=get)

    def estimate(self) -> Estimate:
        """Return the whole estimate."""
        return self._reader.estimate()

    def begin_new_estimate(self) -> None:
        """Estimate afresh from the next record on, as for the next point of a sweep."""
        self._reader.client.begin_new_estimate(after=self._reader.publisher)

    def get_idn(self) -> dict[str, str | None]:
        return {"vendor": "livetomo", "model": "logger", "serial": None, "firmware": None}

    def close(self) -> None:
        if reader := vars(self).get("_reader"):
            reader.client.close()
        super().close()

    def _read(self, reading: str) -> float:
        return self._reader.read()[reading]


class PublishedRecords(_InTurn):
    """A parameter that takes a batch, publishes it, and gives the total number of records sent.

    Put it before the estimate's parameters in `dond` or a `Measurement`. They then keep their order
    with `use_threads=True` too, if the instrument has the same `publisher`.

    Args:
        name: Of the parameter.
        source: A parameter or a function that gives records (n, ...).
        publisher: Sends them.
        labels: A value, or a parameter or function that gives one.
        settings: The same for each setting's name.
        sweep: The one or two parameters that are swept. Each goes by its name and unit,
            or by its full name if they share the short one.

    Example:
        >>> publisher = livetomo.Publisher("tcp://127.0.0.1:*", close_timeout=0)
        >>> sent = PublishedRecords("sent", lambda: np.zeros((100, 47, 2)), publisher)
        >>> sent(), sent(), publisher.close()
        (100, 200, False)
    """

    def __init__(
        self,
        name: str,
        source: Callable[[], Any],
        publisher: Publisher,
        *,
        labels: Any = None,
        settings: Mapping[str, Any] | None = None,
        sweep: Sequence[Any] = (),
        **kwargs: Any,
    ) -> None:
        swept = _by_name(sweep)

        def publish() -> int:
            records = source()
            now = {key: _value(setting) for key, setting in (settings or {}).items()}
            point = {name: parameter.cache() for name, parameter in swept.items()}
            publisher.send(records, labels=_value(labels), settings=now, sweep=point)
            return publisher.sent

        # A snapshot of the station must not fire the apparatus.
        super().__init__(name, publisher, get_cmd=publish, **{"snapshot_get": False, **kwargs})


def _by_name(parameters: Sequence[Any]) -> dict[str, Any]:
    """Two instruments may each have an amplitude. Their full names then tell them apart."""
    for attribute in ("name", "full_name"):
        names = [getattr(each, attribute) for each in parameters]
        if len(set(names)) == len(names):
            return {
                f"{name} ({each.unit})" if each.unit else name: each
                for name, each in zip(names, parameters, strict=True)
            }
    raise ConfigError(f"sweep has two parameters named {names[0]}. Give each its own name.")


def _value(thing: Any) -> Any:
    return thing() if callable(thing) else thing
