"""For a run's first alarm: which plot proves it, and what mends it."""

from typing import Literal, NamedTuple

from livetomo.client.health import is_all_rejected
from livetomo.client.status import Status
from livetomo.results.estimate import first_label


class Remedy(NamedTuple):
    plot: str  # the key of the window's panel
    title: str = ""  # none, if the fault must be mended at the apparatus
    action: Literal["", "calibrate", "follow", "mark", "widen", "curve", "apply"] = ""
    free: str | None = None  # what to calibrate: "" for the electronics, None for the user to say


_OTHER_CONFIG = "Apply another config\N{HORIZONTAL ELLIPSIS}"


def remedy_for(status: Status) -> Remedy | None:
    estimate = status.estimate
    ways = status.details.get("calibration", [])
    if status.analyser_trouble or status.is_reestimating:  # the banner is about that
        return None
    if is_all_rejected(estimate):
        return Remedy("", _OTHER_CONFIG, "apply")
    if not (alarms := estimate.unforeseen_alarms):
        return None
    first = alarms[0]
    by_label = status.details.get("labels", {})
    plots = by_label.get("", {})
    shown = by_label.get(first_label(estimate), {})
    compared = "model" if "model" in shown.get("compared", ()) else "checks"
    compared = "density" if "model" in shown.get("density", ()) else compared
    spectrum = "spectrum" if "model" in shown.get("spectrum", ()) else compared
    is_coloured = any(alarm.code == "noise-colour" for alarm in alarms)
    is_gain = first.code == "noise-level" and first.cause != "offset"
    of_electronics = spectrum if is_gain else compared
    may_follow = status.details.get("may_follow", False)
    match first.code:
        case "noise-level" if first.cause == "clipping":
            return Remedy("raw")
        # A filter passes for a wrong gain or offset too, and learning it mends those as well.
        case "noise-level" | "noise-colour" if is_coloured and "learn" in ways:
            return Remedy(spectrum, "Learn the filter", "calibrate", "")
        case "noise-level" | "apparatus-moved" if may_follow and first.cause != "learnt":
            return Remedy(of_electronics, "Follow the apparatus", "follow")
        case "noise-level" if "signal" in ways:
            return Remedy(of_electronics, "Calibrate gain and offset", "calibrate", "gain,offset")
        case "apparatus-moved" if first.cause == "learnt":
            return Remedy("apparatus", _OTHER_CONFIG, "apply")
        case "leakage" if ways:
            return Remedy("raw", "Learn that level\N{HORIZONTAL ELLIPSIS}", "calibrate")
        case "ambiguous-jump":
            return Remedy("raw")
        case "drift":
            has_window = bool(plots.get("window")) and not estimate.sweep
            return Remedy("drift" if has_window else "convergence", "Begin a new estimate", "mark")
        case "curve-misfit":
            return Remedy("curve", "Change the curve\N{HORIZONTAL ELLIPSIS}", "curve")
        case "cutoff":
            return Remedy("state", "Raise max_photons", "widen")
        case "analysis-failed":
            return None
    if ways:
        return Remedy(compared, "Calibrate\N{HORIZONTAL ELLIPSIS}", "calibrate")
    return Remedy(compared, _OTHER_CONFIG, "apply")
