"""The recursion for the state at later times, which must not see what came before them."""

import numpy as np

from livetomo.core.arrays import Reals
from livetomo.kinds.learned.densities import Recursion, recursion_of
from livetomo.kinds.learned.levels import Levels
from livetomo.kinds.learned.markov import evolution, hidden_markov


class Starts:
    """A readout's recursion for some start times.

    `times` are rising, in segments. Past the last that any data tell of, they are left out.

    Just after a later start, the signal still shows earlier levels, through a jump's transient and
    the noise's memory. Those segments are not read; the level goes through them by its rates.
    """

    def __init__(self, levels: Levels, times: Reals) -> None:
        self.levels = levels
        self.model = model = hidden_markov(levels)
        visible = len(levels.assignment)
        self.edges = np.ceil(times - 1e-9).astype(np.int64)  # the next edge of a segment
        first_read = np.where(times > 0, self.edges + levels.ages - 1, 0)
        self.reached = int(np.count_nonzero(first_read < levels.segments))
        # An error of assignment belongs to the record's beginning; the other level stays.
        elsewhere = levels.assignment[:, visible:].mean(axis=0) * np.ones((visible, 1))
        later = np.hstack([np.eye(visible) * (1 - elsewhere.sum(axis=1, keepdims=True)), elsewhere])
        self.levels_at_edge = [
            (later if time else levels.assignment)
            @ evolution(levels.rates, edge - time + levels.lead)
            for time, edge in zip(times, self.edges, strict=True)
        ]
        entries = []
        for k in range(self.reached):
            unread = np.linalg.matrix_power(model.transitions, first_read[k] - self.edges[k])
            # A last row gives the other level's density alone.
            rows = np.vstack([self.levels_at_edge[k], np.eye(levels.count)[visible:]])
            entries.append(rows @ model.entry @ unread)
        self.other_share = float(elsewhere.sum(axis=1).mean())
        self.recursion: Recursion = recursion_of(model)._replace(
            starts=first_read[: self.reached], entries=np.array(entries)
        )
