"""Figures of the validation study are held against their bounds."""

misses = []


def judged(figure, is_met):
    misses.extend([] if is_met else [figure])
    return figure if is_met else f"**{figure}**"


def pooled(jobs):
    return [run for job in jobs for run in job.result()]
