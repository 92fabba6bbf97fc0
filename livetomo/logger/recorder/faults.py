"""Learn from an analyser's deaths what kills it, so that none is started in vain for ever."""

from livetomo.logger.messages import Care
from livetomo.logger.worker import Ending, Patience

_STRIKES = 3  # deaths in a row that have brought no progress
_FREE_ASIDE = 3  # records that may be set aside in any case
_RECORDS_FOR_ONE_MORE = 10_000
_LONGEST_PAUSE_SECONDS = 3600.0


class Faults:
    """The deaths of the analysers of one config."""

    def __init__(self, patience: Patience) -> None:
        self.patience = patience
        self._usual_silence = patience.silence
        self.care = Care()
        self.is_hopeless = False
        self._strikes = 0
        self._own_strikes = 0  # those that were no kill from outside
        self._last: Ending | None = None

    @property
    def pause(self) -> float:
        """The seconds before the next start. A kill may be for memory that is free again later."""
        beyond = self._strikes - _STRIKES
        return 0.0 if beyond < 0 else min(0.5 * 2.0**beyond, _LONGEST_PAUSE_SECONDS)

    def note_progress(self, taken: int) -> None:
        """An analyser has got further than any before it, or as far as there is to go."""
        self._strikes = self._own_strikes = 0
        self._last = None
        self.patience = self.patience._replace(silence=self._usual_silence)
        if taken >= self.care.suspect.stop:
            self.care = self.care._replace(suspect=range(0))

    def learn(self, ending: Ending) -> str:
        """Return what the next analyser will do otherwise, if that is worth telling."""
        step = ending.step
        last = self._last
        self._last = ending
        suspect = self.care.suspect
        if len(step.records) == 1 and step.records == suspect:
            return self._set_aside(suspect.start)
        if step.is_optional and last and last.step == step:
            self.care = self.care._replace(skipped=self.care.skipped | {step.stage})
            self._strikes = self._own_strikes = 0
            return f"From now on it goes without {step.stage}."
        if step.records:
            self.care = self.care._replace(suspect=step.records)
        if not (step.records and step.records.start in suspect and step.records != suspect):
            self._strike(ending)
        return ""

    def _strike(self, ending: Ending) -> None:
        self._strikes += 1
        self._own_strikes += not ending.is_from_outside
        self.is_hopeless = self._own_strikes >= _STRIKES
        # It may only have been slow.
        if ending.hang == "frozen":
            self.patience = self.patience._replace(silence=2 * self.patience.silence)
        elif ending.hang == "busy" and not ending.step.records:
            self.patience = self.patience._replace(other=4 * self.patience.other)

    def _set_aside(self, number: int) -> str:
        aside = self.care.aside | {number}
        self.care = self.care._replace(aside=aside, suspect=range(0))
        self._strikes = self._own_strikes = 0
        self.is_hopeless = len(aside) > _FREE_ASIDE + number / _RECORDS_FOR_ONE_MORE
        return (
            f"Record {number:,} of the run, counted from 0, does that each time, and is set aside."
        )
