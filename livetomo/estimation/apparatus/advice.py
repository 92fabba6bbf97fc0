"""Where the records cannot tell the apparatus from the state, say which references would."""

import numpy as np

from livetomo.config.states import read_states
from livetomo.core.arrays import Reals
from livetomo.estimation.effects.solver import EffectSolver
from livetomo.estimation.following.effect_scores import EffectScorer, FittedEffects
from livetomo.estimation.following.follower import Follower
from livetomo.estimation.following.references import Reference
from livetomo.estimation.following.track import first_variances
from livetomo.estimation.following.wording import listed
from livetomo.maxlike.systematics import free_axes
from livetomo.notation.expressions import Scope
from livetomo.results.notice import Notice

_FEWEST_SHOTS = 2000
_WORTH_A_WORD = 1.25  # the factor on a tube's width
_WORTH_REFERENCES = 0.05  # the share by which they narrow it
_SHARE = 0.1  # of the shots, as references
_GROWTH = 1.25  # of the run, after which the information of references is worked out anew


class ReferenceAdviser:
    """The forecast takes the apparatus as steady. References help at least as much if it drifts."""

    def __init__(self, follower: Follower) -> None:
        self._follower = follower
        self._config = follower.tuner.config
        self._informations: dict[str, Reals] = {}  # of one shot, by the name of its state
        self._records = 0

    def notices(self, solver: EffectSolver) -> list[Notice]:
        fit = solver.latest
        vectors = solver.group.pooling.observables.vectors
        if not (fit and solver.correction and vectors and fit.shots >= _FEWEST_SHOTS):
            return []
        focus = self._config.focus
        axes = free_axes(fit.profile.basis, fit.profile.optimum.curvature[focus : focus + 1])[0]
        along = np.array(list(vectors.values())) @ axes
        responses = along @ axes.T  # of each observable, to a change of the gradient
        shot_noise = (along**2).sum(axis=1) + 1e-300
        of_drift = ((responses @ solver.correction.errors()[focus].T) ** 2).sum(axis=1)
        widest = int((of_drift / shot_noise).argmax())
        factor = np.sqrt(1 + of_drift[widest] / shot_noise[widest])
        if factor < _WORTH_A_WORD:
            return []

        slopes = solver.correction.total_couplings[focus] @ responses[widest]
        message = (
            f"The records cannot fully tell {self._culprits(slopes)} from the state. The tube "
            f"spans both, which makes that of {list(vectors)[widest]} {factor:.2g} times as wide."
        )
        if not isinstance(self._follower.scorer, EffectScorer):
            return [Notice("inseparable", message)]
        state, kept = self._best_references(slopes)
        narrowed = 1 - np.sqrt(1 + (factor**2 - 1) * kept) / factor
        if narrowed > _WORTH_REFERENCES:
            message += (
                f" One more reference in the state {state} for each {1 / _SHARE:.0f} records would "
                f"narrow it by {narrowed:.0%}. Give such shots a label, and name it in "
                f'[apparatus]: references = {{ LABEL = "{state}" }}.'
            )
        return [Notice("inseparable", message)]

    def _precision(self) -> Reals:
        track = self._follower.track
        prior = first_variances(self._config) + np.diag(track.walk.covariance)
        return np.asarray(np.diag(1 / prior) + track.information)

    def _culprits(self, slopes: Reals) -> str:
        effects = np.abs(slopes) * np.sqrt(np.diag(np.linalg.inv(self._precision())))
        names = np.array(self._config.following.names)
        return listed(names[effects >= effects.max() / 2].tolist())

    def _best_references(self, slopes: Reals) -> tuple[str, float]:
        """Return a state, and the share of the variance that references in it would leave."""
        records = self._follower.track.records
        if records > _GROWTH * self._records:
            self._records = records
            self._informations = {name: self._information(name) for name in self._candidates()}
        precision = self._precision()
        left = {
            name: slopes @ np.linalg.solve(precision + _SHARE * records * information, slopes)
            for name, information in self._informations.items()
        }
        best = min(left, key=lambda name: left[name])
        return best, float(left[best] / (slopes @ np.linalg.solve(precision, slopes)))

    def _candidates(self) -> list[str]:
        model = self._config.model
        if model.system.level_names:
            return list(model.system.level_names)
        if model.basis.size == 4 and not model.basis.diagonal:
            return ["g", "e", "+x"]
        return ["0"]

    def _information(self, name: str) -> Reals:
        """Weigh the latest records anew, as if they had been of this state."""
        look = self._follower.look
        scorer = self._follower.scorer
        assert look is not None
        assert isinstance(look.fitted, FittedEffects)
        assert isinstance(scorer, EffectScorer)
        model = self._config.model
        state = read_states(name, model.system, Scope({}, lambda name: b""))[""]
        reference = Reference.of(state, model, scorer.start)
        state = reference.usual_shares @ reference.states
        densities = look.fitted.densities
        states = np.broadcast_to(state[:, None], densities.effects.shape)
        logs = densities.logs(states)
        weights = np.nan_to_num(densities.weights * np.exp(logs - look.fitted.logs))
        weighted = densities._replace(weights=weights)
        as_reference = look.fitted._replace(
            densities=weighted, cells={}, state_of_columns=states, logs=logs
        )
        scores = scorer.scores(as_reference, scorer.probes(look.evidence.centre))
        return scores.known_state_information / max(scores.shots, 1e-300)
