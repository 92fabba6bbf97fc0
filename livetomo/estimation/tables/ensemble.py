"""The records of one preparation of a large system, and the estimate from them."""

from dataclasses import replace
from functools import reduce

import numpy as np

from livetomo.checks.alarms import FALSE_ALARMS
from livetomo.checks.histograms import Evidence
from livetomo.config.loading import Config
from livetomo.config.stop import StopRule
from livetomo.core.arrays import Complexes, Flags
from livetomo.estimation.advising import FIRST_SHOTS, FOR_THE_CHECKS
from livetomo.estimation.propagation import PerturbedFilters
from livetomo.estimation.sufficient import FilteredBatch
from livetomo.estimation.tables.fit import TableFit, tabulation_of
from livetomo.estimation.tables.sweeping import TableSweep
from livetomo.maxlike.functions import StateFunction
from livetomo.maxlike.large.design import Entries
from livetomo.maxlike.large.search import mixed_state
from livetomo.maxlike.thresholds import anytime_sigmas
from livetomo.measurement.statistics import Gauge
from livetomo.results.answers import Advice
from livetomo.results.estimate import Estimate, Notice
from livetomo.results.tube import Tube

_OPEN_SHARE = 0.6  # of a tube, from which on it is mostly what was not measured


class TabulatedEnsemble:
    """It stands in for `Ensemble` where the measurement has a `tabulation`."""

    def __init__(self, config: Config, perturbed: PerturbedFilters) -> None:
        self._config, self._perturbed = config, perturbed
        self._fit, self._is_mixed = TableFit(config, perturbed), False
        self._sweep: TableSweep | None = None
        self.gauges: list[Gauge] = []

    @property
    def records(self) -> int:
        return self._fit.table.records

    @property
    def shots(self) -> float:
        """In the latest estimate."""
        return float(self._fit.fitted.shots.sum()) if self._fit.fitted else 0.0

    @property
    def is_sweep_complete(self) -> bool:
        return not self._sweep or 2 * self._sweep.since_new_point >= self.records

    def mix_labels(self) -> None:
        """From now on its rows may hold different mixtures, so only the labels are checked."""
        self._is_mixed = True

    def add(self, chunk: FilteredBatch, chosen: Flags) -> None:
        assert chunk.entries is not None
        entries = chunk.entries if chosen.all() else Entries(*(p[chosen] for p in chunk.entries))
        self._fit.table.add(entries)
        if chunk.batch.sweep and not self._sweep:
            self._sweep = TableSweep(self._config, self._perturbed, list(chunk.batch.sweep))
        if self._sweep:
            self._sweep.add({k: v[chosen] for k, v in chunk.batch.sweep.items()}, entries)

    def absorb(self, later: "TabulatedEnsemble") -> None:
        self._fit.table.absorb(later._fit.table)
        if self._sweep and later._sweep:
            self._sweep.absorb(later._sweep)
        self._sweep = self._sweep or later._sweep

    def estimate(self, *, is_final: bool = False) -> Estimate:
        config, fit, d = self._config, self._fit, self._config.model.basis.dimension
        fit.solve(is_final=is_final)
        tubes = fit.tubes(1 - config.level)
        rank, certificate = fit.rank_and_certificate() if fit.fitted else (d, 0.0)
        sweep = self._sweep.solve(is_final=is_final) if self._sweep else None
        checked = self._sweep.fits if self._sweep else [fit]
        alarms = (
            [] if self._is_mixed else [*self._check_model(checked), *self._check_drift(checked)]
        )
        if fit.is_cut_off:
            message = (
                f"The state has weight on {d - 1} photons, the model's highest number, so it "
                "probably reaches beyond it. Raise model.max_photons."
            )
            alarms.append(Notice("cutoff", message))
        estimate = Estimate(
            times=np.array(config.times),
            rho=(fit.fitted.rho if fit.fitted else mixed_state(d))[None],
            observables=tubes,
            rank=np.array([rank]),
            certificate=np.array([certificate]),
            mismatch=np.array([any(code == "model-mismatch" for code, _ in alarms)]),
            level=config.level,
            records=self.records,
            has_clock=config.model.timeline.has_clock,
        )
        notices = [
            *alarms,
            *self._undetermined(tubes),
            *(self._sweep.notices() if self._sweep else ()),
        ]
        return replace(estimate, warnings=tuple(notices), sweep=sweep)

    def tube_at_focus(self, observable: str, miss: float) -> Tube | None:
        """Return one tube of the latest estimate at another confidence level."""
        if observable in self._fit.spans:
            return self._fit.linear_tube(observable, miss)
        return self._fit.tubes(miss)[observable] if self._fit.fitted else None

    def point_states(self) -> Complexes:
        assert self._sweep is not None
        return self._sweep.states()

    def advice(self, rule: StopRule) -> Advice | None:
        """Neyman's shares: each basis gets shots in proportion to the spread of its scores."""
        fit, choices = self._fit, self._config.model.choices
        aims = {rule.claim.observable: 1.0} if rule.claim else rule.half_widths
        if (
            not aims
            or len(choices) != 1
            or any(isinstance(self._config.observables[name], StateFunction) for name in aims)
        ):
            return None
        ((setting, names),) = choices.items()
        shares, fitted = np.full(len(names), 1 / len(names)), fit.fitted
        is_known = all(name in fit.bounds for name in aims)
        if (
            fitted
            and is_known
            and len(fitted.shots) == len(names)
            and fitted.shots.min() >= FIRST_SHOTS
        ):
            chances = fitted.counts + fitted.probabilities + 1 / fitted.counts.shape[1]
            chances /= chances.sum(axis=1, keepdims=True)
            variances = np.zeros(len(names))
            for name, width in aims.items():
                cells = fit.bounds[name][0].scores.cells / width
                own = (cells**2 * chances).sum(axis=1) - (cells * chances).sum(axis=1) ** 2
                variances[fit.table.keys.real.astype(int)] += own.clip(0)
            if (spreads := np.sqrt(variances)).any():
                shares = FOR_THE_CHECKS * shares + (1 - FOR_THE_CHECKS) * spreads / spreads.sum()
        return Advice([{setting: name} for name in names], shares)

    def _exponent(self, tests: int) -> float:
        return float(anytime_sigmas(max(self.shots, 200), FALSE_ALARMS / tests)) ** 2 / 2

    def _check_model(self, fits: list[TableFit]) -> list[Notice]:
        tested = [(fit, *fit.misfit) for fit in fits if fit.misfit]
        if not tested:
            return []
        tabulation, exponent = tabulation_of(self._config), self._exponent(2)
        whole = reduce(Evidence.plus, (whole for _, whole, _ in tested))
        sigma = float(np.sqrt(whole.variance + 1))
        threshold = float(whole.threshold(exponent))
        self.gauges = [Gauge("model", max(float(whole.excess), 0) / sigma, threshold / sigma)]
        exponent += np.log(sum(np.size(each.excess) for *_, each in tested))
        ratios = [(each.excess / each.threshold(exponent), fit) for fit, _, each in tested]
        worst, fit = max(ratios, key=lambda pair: pair[0].max())
        if whole.excess <= threshold and worst.max() <= 1:
            return []
        row = tabulation.describe_row(complex(fit.table.keys[worst.argmax()]))
        message = (
            f"The records do not follow the model at the best state, least of all {row}. "
            f"{tabulation.advice}"
        )
        return [Notice("model-mismatch", message)]

    def _check_drift(self, fits: list[TableFit]) -> list[Notice]:
        trials = [
            (at, *pair) for fit in fits for at, each in fit.changes.items() for pair in each.items()
        ]
        exponent = self._exponent(2 * len(trials) + 1)
        if len(fits) > 1:  # each point's middle split, pooled
            middles = (list(fit.changes.values())[len(fit.changes) // 2 :][:1] for fit in fits)
            pooled = [each[""] for middle in middles for each in middle if each]
            trials += [(0, "", reduce(Evidence.plus, pooled))] if pooled else []
        ratios = [float(e.excess / (e.threshold(exponent) + 1e-300)) for *_, e in trials]
        if max(ratios, default=0) <= 1:
            return []
        record, name, _ = trials[int(np.argmax(ratios))]
        where = "" if self._sweep else f", near record {record:,}"
        message = (
            f"The state changed during the run{where}.{f' {name} shows it best.' if name else ''} "
            "The estimate is of the average state. Begin a new estimate."
        )
        return [Notice("drift", message)]

    def _undetermined(self, tubes: dict[str, Tube]) -> list[Notice]:
        unknown = [name for name, tube in tubes.items() if np.isnan(tube.value[0])]
        bounded = [
            name
            for name, (lower, upper) in self._fit.spans.items()
            if name not in unknown
            and -upper.value - lower.value
            > _OPEN_SHARE * (tubes[name].high - tubes[name].low)[0]
            > 0
        ]
        remedy = "That takes more settings, or more records."
        notices = [
            Notice("unobservable", f"The records do not determine {', '.join(unknown)}. {remedy}")
        ]
        message = (
            f"The settings so far only bound {', '.join(bounded)}, and the value is their "
            "middle. More settings narrow the tube sooner than more shots."
        )
        return notices * bool(unknown) + [Notice("incomplete", message)] * bool(bounded)
