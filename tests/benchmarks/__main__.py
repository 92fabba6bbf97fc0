"""Measure livetomo beside its peers, on the same records: python -m tests.benchmarks [NAME ...]"""

import sys

from tests.benchmarks import (
    answers,
    curves,
    electronics,
    feedline,
    following,
    growth,
    large,
    logger,
    mathematics,
    release,
    window,
)

BENCHMARKS = {
    work.__name__: work
    for work in (
        mathematics.effects,
        mathematics.add,
        release.release,
        mathematics.fit,
        mathematics.update,
        mathematics.bounds,
        electronics.readout,
        electronics.chain,
        electronics.calibrations,
        following.following,
        answers.sweeps,
        curves.curves,
        answers.gate,
        answers.text,
        release.reading,
        large.registers,
        large.refreshes,
        feedline.feedline,
        logger.traces,
        logger.batches,
        logger.singles,
        logger.start_up,
        logger.first_start,
        logger.large_files,
        window.window,
        window.delay,
        growth.growth,
    )
}

if unknown := set(sys.argv[1:]) - set(BENCHMARKS):
    sys.exit(f"No benchmark {', '.join(unknown)}. Choose from: {', '.join(BENCHMARKS)}.")
print("| Work | livetomo | Compared with | Ratio | Goal |\n|---|---|---|---|---|")
for name in sys.argv[1:] or BENCHMARKS:
    BENCHMARKS[name]()
