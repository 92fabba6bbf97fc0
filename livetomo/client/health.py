"""A run's state in words, the same for the terminal and the window."""

from typing import Literal, NamedTuple

from livetomo.client.status import Status
from livetomo.results import printing
from livetomo.results.estimate import Estimate
from livetomo.results.notice import ALARMS

CATCHING_UP = "Catching up"
_SILENCE_SECONDS = 5.0
_BACKLOG_SECONDS = 10.0
_UNHEARD_SECONDS = 3.0
_NO_CONCERN = (
    "unobservable",
    "misfit",
    "scatter",
    "interleave",
    "approximation",
    "other-level",
    "preparation",
    "not-whole",
    "apparatus",
    "inseparable",
    "curve",
    "alias",
    "averages",
)  # they show in the values themselves


class Health(NamedTuple):
    level: Literal["idle", "good", "warning", "alarm"]
    title: str
    advice: str = ""


def duration(seconds: float) -> str:
    if seconds < 90:
        return f"{seconds:.0f} s"
    if seconds < 5400:
        return f"{seconds / 60:.0f} min"
    return f"{seconds / 3600:.1f} h" if seconds < 2 * 86400 else f"{seconds / 86400:,.0f} days"


def rate(per_second: float) -> str:
    return f"{per_second:,.0f}/s" if per_second >= 10 or not per_second else f"{per_second:.2g}/s"


def flow(status: Status) -> str:
    estimate = status.estimate
    rare = {
        "not heralded": estimate.unheralded,
        "from before the run": estimate.earlier,
        "repeated": status.repeats,
    }
    simulated = " (simulated)" if estimate.simulated else ""
    return (
        f"{printing.records(estimate.records)}{simulated}, "
        f"{rate(status.rate)}, backlog {status.backlog:,}, "
        f"rejected {estimate.rejected:,}, lost {estimate.lost:,}"
    ) + "".join(f", {name} {count:,}" for name, count in rare.items() if count)


def assess(status: Status | None, unheard: float = 0.0, failure: str = "") -> Health:
    """`unheard` is the time since the logger last answered."""
    if failure or (status and status.error):
        advice = failure or (status.error if status else "")
        return Health("alarm", "Failed", advice)
    if unheard > _UNHEARD_SECONDS:
        advice = f"The logger has not answered for {duration(unheard)}. "
        advice += "What is shown is out of date." if status else "Check its address and the keys."
        return Health("alarm", "No logger", advice)
    if status and status.analyser_trouble and not status.is_over:
        has_alarm = bool(status.estimate.unforeseen_alarms)
        return Health("alarm" if has_alarm else "warning", "Recovering", status.analyser_trouble)
    if status is None or status.phase == "starting":
        return Health("idle", "Starting", compiling(status) if status else "")
    if status.is_reestimating:
        advice = f"Estimating again with the new config: {status.backlog:,} stored records to go."
        return Health("idle", "Applying", advice)
    notices = status.estimate.unforeseen
    codes = dict.fromkeys(notice.code for notice in notices)
    alarms = [code for code in codes if code in ALARMS]
    concerns = [code for code in codes if code not in (*ALARMS, *_NO_CONCERN)]
    trouble = _trouble(status)
    if trouble and trouble.level == "alarm":
        return trouble
    if is_all_rejected(status.estimate):
        return Health("alarm", "All rejected", _why_rejected(status))
    if alarms:
        advice = next(n.message for n in notices if n.code == alarms[0])
        spares_focus = not status.estimate.alarms_about()
        more = f" +{len(alarms) - 1}" if alarms[1:] else ""
        return Health("warning" if spares_focus else "alarm", _title(alarms[0]) + more, advice)
    if trouble:
        return trouble
    if concerns:
        advice = next(n.message for n in notices if n.code == concerns[0])
        return Health("warning", _title(concerns[0]), advice)
    return Health("good", "Finished" if status.is_over else "Healthy")


def compiling(status: Status) -> str:
    """Return the line of progress of a first start, or nothing for any other."""
    if not status.compiled:
        return ""
    return f"Compiling once for this machine, for about 15 s: {status.compiled} functions so far"


def _title(code: str) -> str:
    return code.removeprefix("model-").removesuffix("-parameter").replace("-", " ").capitalize()


def is_all_rejected(estimate: Estimate) -> bool:
    """Records that wait for the apparatus to be found are no fault of theirs."""
    is_waiting = any(notice.code == "ambiguous-jump" for notice in estimate.warnings)
    return bool(estimate.rejected) and not (estimate.records or is_waiting)


def _why_rejected(status: Status) -> str:
    """Only the intake knows the cause where whole batches were refused, as for their shape."""
    counted = [notice for notice in status.estimate.warnings if notice.code == "rejected"]
    return status.rejection or counted[-1].message


def _trouble(status: Status) -> Health | None:
    """Return what is amiss with the flow of records, if anything is."""
    where = ", ".join(status.addresses)
    if status.phase == "interrupted":
        advice = (
            "The logger did not close this run. This is its last saved estimate; `livetomo fit` "
            "uses every record."
        )
        return Health("warning", "Interrupted", advice)
    if status.is_over:
        return None
    if status.connection == "refused":
        return Health("alarm", "Refused", f"{where} refuses the logger. Check the keys.")
    if status.backlog > max(1000, _BACKLOG_SECONDS * status.rate):
        return Health(
            "warning",
            CATCHING_UP,
            f"{status.backlog:,} records are stored but not yet in the estimate.",
        )
    if status.connection == "ended":
        return Health(
            "idle", "Sender done", "The apparatus has ended its run. The logger waits for another."
        )
    faults = " ".join(status.link_faults)
    if status.silence is None:
        return Health("idle", "Waiting", faults or f"No record has come yet from {where}.")
    if status.connection == "waiting" or faults:
        level: Literal["alarm", "warning"] = (
            "alarm" if status.connection == "waiting" else "warning"
        )
        return Health(level, "Disconnected", f"{faults} The logger keeps trying.".strip())
    if status.silence > _SILENCE_SECONDS and not status.rate:
        return Health("alarm", "Silent", f"No record has come for {duration(status.silence)}.")
    return None


def progress(status: Status) -> tuple[float | None, str]:
    """Return the share of the way to the run's end, if it has one, and a line about it."""
    stop = status.estimate.stop
    limit = status.record_limit
    shares = []
    if stop and stop.verdict != "undecided":
        return 1.0, f"{stop.goal}: {stop.verdict}"
    if status.is_over and status.phase != "finished":
        return None, "The run was cut short"
    if status.is_over:
        return (None, f"{stop.goal}: undecided") if stop else (1.0, "The run has ended")
    goals = [stop.goal] if stop else []
    if stop and stop.records_left is not None:
        shares.append(stop.records / (stop.records + stop.records_left))
    if limit:
        shares.append(min(status.accounted / limit, 1.0))
        goals.append(f"{limit:,} records")
    left = status.seconds_left()
    text = f"Until {' or '.join(goals)}" if goals else "No target is set"
    if left is not None:
        text += f": about {duration(left)} left"
    elif any(notice.code == "no-verdict" for notice in status.estimate.warnings):
        text += ": no verdict while the alarm stands"
    elif stop and stop.records_left is None and stop.records > 1000:
        text += ": not within reach of more records"
    return max(shares, default=None), text
