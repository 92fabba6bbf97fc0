"""What there is to say of a learnt readout: its figures, what was assumed, and what is amiss."""

from itertools import combinations, permutations
from typing import TYPE_CHECKING

import numpy as np
from scipy.stats import f as fisher
from scipy.stats import rankdata

from livetomo.core.arrays import Reals
from livetomo.core.errors import RecordError
from livetomo.kinds.learned.ansatz import Guess
from livetomo.kinds.learned.errors import slopes
from livetomo.kinds.learned.levels import OTHER
from livetomo.kinds.learned.markov import total_separations
from livetomo.kinds.learned.scoring import Fit, Sample
from livetomo.kinds.learned.selection import Search
from livetomo.measurement.learning import Learnt, Preparation
from livetomo.results.notice import Notice

if TYPE_CHECKING:
    from livetomo.kinds.learned.measurement import LevelReadout

_BY_CHANCE = 1e-4
_CLEAR_CONTRAST = 12.0  # log-likelihood, beyond one for each parameter
_OVERLAPPING = 2.5  # noise widths
_WORST_PREPARATION = 0.3  # share in other levels, beyond which a stated state does not fit
_UNSETTLED = 3.0  # log-likelihood left to gain
_LISTED_PREPARATIONS = 8
_NO_CONTRAST = "Check the readout's pulse, frequency and window, and that the preparations differ."


def check_labelled_contrast(sample: Sample, names: tuple[str, ...], *, is_counts: bool) -> None:
    """Refuse shots of two levels that do not differ, by Hotelling's test of their ranks."""
    sample = sample.thinned(50_000)
    meant = np.array([-1 if each.level is None else each.level for each in sample.intents])
    data = sample.data[:12, : 1 if is_counts else 2]
    for a, b in combinations(np.unique(meant[sample.which][meant[sample.which] >= 0]), 2):
        is_either = np.isin(meant[sample.which], (a, b))
        ranks = rankdata(data[..., is_either].reshape(-1, is_either.sum()), axis=1)
        is_first = meant[sample.which][is_either] == a
        ranks = ranks.T - ranks.mean(axis=1)
        target = is_first - is_first.mean()
        explained = (
            target @ ranks @ np.linalg.lstsq(ranks, target, rcond=None)[0] / (target @ target)
        )
        used = ranks.shape[1]
        free = max(len(target) - ranks.shape[1] - 1, 1)
        if fisher.sf(explained / max(1 - explained, 1e-12) * free / used, used, free) > _BY_CHANCE:
            raise RecordError(
                f"The shots of {names[a]} and {names[b]} show no contrast. {_NO_CONTRAST}"
            )


class Report:
    """The figures, notes and warnings of a calibration, which it writes into `learnt`."""

    def __init__(
        self,
        readout: "LevelReadout",
        search: Search,
        preparations: list[Preparation],
        learnt: Learnt,
    ) -> None:
        self._table = readout.table
        self._names = readout.level_names
        self._search = search
        self._preparations = preparations
        self._learnt = learnt
        self._intents = search.whole.intents
        self._named = {each.named_level for each in self._intents} - {None}

    def check_contrast(self, found: Fit) -> None:
        """Where labels do not tell the levels apart, the shots' shape alone must."""
        if len(self._named) == len(self._names):
            return
        alike = self._search.without_contrast(found)
        distances = total_separations(found.guess.levels)
        least = distances[np.triu_indices(len(distances), 1)].min()
        gain = found.log_likelihood - alike.log_likelihood
        if gain < _CLEAR_CONTRAST + found.guess.levels.means.size or least < 0.3:
            raise RecordError(
                f"The shots show no contrast between {len(self._names)} levels. They must hold "
                f"each level. {_NO_CONTRAST}"
            )
        if least < _OVERLAPPING:
            self._warn(
                "ambiguous",
                f"Two levels are only {least:.2g} noise widths apart, and no labels tell them "
                "apart, so one lopsided level would fit as well. Label shots by their level.",
            )

    def check_stated_states(self, found: Fit) -> bool:
        """Warn of those that do not fit. Tell whether there are any to take as exact."""
        populations = found.guess.populations
        shots = np.bincount(self._search.whole.which, self._search.whole.weights, len(populations))
        for k, (level, stated) in enumerate(self._intents):
            if (stated is None and level is None) or not shots[k]:
                continue
            meant = np.eye(len(self._names))[level] if stated is None else stated
            seen = populations[k, : len(meant)]
            allowed = 0.5 if stated is None else _WORST_PREPARATION if level is not None else 0.1
            if np.abs(seen - meant).sum() / 2 > allowed + 2 / shots[k] ** 0.5:
                label = self._preparations[k].label
                shares = ", ".join(f"{p:.0%} {n}" for p, n in zip(seen, self._names, strict=True))
                self._warn(
                    "state-mismatch",
                    f"The {'label' if stated is None else 'stated state'}"
                    f"{f' of {label!r}' if label else ''} does not fit: its shots are {shares}. "
                    "Check the preparation, and the order of the labels.",
                )
        return any(each.stated is not None for each in self._intents)

    def other_assignment(self, found: Fit) -> Reals | None:
        """Return the assignment if the failed preparations of a single point were early jumps."""
        levels, populations = found.guess
        other = levels.assignment.copy()
        visible = len(self._names)
        for (level, stated), seen in zip(self._intents, populations, strict=True):
            is_exact = any(
                each.level == level and each.stated is not None for each in self._intents
            )
            if level is not None and stated is None and not is_exact:
                other[level, :visible] = (
                    seen[:visible] / seen[:visible].sum() * other[level, :visible].sum()
                )
        if levels.is_trace or np.array_equal(other, levels.assignment):
            return None
        self._learnt.notes.append(
            "Shots in the wrong level are taken as failed preparations. A jump before the readout "
            "begins looks the same, so the tube spans both readings. If your preparations are "
            "exact, say so with --state."
        )
        return other.round(8)

    def describe(self, found: Fit, axes: Reals) -> None:
        learnt = self._learnt
        figures = self._figures(found.guess)
        spread = (
            slopes(found, lambda guess: np.array([v for v, _ in self._figures(guess).values()]))
            @ axes
        )
        learnt.results = figures
        learnt.covariance = spread @ spread.T
        if found.left > _UNSETTLED:
            self._warn("unconverged", "The fit did not settle. Check the result with known states.")
        if len(self._names) - len(self._named) > 1:
            signal = "signal" if found.guess.levels.channels == 1 else "amplitude of I + iQ"
            unnamed = [name for k, name in enumerate(self._names) if k not in self._named]
            self._warn(
                "ambiguous",
                f"No label names {' or '.join(unnamed)}, so swapped levels fit as well. They are "
                f"taken by falling {signal}; if that is wrong, reorder model.levels.",
            )
        if {"e", "g"} <= set(self._names):
            up, down = (
                list(figures).index(self._table.transition_key(*pair)) for pair in ("ge", "eg")
            )
            values = [value for value, _ in figures.values()]
            if values[up] - values[down] > 4 * np.linalg.norm(spread[up] - spread[down]):
                self._warn("ambiguous", "g jumps to e more often than e to g. Are they swapped?")
        if found.guess.levels.count > len(self._names):
            learnt.notes.append(
                f"Some shots lie in a further level, called {OTHER}. To estimate its population "
                "too, add it to model.levels."
            )
        if any(each.stated is not None and each.level is not None for each in self._intents):
            learnt.notes.append("The stated preparations are taken as exact.")

    def _figures(self, guess: Guess) -> dict[str, tuple[float, str]]:
        levels, populations = guess
        names = [*self._names, OTHER][: levels.count]
        table = self._table
        time = self._search.segmenting.length * (table.dt or 1.0) if levels.is_trace else 1.0
        figures: dict[str, tuple[float, str]] = {}
        for (i, a), (j, b) in permutations(enumerate(names), 2):
            figures[table.transition_key(a, b)] = (
                levels.rates[i, j] / time,
                ("kHz" if levels.is_trace else ""),
            )
        distances = total_separations(levels)
        for (i, a), (j, b) in combinations(enumerate(names), 2):
            figures[f"separation_{a}_{b}"] = distances[i, j], ""
        if levels.is_trace and not levels.is_counts:
            figures["response_time"] = float(levels.response) * time, "us"
        listed = zip(
            self._preparations[:_LISTED_PREPARATIONS], self._intents, populations, strict=False
        )
        for (label, is_rotated, _), (level, stated), seen in listed:
            if level is not None and not is_rotated:
                whose = "preparation" if stated is None else "readout"
                figures[f"{whose}_error_{names[level]}"] = 1 - seen[level], ""
            elif stated is None and not is_rotated:
                for name, share in zip(names[:-1], seen, strict=False):
                    figures["_".join(filter(None, ["population", label, name]))] = share, ""
        return figures

    def _warn(self, code: str, message: str) -> None:
        self._learnt.warnings.append(Notice(code, message))
