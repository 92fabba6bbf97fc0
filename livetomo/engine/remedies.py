"""For a run's first alarm: which plot proves it, and what mends it."""

from typing import Literal, NamedTuple

from livetomo.engine.status import Status


class Remedy(NamedTuple):
    plot: str  # the key of the window's panel
    title: str = ""  # none, if the fault must be mended at the apparatus
    action: Literal["", "calibrate", "mark", "widen", "apply"] = ""
    free: str | None = None  # what to calibrate: "" for the electronics, None for the user to say


_OTHER_CONFIG = "Apply another config\N{HORIZONTAL ELLIPSIS}"


def remedy_for(status: Status) -> Remedy | None:
    estimate = status.estimate
    ways = status.details.get("calibration", [])
    if estimate.rejected and not estimate.records:
        return Remedy("", _OTHER_CONFIG, "apply")
    if not (alarms := estimate.unforeseen_alarms):
        return None
    first = alarms[0]
    by_label = status.details.get("labels", {})
    plots = by_label.get("", {})
    shown = by_label.get(next(iter(estimate.labels), ""), {})
    compared = "model" if "model" in shown.get("compared", ()) else "checks"
    compared = "density" if "model" in shown.get("density", ()) else compared
    spectrum = "spectrum" if "model" in shown.get("spectrum", ()) else compared
    is_coloured = any(alarm.code == "noise-colour" for alarm in alarms)
    match first.code:
        case "noise-level" if first.cause == "clipping":
            return Remedy("raw")
        # A filter passes for a wrong gain or offset too, and learning it mends those as well.
        case "noise-level" | "noise-colour" if is_coloured and "learn" in ways:
            return Remedy(spectrum, "Learn the filter", "calibrate", "")
        case "noise-level" if "signal" in ways and first.cause == "offset":
            return Remedy(compared, "Calibrate the offset", "calibrate", "offset")
        case "noise-level" if "signal" in ways:
            return Remedy(spectrum, "Calibrate the gain", "calibrate", "gain")
        case "drift":
            has_window = bool(plots.get("window")) and not estimate.sweep
            return Remedy("drift" if has_window else "convergence", "Begin a new estimate", "mark")
        case "cutoff":
            return Remedy("state", "Raise max_photons", "widen")
        case "analysis-failed":
            return None
    if ways:
        return Remedy(compared, "Calibrate\N{HORIZONTAL ELLIPSIS}", "calibrate")
    return Remedy(compared, _OTHER_CONFIG, "apply")
