"""The history of the tracked parameters, and what there is to say of it."""

import numpy as np

from livetomo.estimation.following.follower import Follower
from livetomo.estimation.following.stretches import Path
from livetomo.estimation.following.track import first_variances
from livetomo.estimation.following.wording import listed, moves, value_with_error
from livetomo.results.answers import ApparatusHistory, Trace
from livetomo.results.notice import Notice

_TELLING_SHOTS = 1000  # which have not determined a parameter
_UNDETERMINED = 0.5  # of its first variance is left
_LISTED_JUMPS = 3
_WAITING = "they came after a jump of the apparatus, and wait until it has been found again."
_GIVEN_UP = "they came while a jump of the apparatus had left the levels ambiguous."


def history_of(follower: Follower) -> ApparatusHistory:
    tuner = follower.tuner
    records = np.zeros(0, dtype=np.int64)
    values = sigmas = np.zeros((0, len(tuner.tracked)))
    if path := follower.path:
        records = path.edges[1:]
        values = tuner.values(path.changes)
        sigmas = tuner.scales * path.sigmas
    traces = map(Trace, values.T, sigmas.T)
    parameters = dict(zip(tuner.config.following.names, traces, strict=True))
    return ApparatusHistory(records, parameters, [jump.record for jump in follower.jumps])


def left_out(follower: Follower) -> dict[str, int]:
    """Return how many records the follower has kept from the pools, by cause."""
    counts = {_WAITING: follower.held, _GIVEN_UP: follower.given_up}
    return {cause: count for cause, count in counts.items() if count}


def history_notices(follower: Follower) -> list[Notice]:
    notices = _ambiguity(follower)
    if path := follower.path:
        undetermined = _undetermined(follower)
        notices += _stale_values(follower, path)
        notices += _undetermined_notices(follower, undetermined)
        notices += _summary(follower, path, undetermined)
    return notices


def _ambiguity(follower: Follower) -> list[Notice]:
    if (record := follower.ambiguous_since) is None:
        return []
    when = f"at record {record:,}" if record else "between its calibration and this run"
    remedy = "Send reference shots, and name their labels in apparatus.references"
    if labels := list(follower.tuner.config.following.references):
        remedy = f"Send reference shots with the label {labels[0]!r}"
    message = (
        f"The apparatus jumped {when}, and the records fit as well with the levels swapped or "
        "merged. They are left out until that is settled, or until the apparatus is back. "
        f"{remedy}, or calibrate again."
    )
    if not follower.tuner.config.model.electronics.is_followed_by_default:
        message += " If the settings come one after another, use learn in place of follow."
    return [Notice("ambiguous-jump", message)]


def _undetermined(follower: Follower) -> list[int]:
    if not follower.look or follower.track.records < _TELLING_SHOTS:
        return []
    first = first_variances(follower.tuner.config)
    left = np.diag(np.linalg.inv(np.diag(1 / first) + follower.track.information))
    return np.flatnonzero(left > _UNDETERMINED * first).tolist()


def _undetermined_notices(follower: Follower, undetermined: list[int]) -> list[Notice]:
    """Only what the user named counts. Of the rest, the records may well fix just a mix."""
    tracked = follower.tuner.tracked
    names = [tracked[k].parameter.name for k in undetermined if tracked[k].is_named]
    if not names:
        return []
    message = (
        f"Nothing in these records determines {listed(names)} better than was known before, so the "
        "tube spans all that it could be. Send references that show it, state its [uncertainty], "
        "or take it out of [apparatus]."
    )
    return [Notice("undetermined-parameter", message)]


def _stale_values(follower: Follower, path: Path) -> list[Notice]:
    """The correction of the pools is of first order. Tell where the second could reach a sigma."""
    assert follower.look is not None
    scores = follower.look.scores
    is_steady = ~follower.tuner.config.following.drifts
    gaps = path.residuals * is_steady
    squares = ((gaps @ scores.known_state_information) * gaps).sum(axis=1) / max(scores.shots, 1.0)
    shots = path.records * scores.shots / len(follower.look.rows)
    if shots @ squares / 2 <= np.sqrt(shots.sum()):
        return []
    names = [each.parameter.name for each in follower.tuner.tracked if not each.drifts]
    message = (
        f"The first records were used before {listed(names)} could be learnt, with values too far "
        "off to be corrected. Put the learnt values into the config, and apply it or fit again."
    )
    return [Notice("apparatus-moved", message, "learnt")]


def _summary(follower: Follower, path: Path, undetermined: list[int]) -> list[Notice]:
    tuner = follower.tuner
    drifts = tuner.config.following.drifts
    sentences = []
    clearest = (np.abs(path.changes) - 3 * path.sigmas).argmax(axis=0), np.arange(len(drifts))
    if sizes := moves(tuner, drifts * path.changes[clearest], path.sigmas[clearest]):
        sentences.append(f"The apparatus is followed. It has moved by up to {sizes}.")
    if jumps := follower.jumps:
        records = listed([f"{jump.record:,}" for jump in jumps[-_LISTED_JUMPS:]])
        count = f"{len(jumps)} times, last " if len(jumps) > _LISTED_JUMPS else ""
        sentences.append(f"It jumped {count}at record {records}.")
    values = tuner.values(path.changes[-1])
    sigmas = tuner.scales * path.sigmas[-1]
    learnt = [k for k in np.flatnonzero(~drifts) if k not in undetermined]
    if texts := [value_with_error(tuner.tracked[k], values[k], sigmas[k]) for k in learnt]:
        sentences.append(f"The run gives {listed(texts)}.")
    return [Notice("apparatus", " ".join(sentences))] if sentences else []
