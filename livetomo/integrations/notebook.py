"""A live view in a Jupyter notebook, made of ipywidgets."""

import base64
import html
import io
import threading
import time
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np

from livetomo.api.tomograph import Tomograph
from livetomo.client import health
from livetomo.client.feeds import Feed, open_feed
from livetomo.core.errors import optional_import, printable, suggest
from livetomo.results import exports, printing
from livetomo.results.estimate import Estimate, first_label
from livetomo.results.tube import Tube
from livetomo.runs.history import HistoryPoint
from livetomo.stream.keys import ClientKeys, KeyFile

_COLOURS = {"idle": "#6b7480", "good": "#00785a", "warning": "#8a6d00", "alarm": "#c43c00"}
_POLL_SECONDS = 0.05
_LEAST_SECONDS = 0.5
_REST = 4.0  # times what a picture costs
_HISTORY_GROWTH = 1.04


def watch(
    source: Tomograph | str | Path,
    *,
    observables: Sequence[str] | None = None,
    label: str | None = None,
    key: KeyFile | None = None,
    server_key: KeyFile | None = None,
) -> Any:
    """Return a widget that follows an estimate, also while other cells run.

    It needs the extra `notebook`. Its `close()` ends the updates.

    Args:
        source: A `Tomograph`, a run's folder, or a logger's status address.
        observables: Those to draw; by default the first four.
        label: Whose estimate to draw; by default the first label's. "" is all together.
        key: Your .key_secret file, if the logger asks for keys.
        server_key: The logger's .key file.

    Returns:
        An `ipywidgets.VBox` of the health, a picture and a table.

    Example:
        >>> view = livetomo.watch(livetomo.Tomograph("heterodyne"), observables=["x", "y"])
        >>> len(view.children)
        3
        >>> view.close()
    """
    view = _View(observables, label)
    if isinstance(source, Tomograph):
        exports.shown_tubes(source.estimate(), observables)  # a wrong name is refused here
        follow: Any = view.follow_tomograph
        given: Any = source
    else:
        follow = view.follow_run
        given = open_feed(str(source), ClientKeys.load(key, server_key))
    threading.Thread(target=view.run, args=[follow, given], daemon=True).start()
    return view.box


class _View:
    def __init__(self, observables: Sequence[str] | None, label: str | None) -> None:
        widgets = optional_import("ipywidgets")
        self._new_figure = optional_import("matplotlib.figure").Figure
        self._observables = observables
        self._label = label
        self._due = 0.0
        self._health, self._picture, self._table = (widgets.HTML() for _ in range(3))
        self.box = widgets.VBox([self._health, self._picture, self._table])

    def run(self, follow: Any, source: Any) -> None:
        try:
            follow(source)
        except Exception as error:  # a frozen picture must not pass for a live one
            self._say(health.Health("alarm", "The view has stopped", f"{error!s:.300}"), "")

    def _waits(self) -> bool:
        time.sleep(_POLL_SECONDS)
        return self.box.comm is not None

    def follow_tomograph(self, tomograph: Tomograph) -> None:
        history: list[HistoryPoint] = []
        seen = -1
        kept = 0
        while self._waits():
            if seen == tomograph._accumulator.accounted or time.monotonic() < self._due:
                continue
            started = time.monotonic()
            estimate = tomograph.estimate()
            seen = estimate._accounted
            if estimate.records > _HISTORY_GROWTH * kept:
                kept = estimate.records
                parts = {"": estimate, **estimate.labels}
                history += [HistoryPoint.of(part, 0.0, k, 0) for k, part in parts.items()]
            alarms = estimate.unforeseen_alarms
            state = health.Health("alarm", "Alarm") if alarms else health.Health("good", "Healthy")
            self._draw(estimate, history, started)
            self._say(
                state if seen else health.Health("idle", "Waiting"), printing.counts(estimate)
            )

    def follow_run(self, feed: Feed) -> None:
        drawn = None
        with closing(feed):
            while self._waits():
                feed.poll()
                status = feed.status
                is_last = not feed.is_live and getattr(feed, "is_caught_up", True)
                is_due = is_last or time.monotonic() >= self._due
                if status and is_due and (is_last or status.estimate is not drawn):
                    history = [point for point in feed.history if point.epoch == status.epoch]
                    self._draw(drawn := status.estimate, history, time.monotonic())
                self._say(
                    health.assess(status, feed.unheard_for()), health.flow(status) if status else ""
                )
                if is_last:
                    return

    def _say(self, state: health.Health, flow: str) -> None:
        style = f"background: {_COLOURS[state.level]}; color: white; padding: 3px 10px"
        title, rest = (html.escape(printable(t)) for t in (state.title, f"{flow}  {state.advice}"))
        self._health.value = f'<b style="{style}">{title}</b> {rest}'

    def _draw(self, whole: Estimate, history: list[HistoryPoint], started: float) -> None:
        first = "" if whole.process else first_label(whole)
        label = first if self._label is None else self._label
        estimate = whole.labels.get(label) if label else whole
        picture = ""
        if estimate is None:
            advice = suggest(label, whole.labels) if whole.labels else ""
            picture = html.escape(printable(f"No record has the label {label} yet. {advice}"))
        elif estimate.records:
            figure = self._figure(estimate, [point for point in history if point.label == label])
            if label:
                figure.suptitle(printable(label).replace("$", r"\$"))
            figure.savefig(png := io.BytesIO(), format="png", dpi=80)
            picture = (
                f'<img src="data:image/png;base64,{base64.b64encode(png.getvalue()).decode()}">'
            )
        self._picture.value = picture
        table = printing.as_html(whole)
        self._table.value = f'<div class="jp-RenderedHTMLCommon" style="float: left">{table}</div>'
        self._due = time.monotonic() + max(_LEAST_SECONDS, _REST * (time.monotonic() - started))

    def _figure(self, estimate: Estimate, history: list[HistoryPoint]) -> Any:
        """With one start time and no sweep, the tube is drawn against the records."""
        figure = self._new_figure(layout="constrained")
        tubes = exports.shown_tubes(estimate, self._observables)
        points = [point for point in history if point.records < estimate.records]
        if len(estimate.times) > 1 or estimate.sweep or estimate.process or not points:
            return exports.draw(figure, estimate, tubes)
        points.append(HistoryPoint.of(estimate, 0.0, "", 0))
        records = [point.records for point in points]
        names = list(estimate.observables)
        for axis, name in zip(exports.add_axes(figure, len(tubes)), tubes, strict=True):
            tube = Tube(*np.array([point.tubes[names.index(name), :, 0] for point in points]).T)
            axis.fill_between(records, tube.low, tube.high, alpha=0.3)
            axis.plot(records, tube.value)
            axis.set(xscale="log", xlabel="records", ylabel=name)
            axis.tick_params(axis="x", which="minor", labelbottom=False)
        return figure
