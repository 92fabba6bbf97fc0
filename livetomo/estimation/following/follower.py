"""The follower stands before the pools, and decides with which parameters records are filtered.

The run is cut into blocks by the records' numbers. A block is filtered with the *applied*
parameters, which the earlier blocks gave, and its efficient scores then make a Kalman step. The
pools are later corrected, to first order, for the difference between those and the smoothed `Path`.
So it does not matter that an estimate makes a block's records go to the pools before it is full.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from livetomo.config.loading import Config
from livetomo.core.arrays import Flags, Integers, Reals
from livetomo.core.batch import Batch
from livetomo.core.errors import ConfigError
from livetomo.estimation.following import jumps
from livetomo.estimation.following.block import OpenBlock, Released
from livetomo.estimation.following.pacing import Pacing
from livetomo.estimation.following.response import Response
from livetomo.estimation.following.scorers import scorer_for
from livetomo.estimation.following.scores import Fitted, Scores
from livetomo.estimation.following.stretches import Path, Piece
from livetomo.estimation.following.track import Track
from livetomo.estimation.following.walk import Evidence, updated
from livetomo.estimation.perturbations import Perturbations
from livetomo.measurement.model import Model

# A new shape is costly, so it is applied only if it differs clearly, and by this much:
_GRAIN = 0.01  # in its scale,
_GRAIN_IN_NOISE = 0.03  # or in units of one record's noise.
_KEPT_JUMPS = 200


class Jump(NamedTuple):
    record: int  # the number of the first after it
    before: Reals
    after: Reals


class Look(NamedTuple):
    """A sample of a block, at the applied parameters."""

    rows: Integers
    fitted: Fitted
    scores: Scores
    evidence: Evidence


class Follower:
    """The apparatus of one run. `add` and `catch_up` give the records that are to be pooled."""

    def __init__(self, config: Config, perturbations: Perturbations) -> None:
        self.tuner = perturbations.plain
        self.scorer = scorer_for(self.tuner)
        self._response = Response(self.scorer, perturbations)
        self._drifts = config.following.drifts
        self._pacing = Pacing(config, self.scorer.state_size)
        self._block = OpenBlock()
        self._closed = Track.begin(config, self.scorer.first_preparations())
        self._applied = np.zeros(len(self._drifts))
        self._length = self._pacing.shortest  # of the open block
        self._last_jump = 0  # the record from which the apparatus was last sought
        self._jump = np.zeros(len(self._drifts))  # its variances, until the next block takes them
        self._ends_at_jump = False  # the open block has been cut short before one
        self._next_search = 0  # the length at which the apparatus is sought, while it is lost
        self._searched_references = -1
        self._last_full: Fitted | None = None  # of the latest full block
        self._caught_up = -1  # the number of records at the last `catch_up`
        self.jumps: list[Jump] = []
        self.ambiguous_since: int | None = None
        self.given_up = 0  # records that were left out for good, while the levels were ambiguous
        # From the last `catch_up`:
        self.track = self._closed
        self.path: Path | None = None
        self.look: Look | None = None  # the latest, which need not be from then

    def responses(self) -> Reals:
        """Return (errors, parameters): how each of the calibration's errors shifts the path."""
        sample = (self.look.fitted, self.look.evidence.centre) if self.look else None
        return self._response.matrix(self.track, sample)

    def model_in(self, stretch: int) -> Model:
        """Return the model of one stretch of the path. It has the shape that is applied now."""
        shape, units = self.tuning(stretch)
        return self.tuner.in_units(self.tuner.shaped(shape), units)

    def tuning(self, stretch: int) -> tuple[Reals, Reals]:
        """Return the changes that give that model its shape, and those that give its units."""
        return self._applied, self._applied if self.path is None else self.path.changes[stretch]

    def fitted_model(self, stretch: int) -> Model:
        """Return the same with its own shape, which is costly, unless that is out of range."""
        assert self.path is not None
        try:
            return self.tuner.model(self.path.changes[stretch])
        except ConfigError:
            return self.model_in(stretch)

    @property
    def held(self) -> int:
        """The number of records that wait for the apparatus to be found again."""
        return self._block.records - self._block.released

    def unfollowed(self, batch: Batch) -> Released:
        """Return records that say nothing of the apparatus, which take it as it is now."""
        return Released(batch, max(self._block.first + self._block.released - 1, 0), self._applied)

    def add(self, batch: Batch) -> Iterator[Released]:
        self._block.add(batch)
        try:
            yield from self._work_off()
        finally:
            self._block.own_records()

    def catch_up(self) -> Iterator[Released]:
        """Give all records that can be used by now, and renew the `path` with them."""
        block = self._block
        if self._caught_up == block.first + block.records:
            return
        look = None
        while block.records and not self._next_search:
            look = self._look(block.records, is_full=False)
            jump_at, is_placed = self._find_jump(look, block.records)
            if jump_at is None or not is_placed:
                usable = block.records if jump_at is None else jump_at
                look = self._look(usable, is_full=False) if 0 < usable < block.records else look
                yield from block.release(usable, self._applied)
                look = look if usable else None
                break
            look = None
            self._cut_at(jump_at)
            yield from self._work_off()
        self.track = self._closed
        if block.pieces:
            evidence = look.evidence if look else Evidence.none(len(self._drifts))
            self.track = self._with_block(block.pieces, evidence)
        self.path = self.track.path()
        self._caught_up = block.first + block.records

    def _work_off(self) -> Iterator[Released]:
        while self._block.records >= (self._next_search or self._length):
            if self._next_search:
                self._seek()
                continue
            look = self._look(self._length, is_full=True)
            jump_at, is_placed = self._find_jump(look, self._length)
            if jump_at is None:
                yield from self._close(look)
            elif is_placed:
                self._cut_at(jump_at)
            else:  # too near the end; the next block will have more of it
                self._length = jump_at
                self._ends_at_jump = False

    def _look(self, length: int, *, is_full: bool) -> Look:
        rows = self._pacing.sample(length, is_full=is_full)
        batch = self._block.as_one(length)
        batch = batch if len(rows) == length else batch[rows]
        look = self._scored(rows, batch)
        walk = self._closed.walk
        mean, covariance, _ = updated(walk.mean, walk.covariance, look.evidence)
        # What is learnt may begin far from its value, so it is fitted before any record is used.
        if (self._differs(mean, covariance, look.scores) & ~self._drifts).any():
            if solution := self._search(batch).from_start(self._applied, self._jump):
                self._applied = np.where(self._drifts, self._applied, solution.changes)
            look = self._scored(rows, batch)
        self.look = look
        return look

    def _scored(self, rows: Integers, batch: Batch) -> Look:
        fitted = self.scorer.fit(batch, self._applied, self._closed.preparations)
        scores = self.scorer.scores(fitted, self.scorer.probes(self._applied))
        evidence = Evidence(self._applied, scores.total, scores.information)
        return Look(rows, fitted, scores, evidence)

    def _close(self, look: Look) -> Iterator[Released]:
        block = self._block
        released = block.release(self._length, self._applied)
        track = self._with_block(block.drop(self._length), look.evidence)
        self._closed = replace(track, preparations=look.fitted.preparations)
        self._jump = np.zeros_like(self._jump)
        self._last_full = look.fitted
        self._response.add(look.fitted, self._applied, track.records)
        self._pacing.notice(look.scores, self._length)
        self._apply_estimate(look.scores)
        self._length = self._pacing.length(track, track.records - self._last_jump)
        if self._ends_at_jump:
            self._cut_at(0)
        yield from released

    def _with_block(self, pieces: list[Piece], evidence: Evidence) -> Track:
        first = pieces[0]._replace(follows_jump=bool(self._jump.any()))
        return self._closed.after([first, *pieces[1:]], self._jump, evidence)

    def _apply_estimate(self, scores: Scores) -> None:
        walk = self._closed.walk
        is_held = self.tuner.changes_shape | ~self._drifts
        wanted = walk.mean
        if not (self._differs(walk.mean, walk.covariance, scores) & is_held).any():
            wanted = np.where(is_held, self._applied, walk.mean)
        for share in (1.0, 0.5, 0.25):  # it may lie just beyond the edge of its range
            applied = self._applied + share * (wanted - self._applied)
            try:
                self.tuner.model(applied)
            except ConfigError:
                continue
            self._applied = applied
            return

    def _differs(self, mean: Reals, covariance: Reals, scores: Scores) -> Flags:
        """Tell which parameters are worth applying anew."""
        gaps = np.abs(mean - self._applied)
        noises = np.sqrt(np.diag(scores.known_state_information) / max(scores.shots, 1.0))
        is_large = (gaps > _GRAIN) | (gaps * noises > _GRAIN_IN_NOISE)
        return np.asarray(is_large & (gaps**2 > 4 * np.diag(covariance)))

    # Jumps.

    def _search(self, batch: Batch) -> jumps.Search:
        track = self._closed
        return jumps.Search(
            self.scorer, batch, track.preparations, track.walk.mean, track.walk.covariance
        )

    def _find_jump(self, look: Look, length: int) -> tuple[int | None, bool]:
        """Return the first record after a jump, and whether that is exact or just a safe guess."""
        if not self._drifts.any():
            return None, False
        if (column := jumps.first_far_column(look.scores, self._drifts)) is None:
            return None, False
        after = look.rows[column // self.scorer.per_record :]
        needed = self._pacing.after_jump
        # The search has just been made on these very records, and would find the same again.
        is_repeat = self._block.first == self._last_jump and self._searched_references >= 0
        if length < needed:
            return (None, False) if is_repeat else (0, True)
        if length - after[0] < needed // 2 < after[0]:
            return int(after[0]) - needed // 2, False
        batch = self._block.as_one(length)
        search = self._search(batch[max(after[0], length - needed) :])
        solutions = search.solutions(self._applied, is_thorough=False)
        place = (
            jumps.place_jump(self.scorer, batch, self._applied, solutions[0]) if solutions else None
        )
        if place is None or (is_repeat and place < needed):
            return None, False
        return place, True

    def _cut_at(self, record: int) -> None:
        """End the open block before a jump. If that leaves it empty, the apparatus is lost."""
        self._ends_at_jump = record > 0
        if record:
            self._length = record
        else:
            self._next_search = self._pacing.after_jump
            self._searched_references = -1

    def _seek(self) -> None:
        """Search for the lost apparatus. Only new references can change the answer."""
        batch = self._block.as_one(self._next_search)
        rows = jumps.with_references(self._pacing.after_jump, self.scorer.is_reference(batch))
        references = int(self.scorer.is_reference(batch[rows]).sum())
        if references > self._searched_references:
            self._searched_references = references
            solutions = self._search(batch[rows]).solutions(self._applied, is_thorough=True)
            if not solutions or not jumps.is_ambiguous(solutions, self._last_full):
                self._go_on(solutions[0] if solutions else None)
                return
        if self.ambiguous_since is None:
            self.ambiguous_since = self._block.first
        elif away := self._search(batch).records_away(self._applied, self._pacing.after_jump):
            self._give_up(away)
            self._go_on(None)
            return
        if self._next_search < self._pacing.longest:
            self._next_search = min(2 * self._next_search, self._pacing.longest)
        else:
            self._give_up(self._next_search // 2)

    def _go_on(self, solution: jumps.Solution | None) -> None:
        block = self._block
        if solution:
            if solution.jump.any() and block.first:
                jump = Jump(block.first, self._closed.walk.mean, solution.changes)
                self.jumps = [*self.jumps[1 - _KEPT_JUMPS :], jump]
            # No first order mends the few records that were used before a large jump showed.
            block.pieces = [
                piece._replace(applied=solution.changes)
                if solution.distance_from(piece.applied) > 1
                else piece
                for piece in block.pieces
            ]
            self._applied = solution.changes
            self._jump = solution.jump
        self._last_jump = block.first
        self._length = self._pacing.shortest
        self._next_search = 0
        self.ambiguous_since = None

    def _give_up(self, count: int) -> None:
        """Make room. The records that are dropped never reach the pools."""
        block = self._block
        self.given_up += sum(len(each.batch) for each in block.release(count, self._applied))
        unknown = Evidence.none(len(self._drifts))
        self._closed = self._with_block(block.drop(count), unknown)
        self._searched_references = -1 if math.log2(self.given_up // count or 1).is_integer() else 0
