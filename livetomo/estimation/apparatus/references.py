"""Check the references: do they come, and are they in the states that the config says?"""

from collections.abc import Mapping

import numpy as np
from scipy.special import chdtri

from livetomo.config.loading import Config
from livetomo.core.arrays import Reals
from livetomo.core.basis import Basis
from livetomo.estimation.effects.fit import EffectFit
from livetomo.estimation.following.references import WORST_PREPARATION, Reference
from livetomo.estimation.following.wording import listed
from livetomo.estimation.hypotheses.free import FreeState
from livetomo.maxlike.likelihood import Likelihood, shape_at
from livetomo.maxlike.solver import maxlike, with_full_rank
from livetomo.maxlike.systematics import marginalised
from livetomo.results.notice import Notice

_AWAITED = 200  # records, after which a reference is missed
_FEWEST_SHOTS = 30
_FALSE_ALARMS = 1e-6  # for one test
_NEGLIGIBLE = 0.005  # trace distance
_LEAST_GAP = 0.2  # in a population, between a pulse and its inverse
REVERSED_PULSE = "reversed pulse"


def reference_notices(
    config: Config, states: Mapping[str, FreeState], records: int
) -> list[Notice]:
    """`states` are the free estimates of all labels, in a run of so many `records`."""
    stated = config.following.references
    notices = []
    missing = [repr(label) for label in stated if label not in states]
    if missing and records >= _AWAITED:
        message = (
            f"No reference has come with the label {listed(missing)}. Send such shots, or take the "
            "label out of apparatus.references."
        )
        notices.append(Notice("references", message))
    for label in stated:
        fit = states[label].fit if label in states else None
        if isinstance(fit, EffectFit) and fit.shots >= _FEWEST_SHOTS:
            notices += _mismatch(config, label, fit)
    return notices


def _mismatch(config: Config, label: str, fit: EffectFit) -> list[Notice]:
    """Hold the likeliest state that the label allows against the likeliest of all."""
    basis = config.model.basis
    row = min(config.prepared, len(config.start_steps) - 1)
    stated = config.following.references[label]
    allowed = Reference.of(stated, config.model, config.start_steps[row]).states
    errors = fit.errors.gaussian[row] if fit.errors else np.zeros((0, basis.size))
    start = with_full_rank(basis, fit.profile.maxima[row], fit.shots)
    likelihood = marginalised(basis, fit.profile.likelihoods[row], start, errors)
    best = maxlike(likelihood, start)
    shares = _likeliest_shares(likelihood, allowed)
    failures = shares[1:].sum()
    shares[1:] *= min(WORST_PREPARATION / max(failures, 1e-300), 1.0)
    nearest = allowed[0] + shares[1:] @ (allowed[1:] - allowed[0])

    fall = shape_at(likelihood, best)[0] - shape_at(likelihood, nearest)[0]
    distance = np.abs(np.linalg.eigvalsh(basis.matrices(best - nearest))).sum() / 2
    if 2 * fall < chdtri(basis.size - 1, _FALSE_ALARMS) or distance < _NEGLIGIBLE:
        return []
    if turned := [
        name
        for name, turn in config.model.rotations.items()
        if _is_reversed(basis, turn, stated, best)
    ]:
        message = (
            f"The pulse {listed(turned)} turns the other way: the references {label!r} end where "
            "its inverse would take them. If the config has it as your lab writes it, set "
            'readout.pulse_basis = ["g", "e"]. Or else change the sign of its angle, or check the '
            "pulse that prepares those references."
        )
        return [Notice("reference-mismatch", message, REVERSED_PULSE)]
    found = f"{failures:.0%} of them are in other levels"
    remedy = "Check the labels and the preparation."
    if failures <= WORST_PREPARATION:
        found = f"theirs lies at a trace distance of {distance:.2g} from it"
        if config.model.rotations and "over_rotation" not in config.following.names:
            remedy += ' If the pulses turn too far, set learn = ["over_rotation"] in [apparatus].'
    message = f"The references {label!r} do not fit their stated state: {found}. {remedy}"
    return [Notice("reference-mismatch", message)]


def _is_reversed(basis: Basis, turn: Reals, stated: Reals, found: Reals) -> bool:
    """Tell whether the levels after a pulse are those that its inverse would give."""
    meant, inverse, seen = (
        np.diag(basis.matrices(state)).real
        for state in (turn @ stated, turn.T @ stated, turn @ found)
    )
    gap = np.abs(meant - inverse).max()
    return bool(gap > _LEAST_GAP and np.abs(seen - inverse).max() < gap / 4)


def _likeliest_shares(quadratic: Likelihood, states: Reals) -> Reals:
    count = len(states)
    if count == 1:
        return np.ones(1)
    of_shares = quadratic._replace(
        effects=np.zeros((count, 0)),
        linear=states @ quadratic.linear,
        scatter=states @ quadratic.scatter @ states.T,
        dimension=count,
    )
    return maxlike(of_shares, np.full(count, 1 / count))
