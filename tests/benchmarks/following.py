"""What following the apparatus costs, beside the same records with a frozen one."""

import gc
import tracemalloc
from functools import partial
from itertools import cycle

import livetomo
from tests.benchmarks.timing import in_turn, per_second, row
from tests.support import variant

_BATCH = 10_000
_CASES = (
    ("the paper's qubit, 26 start times", "heterodyne", 1_000_000),
    ("raw transmon traces", "transmon", 1_000_000),
    ("IQ points", "iq", 1_000_000),
    ("photon counts", "ion", 1_000_000),
)


class _Feeder:
    """A tomograph, and fresh records for it. Repeated ones would look like a drift."""

    def __init__(self, config, batches):
        self.tomograph = livetomo.Tomograph(config)
        self._batches = cycle(batches)

    def add(self, batches=1):
        for _ in range(batches):
            self.tomograph.add(next(self._batches))

    def update(self):
        self.add()
        self.tomograph.estimate()


def _batches(preset, records):
    whole = livetomo.simulate(preset, records, seed=1)
    return [whole[first : first + _BATCH] for first in range(0, records, _BATCH)]


def following():
    for title, preset, records in _CASES:
        batches = _batches(preset, records)
        followed = variant(preset, apparatus={"follow": True})
        feeders = [_Feeder(config, batches) for config in (followed, preset)]
        for feeder in feeders:
            feeder.add(len(batches))
        count = 20  # batches, which hold several blocks
        ours, frozen = in_turn(*(partial(feeder.add, count) for feeder in feeders), rounds=5)
        rates = (per_second(count * _BATCH, seconds) for seconds in (ours, frozen))
        ratio = ours / frozen
        row(f"`add`, followed and frozen: {title}", *rates, f"{ratio:.2f}", "2", ratio <= 2)
        if preset in ("heterodyne", "iq"):
            _growth(title, followed, batches)


def _growth(title, config, batches):
    short, long = _Feeder(config, batches), _Feeder(config, batches)
    short.add(len(batches))
    long.add(10 * len(batches))
    seconds = in_turn(long.update, short.update, rounds=3)
    ratio = seconds[0] / seconds[1]
    texts = (f"{1e3 * each:.0f} ms" for each in seconds)
    row(f"an update, at 10 and 1 M records: {title}", *texts, f"{ratio:.2f}", "1.5", ratio <= 1.5)
    sizes = [_memory(config, batches, factor * len(batches)) for factor in (10, 1)]
    ratio = sizes[0] / sizes[1]
    texts = (f"{each / 1e6:.1f} MB" for each in sizes)
    row(f"all that is kept, the same: {title}", *texts, f"{ratio:.2f}", "1.5", ratio <= 1.5)


def _memory(config, batches, count):
    """It rises and falls with the open block, so this is the most after any of the last batches."""
    tracemalloc.start()
    feeder = _Feeder(config, batches)
    feeder.add(count - 8)
    most = 0
    for _ in range(8):
        feeder.add()
        gc.collect()
        most = max(most, tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    return most
