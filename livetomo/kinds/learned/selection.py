"""Choose the simplest description of the levels that the calibration shots call for."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from livetomo.core.arrays import Array, Integers, Reals
from livetomo.core.errors import RecordError
from livetomo.filtering.chain import image_leak
from livetomo.kinds.learned.ansatz import Guess, Intent, Tie
from livetomo.kinds.learned.first_guess import MAX_KNOTS, first_guesses, in_order, with_knots
from livetomo.kinds.learned.scoring import Fit, Sample, fit
from livetomo.kinds.learned.segments import Segmenting
from livetomo.kinds.learned.settings import MAX_SEGMENTS
from livetomo.kinds.learned.shapes import is_apart, is_compact, richer_guesses
from livetomo.measurement.learning import Reporter

_SEGMENTS = 10  # at least, where there are so many samples
_SHARPEST = 5.0  # noise widths between levels in one segment, beyond which it is cut finer
_BUSIEST = 0.06  # jumps in one segment, likewise
# The most segments that are fitted at a time.
_TRIAL_SEGMENTS = 80_000
_FINAL_SEGMENTS = 1_500_000
_USUAL_NUMBERS = 40  # in the mean traces
_ROUNDS = 6  # of adding a blob


class Search:
    """The records in one way of cutting them, scaled to about their noise."""

    def __init__(
        self,
        records: Array,
        which: Integers,
        intents: list[Intent],
        count: int,
        segmenting: Segmenting,
        is_trace: bool,
        progress: Reporter,
    ) -> None:
        self.segmenting = segmenting
        self._count = count
        self._is_trace = is_trace
        self._progress = progress
        self.shift = np.zeros(segmenting.channels)
        self.factor = 1.0
        rows = np.arange(len(records))
        if len(rows) * segmenting.count > _FINAL_SEGMENTS:
            rows = np.sort(
                np.random.default_rng(0).permutation(rows)[: _FINAL_SEGMENTS // segmenting.count]
            )
        taps = segmenting.taps(self.shift, self.factor)
        chunks = np.array_split(rows, -(-len(rows) * records[0].size // 4_000_000))
        data = np.concatenate([segmenting.data(records[each], taps) for each in chunks], axis=2)
        if not segmenting.is_counts:
            self.shift = -np.median(data, axis=(0, 2))
            data += self.shift[:, None]
            if not (spread := np.quantile(np.abs(data), 0.5) or np.abs(data).mean()):
                raise RecordError("The records are all alike. Check that the digitiser is sending.")
            self.factor = float(1 / spread)
            data = np.clip(data * self.factor, -1e12, 1e12)
        self.whole = Sample(data, which[rows], np.ones(len(rows)), intents)
        self.trial = self.whole.thinned(max(_TRIAL_SEGMENTS // segmenting.count, 400))

    def _fit(self, guess: Guess, what: str, steps: int = 25, tolerance: float = 0.3) -> Fit:
        return fit(guess, self.trial, steps, tolerance, lambda: self._progress(what))

    def plain(self) -> Fit:
        """Return the best fit with one blob for each level."""
        guesses = first_guesses(
            self.whole, self._count, is_trace=self._is_trace, is_counts=self.segmenting.is_counts
        )
        if self.segmenting.count == 1:
            noise = (
                min(np.linalg.eigvalsh(each.levels.covariances).min() for each in guesses) ** 0.5
            )
            self.trial = self.whole = self.whole.merged(noise)
        fits: list[Fit] = []
        for guess in guesses:
            fits.append(self._fit(guess, "Looking for the levels", 6, 1.0))
            if self._is_as_labelled(fits[-1].guess):
                break
        best = max(fits, key=self.merit)
        ordered = in_order(best.guess, self.whole.intents, self.shift * self.factor)
        return self._fit(ordered, "Fitting the levels")

    def _is_as_labelled(self, guess: Guess) -> bool:
        """Tell whether each level has a preparation of its own, which mostly succeeds."""
        pairs = zip(self.whole.intents, guess.populations, strict=True)
        good = {i.level for i, seen in pairs if i.level is not None and seen[i.level] > 0.8}
        return len(good) == self._count and guess.levels.rates.max() * guess.levels.segments < 1

    def without_contrast(self, found: Fit) -> Fit:
        """Return the best fit in which all levels look alike."""
        levels, populations = found.guess
        middle = np.tensordot(populations.mean(axis=0), levels.means, axes=1)
        alike = replace(
            levels,
            means=0 * levels.means + middle,
            covariances=0 * levels.covariances + levels.covariances.mean(axis=0),
            rates=0 * levels.rates + 1e-4,
        )
        even = np.full(populations.shape, 1 / levels.count)
        sample = self.trial._replace(which=0 * self.trial.which, intents=[Intent(None, None)])
        return fit(Guess(alike, even[:1]), sample, 12, 1.0, lambda: None, "alike")

    def merit(self, found: Fit) -> float:
        """Return the log-likelihood less Schwarz's price for the parameters."""
        return float(
            found.log_likelihood - len(found.vector) * np.log(self.trial.weights.sum()) / 2
        )

    def enriched(self, best: Fit) -> Fit:
        """Try other numbers of knots, more blobs and another level, and keep what pays."""
        levels = best.guess.levels
        segments = self.segmenting.count
        for knots in sorted(
            {min(k, segments) for k in (1, 6, 16, MAX_KNOTS)} - {levels.means.shape[1]}
        ):
            other = self._fit(
                best.guess._replace(levels=with_knots(levels, knots)), "Fitting the mean traces", 8
            )
            # A trace that is too stiff would bias the estimate, so knots pay only Akaike's price.
            price = 1.5 * (len(other.vector) - len(best.vector))
            best = other if other.log_likelihood - best.log_likelihood > price else best
        for _ in range(1 if self._is_trace else _ROUNDS):
            what = "Trying richer shapes"
            fits = [
                self._fit(each, what, 8, 1.0) for each in richer_guesses(best.guess, self.trial)
            ]
            better = [
                each
                for each in fits
                if self.merit(each) > self.merit(best) and self._is_sound(each)
            ]
            settled = (
                self._fit(each.guess, what) for each in sorted(better, key=self.merit, reverse=True)
            )
            if (richer := next(filter(self._is_sound, settled), None)) is None:
                break
            best = richer
        return best

    def _is_sound(self, found: Fit) -> bool:
        """Only labels can show that a blob near one level belongs to another."""
        levels = found.guess.levels
        named = {each.named_level for each in self.whole.intents} - {None}
        return is_apart(levels) and (len(named) == self._count or is_compact(levels))

    def final(self, guess: Guess, tie: Tie = None) -> Fit:
        def report() -> None:
            self._progress("Fitting all shots")

        # The cost goes as the shots, the numbers that are learnt, and the hidden states.
        size = guess.levels.means.size * guess.levels.resolved().positions * self.segmenting.count
        self.whole = self.whole.thinned(_FINAL_SEGMENTS * _USUAL_NUMBERS // size)
        return fit(guess, self.whole, 40, 0.03, report, tie)


class Cut(NamedTuple):
    """What decides how records may be cut."""

    samples: int
    sources: int
    cycles: float
    is_counts: bool

    def into(self, segments: float) -> Segmenting:
        """Return about so many segments, which waste few samples and part I from Q."""
        wanted = self.samples / min(segments, MAX_SEGMENTS / 2)
        lengths = np.arange(max(1, int(0.7 * wanted)), max(1, int(1.3 * wanted)) + 1)
        if self.cycles and self.sources == 1:
            usable = np.arange(lengths[0], self.samples + 1)
            usable = usable[image_leak(self.cycles, usable) < 0.25]
            if not len(usable):
                raise RecordError("The records are too short to hold a period of signal.frequency.")
            lengths = usable[usable <= max(lengths[-1], usable[0])]
        waste = self.samples % lengths / self.samples + 0.1 * np.abs(np.log(lengths / wanted))
        return self.of_length(int(lengths[waste.argmin()]))

    def of_length(self, length: int) -> Segmenting:
        return Segmenting(self.samples, length, self.sources, self.cycles, self.is_counts)

    def first(self) -> Segmenting:
        return self.into(_SEGMENTS)

    def finer(self, search: Search, found: Fit) -> Segmenting | None:
        """Return a finer cut, if the levels are so far apart or so busy that it would show more."""
        levels = found.guess.levels
        sharpness: Reals = np.median(levels.separations(), axis=-1).max() / _SHARPEST
        # A cut finer than the signal's response shows nothing more of a jump.
        finest = 1 / max(float(levels.response), 1e-9)
        factor = max(min(float(sharpness) ** 2, finest), levels.rates.sum(axis=1).max() / _BUSIEST)
        finer = self.into(search.segmenting.count * min(factor, 8.0))
        return finer if factor > 1.4 and finer.length < search.segmenting.length else None
