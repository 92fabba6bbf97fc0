"""The records of many runs, from livetomo's own simulator.

Large runs draw their records at random from a simulated pool fifty times their size, renewed every
500 runs. The pool's own error adds 2% to each variance, which can only lower a coverage.
"""

import numpy as np

from livetomo.simulation.simulator import Simulator

RUNS_PER_POOL = 500


def runs_of(config, records, runs, seed, state=None):
    """Yield the records of each run."""
    rng = np.random.default_rng(seed)
    simulator = Simulator(config, state, int(rng.integers(2**63)))
    if runs <= 50 or records * np.prod(config.model.record_shape) < 5e5:
        for _ in range(runs):
            yield simulator.simulate(records).to_array()
        return
    for run in range(runs):
        if run % RUNS_PER_POOL == 0:
            pool = None  # freed before the next is made
            pool = simulator.simulate(50 * records).to_array()
        yield pool.take(rng.integers(len(pool), size=records), axis=0)
