"""The way of records into the partition: some are left out, and some wait until more is known."""

from collections.abc import Iterable

import numpy as np

from livetomo.checks.zeros import ZeroCheck
from livetomo.core.batch import SHOTS, Batch
from livetomo.estimation.accounts import Accounts
from livetomo.estimation.apparatus.history import left_out
from livetomo.estimation.following.block import Released
from livetomo.estimation.following.watch import Watch
from livetomo.estimation.packing import pack, unpack
from livetomo.estimation.partition.labels import Partition
from livetomo.estimation.pools import Pooling
from livetomo.estimation.unknown_shots import WAITING, UnknownShots
from livetomo.measurement.mean_frames import MeanFrames
from livetomo.measurement.model import Model
from livetomo.results.notice import Notice

_UNFOLLOWED = Notice(
    "averages",
    "[apparatus] follows and learns from single shots only. Means take the apparatus as it was "
    "calibrated, or as the latest single shots showed it.",
)


class Intake:
    """Takes one run's records into its `partition`, and keeps the `accounts` of them."""

    def __init__(self, pooling: Pooling) -> None:
        self.config = config = pooling.config
        self.partition = Partition(pooling)
        self.accounts = Accounts(config.model.form)
        self.follower = pooling.follower
        self._pooling = pooling
        drops_zeros = config.model.form.is_analog and not config.file.keep_zeros
        self._zeros = ZeroCheck(is_live=True) if drops_zeros else None
        self._unknown_shots = UnknownShots(MeanFrames(config.model, config.start_steps[:1]))
        self._watch = Watch(config, pooling.perturbations) if Watch.is_needed(config) else None

    @property
    def accounted(self) -> int:
        """The number of records that were used, left out for any reason, or wait to be used."""
        counted = self.partition.records + self.accounts.rejected + self.accounts.unheralded
        return counted + sum(self._left_out().values())

    def present_model(self) -> Model:
        """Return the model of the apparatus as it was at the latest estimate."""
        return self.follower.model_in(-1) if self.follower else self.config.model

    def _left_out(self) -> dict[str, int]:
        held = {WAITING: self._unknown_shots.held} if self._unknown_shots.held else {}
        return held | (left_out(self.follower) if self.follower else {})

    def add(self, batch: Batch, *, shares_out: bool = True) -> None:
        """Unless it `shares_out`, only a costly filter takes more than one core."""
        model = self.config.model
        screened = model.screen(batch)
        are_means = model.are_means(screened.batch)
        if are_means and np.isnan(screened.batch.settings[SHOTS]).any():
            self._hold(batch, screened.sound)
            return
        for cause, is_faulty in screened.faults.items():
            self.accounts.reject(int(np.count_nonzero(is_faulty)), cause)
        if are_means:
            self._add_means(screened.sound)
        else:
            self._add_shots(screened.sound, shares_out=shares_out)

    def _hold(self, given: Batch, sound: Batch) -> None:
        self._unknown_shots.add(given, sound)
        if self._unknown_shots.is_full:
            self._release_held()
            self.accounts.reject(self._unknown_shots.give_up(), WAITING)

    def _release_held(self) -> None:
        for batch in self._unknown_shots.release():
            self.add(batch)

    def _add_means(self, sound: Batch) -> None:
        released = Released(sound, 0, np.zeros(0))
        if self.follower:
            self._pool(self.follower.catch_up(), shares_out=False)
            released = self.follower.unfollowed(sound)
            self.accounts.remark([_UNFOLLOWED])
        self._pool([released], shares_out=False)

    def _add_shots(self, sound: Batch, *, shares_out: bool) -> None:
        if self._zeros and (is_zero := self._zeros.find(sound.records)).any():
            self.accounts.reject_unfilled(int(is_zero.sum()))
            sound = sound[~is_zero]
        if self._watch:
            self._watch.sample.add(sound)
        if self.follower:
            self._pool(self.follower.add(sound), shares_out=shares_out)
        else:
            self._pool([Released(sound, 0, np.zeros(0))], shares_out=shares_out)

    def catch_up(self) -> None:
        """Pool the records that wait for their block to be full, or for their noise."""
        self._release_held()
        if self.follower:
            self._pool(self.follower.catch_up(), shares_out=False)

    def _pool(self, released: Iterable[Released], *, shares_out: bool) -> None:
        whole = self.partition.whole.pool if shares_out else None
        for records in released:
            for chunk in self._pooling.chunks(records, whole):
                self.accounts.count_left_out(chunk)
                if chunk.usable.any():
                    self.partition.add(chunk)
                    self.accounts.look_at(chunk, self.config.model)

    def export(self) -> bytes:
        """Return all that is known of the records, for `absorb`. The apparatus must be frozen."""
        self._release_held()
        self.accounts.reject(self._unknown_shots.give_up(), WAITING)
        self.accounts.remark(self._unknown_shots.notices())
        sample = self._watch.sample if self._watch else None
        return pack((self.partition, self.accounts, sample), self._pooling.shared())

    def absorb(self, exported: bytes) -> None:
        """Take in another one of the same config, as if its records came after ours."""
        partition, accounts, sample = unpack(exported, self._pooling.shared())
        self.partition.absorb(partition)
        self.accounts.absorb(accounts)
        if self._watch:
            self._watch.sample.absorb(sample)
