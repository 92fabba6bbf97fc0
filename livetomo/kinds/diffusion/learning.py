"""Propose the [signal] table from calibration records: a start for the fit of the likelihood."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from livetomo.core.arrays import Reals
from livetomo.core.errors import RecordError
from livetomo.filtering.binning import load_signals
from livetomo.filtering.chain import Chain
from livetomo.kinds.diffusion.equaliser import windows
from livetomo.kinds.diffusion.spectrum import ADDED_NOISE_PRIOR, Fitted, Form, Noise, best_chains
from livetomo.measurement.learning import Learnt, Reporter, Shots

if TYPE_CHECKING:
    from livetomo.kinds.diffusion.measurement import Diffusion

_MAX_NUMBERS = 20_000_000  # of the records that are looked at
_MAX_WINDOWS = 64
_GLITCH = 10.0  # times the usual spread
_DISTINCT_GAINS = 3.5  # standard errors
_AS_GOOD_AS_EXACT = 5e-4
_CHAIN_KEYS = "bandwidth", "added_noise", "coloured_noise", "coloured_bandwidth", "offset_noise"


def propose_signal(measurement: "Diffusion", shots: Shots, progress: Reporter) -> Learnt:
    stated = measurement.signal
    raw, which = _usual_records(shots)
    middle = raw.mean(axis=(0, 1), dtype=float)
    plain = measurement.with_signal(replace(stated, chain=Chain(), offset=middle))
    steps = plain.timeline
    channels = plain.record_shape[1]
    count = steps.steps_within(raw.shape[1])
    taps = plain.binning._replace(shifts=plain.binning.shifts[: count * channels])
    z = load_signals(raw, taps)[0].reshape(count, channels, -1)[steps.read[:count]]
    for k in np.unique(which):
        z[..., which == k] -= z[..., which == k].mean(axis=-1, keepdims=True)
    means, spread = _signal_moments(plain, shots)
    scales = _channel_scales(z, is_paired=bool(stated.cycles))
    noise = _noise(z / scales[:, None], plain, spread)

    most_added = 1 / max(measurement.equation.efficiency, 1e-3) - 1
    *candidates, white = best_chains(noise, stated.chain, most_added, progress)
    fitted = next((each for each in candidates if _holds(measurement, each, white)), white)

    def proposal(fitted: Fitted) -> Learnt:
        learnt = _chain_keys(fitted, measurement)
        gains = stated.gain * scales * fitted.gain
        signal = learnt.changes["signal"]
        signal["gain"] = gains.tolist() if np.ptp(gains) else float(gains[0])
        offset = middle
        if not stated.cycles:
            size = fitted.gain * fitted.chain.noise_factor**0.5
            offset = middle - size * scales * (stated.to_raw @ means.mean(axis=0))
        signal["offset"] = offset.tolist()
        # Under a carrier, a sum of samples all but cancels an offset; the plain mean then tells it.
        learnt.free[:0] = [
            "signal.gain",
            *(["signal.offset"] if not stated.cycles or steps.is_plain else []),
        ]
        is_stated = any(each.state is not None for each in shots.preparations)
        if channels % 2 == 0 and is_stated and np.abs(means).max() > 1e-9:
            learnt.free.append("signal.phase")
        return learnt

    learnt = proposal(fitted)
    if candidates and candidates[0].form not in (fitted.form, Form(taps=1)):
        learnt.notes.append(
            "The filter that fits the noise best cannot be used with this model, so a simpler "
            "one was taken. See the limits of the signal chain in the manual."
        )
    # A strong signal is known too roughly here, and may have passed for a colour of the noise.
    if noise.signal.any() and fitted.form not in (Form(), Form(taps=1)):
        learnt.simpler = proposal(white)
    return learnt


def _usual_records(shots: Shots) -> tuple[Reals, Any]:
    """Return a sample of the records that has no glitch, with the preparation of each."""
    step = -(-shots.batch.records.size // _MAX_NUMBERS)
    # An odd step, lest it keep to one of the labels that come in turn.
    batch = shots.batch[:: step | 1]
    which = shots.which[:: step | 1]
    length = int(np.real(batch.settings["length"]).min()) if "length" in batch.settings else None
    raw = batch.records[:, : length and max(length, 1)].astype(float)
    is_finite = np.isfinite(raw).all(axis=(1, 2))
    raw = raw[is_finite]
    which = which[is_finite]
    if len(raw) < 10:
        raise RecordError("Fewer than 10 of the records are finite, so nothing can be learnt.")
    peaks = np.abs(raw - np.median(raw[:, 0], axis=0)).max(axis=(1, 2))
    is_usual = peaks <= _GLITCH * np.median(peaks)
    if not raw[is_usual].std(axis=0).mean(axis=0).all():
        raise RecordError("A channel has no noise at all. Check that the digitiser is sending it.")
    return raw[is_usual], which[is_usual]


def _channel_scales(z: Reals, *, is_paired: bool) -> Reals:
    """Return each channel's noise relative to the others', or ones if they may be alike."""
    powers = ((np.diff(z, axis=0) if len(z) > 1 else z) ** 2).mean(axis=0)
    errors = powers.std(axis=1) / powers.shape[1] ** 0.5
    powers = powers.mean(axis=1)
    if is_paired or np.ptp(powers) < _DISTINCT_GAINS * 2**0.5 * errors.max():
        return np.ones(len(powers))
    return np.asarray(np.sqrt(powers / powers.mean()))


def _signal_moments(plain: "Diffusion", shots: Shots) -> tuple[Reals, Reals]:
    """Return the ideal signal's mean (steps, channels), and its covariance over the first steps.

    Both are of a step's mean, in units of a sample's noise. A state not stated is taken as mixed.
    """
    maps = plain.maps
    basis = plain.basis
    timeline = plain.timeline
    terms = np.array([maps.term(channel) for channel in range(plain.record_shape[1])])
    (read,) = np.nonzero(timeline.read)
    size = min(len(read), _MAX_WINDOWS)
    roots = np.sqrt(timeline.widths[read])
    means = np.zeros((len(read), len(terms)))
    covariance = np.zeros((size, size))
    shares = np.bincount(shots.which) / len(shots.which)
    for (_, _, state), share in zip(shots.preparations, shares, strict=True):
        state = basis.identity / basis.dimension if state is None else state
        own = np.zeros_like(means)
        products = np.zeros_like(covariance)
        kicked = np.zeros((0, len(terms), basis.size))  # the state after a sample's back-action
        for step in range(read[-1] + 1):
            term = terms[:, maps.schedule[step]]
            k = len(kicked)
            if timeline.read[step]:
                own[np.searchsorted(read, step)] = basis.identity @ term @ state
            if timeline.read[step] and k < size:
                products[k, :k] = np.einsum("cd,kcd->k", basis.identity @ term, kicked) / len(term)
                kicked = np.concatenate([kicked @ maps.unread(step).T, (term @ state)[None]])
            elif k < size:
                kicked = kicked @ maps.unread(step).T
            state = maps.unread(step) @ state
        products += products.T + np.diag(np.append(np.diag(products, -1), products[-1, -2:][0]))
        covariance += share * (products - own[:size] @ own[:size].T / len(terms))
        means += share * (own + maps.centres[maps.schedule[read]])
    covariance[np.abs(covariance) < 1e-12] = 0.0
    return means / roots[:, None], covariance / np.outer(roots[:size], roots[:size])


def _noise(z: Reals, plain: "Diffusion", signal: Reals) -> Noise:
    """Where all windows are alike and hold noise alone, a long record counts as several short."""
    begins, ends = windows(plain.timeline, plain.dt)
    size = min(len(z), _MAX_WINDOWS)
    is_uniform = np.allclose(np.diff(begins), ends[0] - begins[0]) and not signal.any()
    blocks = max((len(z) - 1) // size, 1) if is_uniform else 1
    draws = z[: blocks * size].reshape(blocks, size, -1).swapaxes(0, 1).reshape(size, -1)
    count = draws.shape[1]
    return Noise(draws @ draws.T / count, count, begins[:size], ends[:size], signal[:size, :size])


def _holds(measurement: "Diffusion", fitted: Fitted, white: Fitted) -> bool:
    """Tell whether a chain can be used. One that is not needed must not cost the exact maps."""
    try:
        behind = measurement.with_signal(replace(measurement.signal, chain=fitted.chain))
    except ValueError:
        return False
    return fitted.score < white.score or behind.approximation < _AS_GOOD_AS_EXACT


def _chain_keys(fitted: Fitted, measurement: "Diffusion") -> Learnt:
    form = fitted.form
    chain = fitted.chain
    dt = measurement.dt

    def bandwidths(times: Reals) -> str | list[str]:
        texts = [f"{1e-6 / (2 * np.pi * time * dt):.10g} MHz" for time in np.sort(times)[::-1]]
        return texts[0] if len(texts) == 1 else texts

    found: dict[str, Any] = {}
    if form.poles:
        found["bandwidth"] = bandwidths(chain.time_constants)
    if chain.is_filtered and not form.taps:
        found["added_noise"] = chain.white
    if form.extra == "coloured":
        found["coloured_noise"] = float(chain.coloured[0])
        found["coloured_bandwidth"] = bandwidths(chain.coloured_times)
    if form.extra == "offset":
        found["offset_noise"] = float(chain.offset_variance**0.5)
    learnt = Learnt({"signal": dict.fromkeys(_CHAIN_KEYS) | found}, [f"signal.{k}" for k in found])
    if "added_noise" in found:
        learnt.priors["signal.added_noise"] = ADDED_NOISE_PRIOR
    if form.taps:
        learnt.changes["signal"] |= {
            "response": (chain.taps / chain.taps[0]).tolist(),
            "response_dt": f"{chain.tap_spacing * dt * 1e9:.12g} ns",
        }
        learnt.free += [f"signal.response[{k + 1}]" for k in range(form.taps)]
    if form.poles:
        learnt.notes.append(
            "The noise's colour is put down to a filter that the signal passes too. If the noise "
            "is coloured and the signal not filtered, state signal.coloured_noise and run again."
        )
    return learnt
