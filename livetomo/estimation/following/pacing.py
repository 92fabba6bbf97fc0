"""How long the blocks are, and how many of their records are scored.

All depends on the records alone, never on the clock or on the batches.
"""

import math

import numpy as np

from livetomo.config.loading import Config
from livetomo.core.arrays import Integers
from livetomo.core.sampling import lots
from livetomo.estimation.following.scores import Scores
from livetomo.estimation.following.track import Track

_SHORTEST = 500  # records
_USUAL = 2000  # however fast the drift: shorter blocks would cost more than they follow
_LONGEST = 65_536
_LONGEST_IF_STEADY = 262_144
_BYTES = 1 << 25  # of a block's records, and of a sample's effects
_BLOCKS_IN_A_RUN = 16
_LATEST = 128  # records, which are always scored: a jump among them must not slip through
_WHILE_OPEN = 4000  # records that are scored for an estimate
# Scoring only a share of the records may add this much to the state's variance.
_ADDED_VARIANCE = 0.08
_LEAST_SHARE = 1 / 16


class Pacing:
    """The lengths are in records."""

    def __init__(self, config: Config, size: int) -> None:
        """A state, as it is fitted for each block, has `size` numbers."""
        model = config.model
        record_bytes = 8 * max(math.prod(model.form.record_shape), 1)
        self._is_steady = not config.following.drifts.any()
        longest = _LONGEST_IF_STEADY if self._is_steady else _LONGEST
        self.longest = max(min(longest, _BYTES // record_bytes), _SHORTEST)
        self.shortest = max(_SHORTEST, 20 * size)
        self.after_jump = self.shortest * 2 // 5
        # With nothing that drifts, one state may serve a long block, with all its settings.
        if self._is_steady:
            self.shortest = self.longest
        self._most_scored = max(_BYTES // (8 * size * model.form.effects_per_record), _LATEST)
        self._share = 1.0
        self._information = np.zeros(len(config.following.tracked))  # of one record of the run

    def sample(self, length: int, *, is_full: bool) -> Integers:
        """Return the rows that are scored."""
        wanted = max(self._share * length, _USUAL)
        if not (is_full or self._is_steady):
            wanted = min(wanted, _WHILE_OPEN)
        if (wanted := min(wanted, self._most_scored)) >= length:
            return np.arange(length)
        is_chosen = lots(np.arange(length)) < wanted / length
        is_chosen[-_LATEST:] = True
        return np.flatnonzero(is_chosen)

    def notice(self, scores: Scores, length: int) -> None:
        """Learn from a block how far the apparatus and the state could pass for each other."""
        if scores.shots < _SHORTEST:
            return
        known = scores.known_state_information
        ridge = np.diag(1e-6 * np.diag(known) + 1.0)
        shared = np.linalg.solve(scores.information + ridge, known - scores.information)
        added = np.linalg.eigvals(shared).real.max()
        self._share = float(np.clip(added / _ADDED_VARIANCE, _LEAST_SHARE, 1.0))
        self._information = np.diag(scores.information) / length

    def length(self, track: Track, since_jump: int) -> int:
        """A block may be as long as the apparatus drifts in it by about what the block can see."""
        if self._is_steady:
            return self.longest
        pace = float(np.sqrt(track.walk.rates * self._information).max())
        length = min(track.records / _BLOCKS_IN_A_RUN, 2 / max(pace, 1e-12), self.longest)
        return int(max(min(max(length, _USUAL), since_jump), self.shortest))
