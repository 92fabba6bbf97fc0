"""Figures of the validation study are held against their bounds."""

import numpy as np

misses = []


def judged(figure, is_met):
    misses.extend([] if is_met else [figure])
    return figure if is_met else f"**{figure}**"


def pooled(jobs):
    return [run for job in jobs for run in job.result()]


def coverage_and_width(rows):
    """The width is over that which the spread of the values about the truth calls for."""
    truth, value, low, high = rows.T
    covered = np.mean((low - 1e-7 <= truth) & (truth <= high + 1e-7))
    return covered, np.mean(high - low) / (
        2 * 1.96 * max(np.sqrt(np.mean((value - truth) ** 2)), 1e-12)
    )


def covering(name, rows, *, is_tight):
    """Write the coverage; and inside the states, the width over what the spread calls for."""
    covered, width = coverage_and_width(rows)
    text = judged(f"{covered:.1%}", covered >= 0.93)
    if name.startswith("inside"):
        text += f" ({judged(f'{width:.2f}', width <= 1.3 or not is_tight)})"
    return text
