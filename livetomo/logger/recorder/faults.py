"""Learn from an analyser's deaths what kills it, so that none is started in vain for ever."""

from livetomo.logger.messages import STARTING, Care
from livetomo.logger.worker import Ending, Patience

# Of deaths in a row that have brought no progress:
_MOST_CRASHES = 3  # that were no kill from outside
_FREE_REPEATS = 3  # in the same place, before the next start has to wait
_MOST_AWAITED = 5, 20  # repeats, and deaths of any sort, while somebody waits for the result

_SAME_PLACE = 0.1  # the share by which the records that two analysers got through may differ
_LONGEST_PAUSE_SECONDS = 3600.0
_FREE_ASIDE = 3  # records that may be set aside in any case
_RECORDS_FOR_ONE_MORE = 10_000


class Faults:
    """The deaths of the analysers of one config."""

    def __init__(self, patience: Patience) -> None:
        self.patience = patience
        self.care = Care()
        self._usual_silence = patience.silence
        self._has_too_many_aside = False
        self._fatal_stages: set[str] = set()  # optional ones, which have killed once
        self._deaths = self._crashes = self._repeats = 0
        self._last: tuple[Ending, int] | None = None

    @property
    def pause(self) -> float:
        """The seconds before the next start. A kill may be for memory that is free again later."""
        beyond = min(self._repeats - _FREE_REPEATS, 20)
        return 0.0 if beyond < 0 else min(2.0**beyond, _LONGEST_PAUSE_SECONDS)

    def is_hopeless(self, *, is_awaited: bool) -> bool:
        most_repeats, most_deaths = _MOST_AWAITED
        is_too_slow = self._repeats >= most_repeats or self._deaths >= most_deaths
        is_certain = self._crashes >= _MOST_CRASHES or self._has_too_many_aside
        return is_certain or (is_awaited and is_too_slow)

    def note_progress(self, taken: int) -> None:
        """An analyser has got further than any before it, or as far as there is to go."""
        self._forgive()
        self.patience = self.patience._replace(silence=self._usual_silence)
        if taken >= self.care.suspect.stop:
            self.care = self.care._replace(suspect=range(0))

    def learn(self, ending: Ending, taken: int) -> str:
        """One has ended after so many records. Return what the next does otherwise, if anything."""
        step = ending.step
        suspect = self.care.suspect
        if len(step.records) == 1 and step.records == suspect:
            return self._set_aside(suspect.start)
        is_repeat = self._is_repeat(ending, taken)
        is_own_doing = not ending.is_from_outside or (
            is_repeat and self._repeats + 1 >= _FREE_REPEATS
        )
        if step.is_optional and is_own_doing:
            if step.stage in self._fatal_stages:
                return self._skip(step.stage)
            self._fatal_stages.add(step.stage)
        self._last = ending, taken
        if step.records:
            self.care = self.care._replace(suspect=step.records)
        is_narrower = step.records and step.records.start in suspect and step.records != suspect
        if not is_narrower:
            self._deaths += 1
            self._crashes += not ending.is_from_outside
            self._repeats = self._repeats + 1 if is_repeat else 1
            self._be_more_patient(ending)
        return ""

    def _is_repeat(self, ending: Ending, taken: int) -> bool:
        """Kills that fall at random are no fault of the analyser's."""
        if self._last is None or ending.step == STARTING:
            return False
        last, last_taken = self._last
        if not (taken and last_taken):
            return last.step.stage == ending.step.stage
        return abs(taken - last_taken) <= _SAME_PLACE * taken

    def _be_more_patient(self, ending: Ending) -> None:
        """What looked like a hang may only have been slow."""
        if ending.hang == "frozen":
            self.patience = self.patience._replace(silence=2 * self.patience.silence)
        elif ending.hang == "busy" and not ending.step.records:
            self.patience = self.patience._replace(other=4 * self.patience.other)

    def _forgive(self) -> None:
        self._deaths = self._crashes = self._repeats = 0
        self._last = None

    def _skip(self, stage: str) -> str:
        self.care = self.care._replace(skipped=self.care.skipped | {stage})
        self._forgive()
        return f"From now on it goes without {stage}."

    def _set_aside(self, number: int) -> str:
        aside = self.care.aside | {number}
        self.care = self.care._replace(aside=aside, suspect=range(0))
        self._forgive()
        self._has_too_many_aside = len(aside) > _FREE_ASIDE + number / _RECORDS_FOR_ONE_MORE
        return (
            f"Record {number:,} of the run, counted from 0, does that each time, and is set aside."
        )
