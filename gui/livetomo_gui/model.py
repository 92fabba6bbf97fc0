"""Between a feed and the widgets: it polls, holds the operator's choices, and makes scenes."""

import time
from collections.abc import Sequence

from PyQt6.QtCore import QObject, Qt, QTimer, pyqtSignal

from livetomo.client.feeds import Feed
from livetomo.client.health import Health, assess
from livetomo.client.remedies import Remedy, remedy_for
from livetomo.client.status import Status
from livetomo.config.loading import load_config
from livetomo.core.errors import LivetomoError
from livetomo.results.estimate import first_label
from livetomo.runs.history import HistoryPoint
from livetomo.stream.address import DEFAULT_ADDRESS, is_local
from livetomo_gui.scene import MAX_SHOWN, Scene, Truth, default_observables

_POLL_MILLISECONDS = 5
_QUIET_SECONDS = 0.03  # without news, widgets hear of a poll only this often


class RunModel(QObject):
    polled = pyqtSignal()  # the flow of records may have changed, even while frozen
    changed = pyqtSignal()  # there is a new estimate to draw
    chosen = pyqtSignal()  # everything must be drawn anew
    refused = pyqtSignal(str)

    def __init__(self, parent: QObject | None = None) -> None:
        super().__init__(parent)  # type: ignore[arg-type]
        self.feed: Feed | None = None
        self._timer = QTimer(self)
        self._timer.setTimerType(Qt.TimerType.PreciseTimer)
        self._timer.timeout.connect(self.poll)
        self._timer.start(_POLL_MILLISECONDS)
        self.attach(None)

    def attach(
        self, feed: Feed | None, truth: Truth | None = None, frozen: Sequence[HistoryPoint] = ()
    ) -> None:
        self.feed = feed
        self._truth = truth
        self._frozen_history = frozen
        self.scene: Scene | None = None
        self.is_frozen = False
        self._label: str | None = None
        self._names: list[str] = []
        self._cursor: int | None = None
        self._point: tuple[float, ...] | None = None
        self._told = 0.0
        self.poll()
        self.chosen.emit()

    @property
    def status(self) -> Status | None:
        """The latest, whether or not the display is frozen."""
        return self.feed.status if self.feed else None

    @property
    def health(self) -> Health:
        if self.feed is None:
            return Health("idle", "No run", "Start or open a run from the Run menu.")
        return assess(self.feed.status, self.feed.unheard_for(), self.feed.failure)

    @property
    def is_live(self) -> bool:
        return self.feed is not None and self.feed.is_live

    @property
    def is_steerable(self) -> bool:
        return self.is_live and self.feed is not None and self.feed.controllable

    @property
    def remedy(self) -> Remedy | None:
        """For the first alarm. It has no action where this window cannot carry that out."""
        remedy = remedy_for(self.status) if self.status else None
        if remedy is None or self.feed is None:
            return None
        is_in_reach = self.is_on_this_machine or remedy.action in ("mark", "apply")
        is_busy = self.feed.is_applying or (self.status and self.status.is_reestimating)
        return remedy if self.is_steerable and is_in_reach and not is_busy else Remedy(remedy.plot)

    @property
    def is_on_this_machine(self) -> bool:
        return self.feed is not None and is_local(getattr(self.feed, "address", DEFAULT_ADDRESS))

    def poll(self) -> None:
        has_news = self.feed is not None and self.feed.poll()
        if has_news and not self.is_frozen:
            before = self.scene
            self.scene = self._scene(self.status)
            if self.scene and _identity(self.scene) != _identity(before):
                self.chosen.emit()
            elif self.scene and _version(self.scene) != _version(before):
                self.changed.emit()
        for refusal in self.feed.take_refusals() if self.feed else ():
            self.refused.emit(refusal)
        if has_news or time.monotonic() > self._told + _QUIET_SECONDS:
            self._told = time.monotonic()
            self.polled.emit()

    def command(self, name: str, text: str = "") -> None:
        try:
            if self.feed:
                self.feed.command(name, text, self.scene.label if self.scene else "")
        except LivetomoError as error:
            self.refused.emit(str(error))

    def apply(self, config: str) -> None:
        try:
            if self.feed:
                self.feed.apply(load_config(config).source)
        except LivetomoError as error:
            self.refused.emit(str(error))

    def freeze(self, frozen: bool) -> None:
        self.is_frozen = frozen
        self._choose()

    def choose_label(self, label: str) -> None:
        self._label = label
        self._choose()

    def choose_observables(self, names: list[str]) -> None:
        self._names = names[-MAX_SHOWN:] or self._names
        self._choose()

    def move_cursor(self, index: int) -> None:
        if (
            self.scene
            and index != self.scene.cursor
            and 0 <= index < len(self.scene.estimate.times)
        ):
            self._cursor = index
            self._choose()

    def choose_point(self, values: tuple[float, ...]) -> None:
        """Show this point of the sweep; or, if it is shown already, follow the newest again."""
        self._point = None if values == self._point else values
        self._choose()

    def _choose(self) -> None:
        self.scene = self._scene(
            self.scene.status if self.is_frozen and self.scene else self.status
        )
        self.chosen.emit()
        self.polled.emit()

    def _scene(self, status: Status | None) -> Scene | None:
        if status is None or self.feed is None:
            return None
        estimate = status.estimate
        label = self._label if self._label in ("", *estimate.labels) else first_label(estimate)
        names = [name for name in estimate.observables if name in self._names]
        cursor = (
            estimate.focus if self._cursor is None else min(self._cursor, len(estimate.times) - 1)
        )
        return Scene(
            status,
            self.feed.history,
            label or "",
            names or default_observables(estimate),
            cursor,
            self._truth,
            self._point,
            frozen=self._frozen_history,
        )


def _identity(scene: Scene | None) -> object:
    if scene is None:
        return None
    status = scene.status
    return (
        scene.label,
        scene.subject,
        scene.form,
        scene.names,
        status.epoch,
        status.name,
        list(status.applied),
        status.is_over,
        list(status.estimate.labels),
        bool(scene.estimate.records),
    )


def _version(scene: Scene | None) -> object:
    if scene is None:
        return None
    estimate = scene.status.estimate
    return (
        estimate.records,
        estimate.rejected,
        estimate.stop,
        scene.status.details.get("newest"),
        scene.status.details.get("comparisons"),
        len(scene.past),
    )
