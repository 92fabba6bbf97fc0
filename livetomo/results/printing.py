"""An estimate as a table, with each number rounded to its uncertainty."""

import html
import math
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from livetomo.core.arrays import Reals
from livetomo.core.errors import printable

if TYPE_CHECKING:
    from livetomo.results.answers import Advice, Sweep
    from livetomo.results.curve import Curve
    from livetomo.results.estimate import Estimate
    from livetomo.results.tube import Tube

_MAX_ROWS = 12
_MAX_POINTS = 41
_MAX_ADVISED = 6
_MAX_SHAPE = 70  # characters
UNDETERMINED = "undetermined"
_TEXT_COLUMNS = 4  # of observables, side by side


def decimals(tube: "Tube", index: int) -> int:
    """Return how many decimals show the tube's half-width to two digits."""
    half_width = float(f"{(tube.high[index] - tube.low[index]) / 2:.2g}")  # 0.00998 is 0.010
    return min(max(1 - math.floor(math.log10(half_width)), 0), 12) if half_width > 0 else 3


def parts(tube: "Tube", index: int) -> tuple[str, str, str]:
    """Return the value, and the distances to the top and the bottom of the tube."""
    digits = decimals(tube, index)
    value = tube.value[index]
    above = tube.high[index] - value
    below = value - tube.low[index]
    return f"{value:z.{digits}f}", f"{above:z.{digits}f}", f"{below:z.{digits}f}"


def rounded(tube: "Tube", index: int) -> str:
    """Write "0.901 ± 0.032", or "0.99 +0.01 -0.05" where the tube is lopsided."""
    if math.isinf(tube.high[index] - tube.low[index]):
        return _one_sided(tube.value[index], tube.low[index], tube.high[index])
    if math.isnan(tube.value[index]):
        return UNDETERMINED
    value, above, below = parts(tube, index)
    wider, narrower = sorted([above, below], key=float, reverse=True)
    if float(narrower) >= 0.85 * float(wider):
        return f"{value} \N{PLUS-MINUS SIGN} {wider}"
    sides = (f" {sign}{size}" for sign, size in (("+", above), ("-", below)) if float(size))
    return value + "".join(sides)


def _one_sided(value: float, low: float, high: float) -> str:
    """Write "120, > 45" or "> 45". A time that is only known to be positive is not known."""
    if math.isfinite(high) or (math.isfinite(low) and low != 0):
        bound = f"< {high:.3g}" if math.isfinite(high) else f"> {low:.3g}"
        return bound if math.isnan(value) else f"{value:.3g}, {bound}"
    return UNDETERMINED


def rows(estimate: "Estimate", limit: int | None = _MAX_ROWS) -> list[list[str]]:
    """Return a heading and up to `limit` start times, spread evenly, with the focus among them."""
    count = len(estimate.times)
    spread = np.linspace(0, count - 1, min(count, limit or count)).round().astype(int)
    spread[np.abs(spread - estimate.focus).argmin()] = estimate.focus
    return [
        ["start", *estimate.observables],
        *(
            [
                estimate.describe_time(index),
                *(rounded(tube, index) for tube in estimate.observables.values()),
            ]
            for index in spread
        ),
    ]


def records(count: int) -> str:
    return "1 record" if count == 1 else f"{count:,} records"


def counts(estimate: "Estimate") -> str:
    text = records(estimate.records)
    text += "".join(
        f", {number:,} {name}"
        for name, number in (
            ("rejected", estimate.rejected),
            ("lost", estimate.lost),
            ("not heralded", estimate.unheralded),
        )
        if number
    )
    if estimate.simulated:
        text += " (simulated)"
    return f"{text}; {100 * estimate.level:g}% confidence"


def sections(estimate: "Estimate") -> list[tuple[str, "Estimate"]]:
    """Return the estimates to show, each under its title."""
    if not estimate.labels:
        return [(counts(estimate), estimate)]
    titles = {
        k: printable(k) + " (reference)" * (k in estimate.references) for k in estimate.labels
    }
    labelled = [(f"{titles[k]}: {counts(part)}", part) for k, part in estimate.labels.items()]
    whole = "All labels together"
    if references := [part for k, part in estimate.labels.items() if k in estimate.references]:
        whole = "All but the references"
        estimate = replace(estimate, records=estimate.records - sum(p.records for p in references))
    return [*labelled, (f"{whole}: {counts(estimate)}", estimate)]


def alarms(estimate: "Estimate") -> list[str]:
    """Return the alarms, a line each. They go before the numbers, which they call into doubt."""
    return [f"ALARM {code}: {printable(message)}" for code, message in estimate.unforeseen_alarms]


def lead(seconds: float | None) -> str:
    """Say how long before a run its earliest record was sent."""
    if seconds is None:
        return "at a time not known"
    return f"up to {seconds:.2g} s earlier" if seconds < 10 else f"up to {seconds:,.0f} s earlier"


def remarks(estimate: "Estimate") -> list[str]:
    """Return the other warnings and the verdict, a line each."""
    raised = estimate.unforeseen_alarms
    others = (notice for notice in estimate.warnings if notice not in raised)
    lines = [f"{code}: {printable(message)}" for code, message in others]
    if estimate.earlier:
        when = lead(estimate.earlier_seconds)
        lines.append(f"{estimate.earlier:,} of the records were sent before the run began, {when}.")
    if estimate.stop:
        lines.append(f"{printable(estimate.stop.goal)}: {estimate.stop.verdict}")
    if (advice := estimate.advice) and estimate.verdict == "undecided":
        first = np.argsort(-advice.shares, kind="stable")[:_MAX_ADVISED]
        shares = (f"{_choice(advice, k)} {advice.shares[k]:.0%}" for k in first)
        more = ", ..." if len(advice.shares) > _MAX_ADVISED else ""
        lines.append(printable(f"Best shares of the next shots: {', '.join(shares)}{more}"))
    return lines


def _choice(advice: "Advice", index: int) -> str:
    swept = advice.sweep[index] if advice.sweep else {}
    values = (f"{name} = {value:.10g}:" for name, value in swept.items())
    return " ".join([*advice.settings[index].values(), *values])


def _digits(values: Reals) -> int:
    """Return enough to tell the swept values apart."""
    steps = np.diff(np.unique(values))
    return max(10, math.ceil(math.log10(np.abs(values).max() / steps.min(initial=np.inf) + 1)) + 1)


def point_name(sweep: "Sweep", index: int) -> str:
    parts = (
        f"{name} = {values[index]:.{_digits(values)}g} {sweep.units[name]}".rstrip()
        for name, values in sweep.axes.items()
    )
    return printable(", ".join(parts))


def sweep_rows(sweep: "Sweep", limit: int) -> list[list[str]]:
    """Return a heading and up to `limit` points, spread evenly."""
    count = len(sweep.records)
    axes = [(values, _digits(values)) for values in sweep.axes.values()]
    names = sweep.measured
    return [
        [printable(", ".join(sweep.titles)), *names],
        *(
            [
                ", ".join(f"{values[index]:.{digits}g}" for values, digits in axes),
                *(rounded(sweep.observables[name], index) for name in names),
            ]
            for index in np.linspace(0, count - 1, min(count, limit)).round().astype(int)
        ),
    ]


def curve_rows(curve: "Curve") -> list[list[str]]:
    """Return a heading, each parameter with its unit, and any alias of the frequency."""
    table = [["parameter", "value"]]
    for name, unit in curve.units.items():
        text = rounded(curve.tube(name), 0)
        table.append([name, text if text == UNDETERMINED else f"{text} {unit}"])
    if curve.alias is not None:
        table.append(["its alias", f"{curve.alias:.5g} {curve.units['frequency']}"])
        table.insert(list(curve.units).index("frequency") + 2, table.pop())
    return [[name, printable(text.rstrip())] for name, text in table]


def curve_title(curve: "Curve") -> str:
    shape = curve.shape if len(curve.shape) <= _MAX_SHAPE else f"{curve.shape[:_MAX_SHAPE]}..."
    scatter = f"; chi-square {curve.scatter:.2f} for each degree of freedom"
    return printable(f"Curve of {curve.observable}: {shape}") + scatter * math.isfinite(
        curve.scatter
    )


def _fidelities_alone(estimate: "Estimate") -> "Estimate":
    assert estimate.process is not None
    fidelities = estimate.process.observables
    sweep = estimate.sweep
    if sweep and fidelities.keys() <= sweep.observables.keys():
        sweep = replace(sweep, observables={name: sweep.observables[name] for name in fidelities})
    else:  # release 0.2 stored no gate for each point
        sweep = None
    return replace(estimate, observables=fidelities, sweep=sweep)


def tables(estimate: "Estimate", limit: int | None = None) -> list[tuple[str, list[list[str]]]]:
    """Return each table to show, under its title. For a gate, that alone matters."""
    found = sections(estimate)
    if estimate.process:
        found = [(f"The gate, from {counts(estimate)}", _fidelities_alone(estimate))]
    shown = []
    for title, part in found:
        table = (
            sweep_rows(part.sweep, limit or _MAX_POINTS)
            if part.sweep
            else rows(part, limit or _MAX_ROWS)
        )
        if part.sweep:
            points = len(part.sweep.records)
            some = f"{len(table) - 1} of " if points >= len(table) else ""
            title += f"; {some}{points:,} points"
        shown.append((title, table))
        if part.curve and part.sweep and (part is not found[-1][1] or len(found) == 1):
            shown.append((curve_title(part.curve), curve_rows(part.curve)))
    return shown


def as_text(estimate: "Estimate") -> str:
    lines = alarms(estimate)
    for title, table in tables(estimate):
        if len(table) == 2 and table[0][0] == "start":
            table = [list(pair) for pair in zip(*table, strict=True)][1:]
        lines.append(title)
        for first in range(1, len(table[0]), _TEXT_COLUMNS):
            block = [[row[0], *row[first : first + _TEXT_COLUMNS]] for row in table]
            widths = [max(map(len, column)) for column in zip(*block, strict=True)]
            lines += ("  ".join(map(str.ljust, row, widths)).rstrip() for row in block)
    return "\n".join([*lines, *remarks(estimate)])


def html_table(table: list[list[str]]) -> str:
    def line(tag: str, cells: list[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    return f"<table>{line('th', table[0])}{''.join(line('td', row) for row in table[1:])}</table>"


def as_html(estimate: "Estimate") -> str:
    blocks = [
        f"<p>{html.escape(title)}</p>{html_table(table)}" for title, table in tables(estimate)
    ]
    first = (f"<p><b>{html.escape(line)}</b></p>" for line in alarms(estimate))
    return "".join(
        [*first, *blocks, *(f"<p>{html.escape(line)}</p>" for line in remarks(estimate))]
    )
