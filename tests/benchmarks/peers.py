"""What livetomo is timed against: JAX scans of the same filters, and CVXPY with Clarabel."""

import math

import cvxpy
import jax
import jax.numpy as jnp
import numpy as np

jax.config.update("jax_enable_x64", True)


def jax_filter(config):
    """Return a jitted, batched scan from records to effect vectors (start times, records, D)."""
    model, starts = config.model, np.array(config.start_steps)
    step = (_signal_step if model.measurement.signal else _count_step)(model)
    basis, keeps_all = model.basis, starts.tolist() != [0]

    def body(effect, inputs):
        effect = step(effect, *inputs)
        effect = effect / effect[:, : basis.dimension].sum(axis=1, keepdims=True)
        return effect, effect if keeps_all else None

    @jax.jit
    def run(records, rotation):
        final = jnp.tile(basis.identity, (len(records), 1))
        samples = jnp.swapaxes(records, 0, 1).astype(jnp.float64)
        first, every = jax.lax.scan(body, final, (samples, jnp.arange(len(samples))), reverse=True)
        if model.rotations:
            first = jnp.einsum(
                "ni,nij->nj", first, jnp.array(list(model.rotations.values()))[rotation]
            )
        return every[starts] if keeps_all else first[None]

    return lambda records, rotation=None: run(records, rotation).block_until_ready()


def _signal_step(model):
    maps, noise = model.measurement.maps, model.measurement.signal.to_raw[0, 0]
    (terms,) = jnp.asarray(maps.terms)

    def step(effect, sample, _):
        z = (sample / noise - maps.centres[0]).T
        hermite = [jnp.ones(len(effect)), *z]
        for first, b, k, c in maps.recurrence[len(hermite) :].tolist():
            hermite.append(
                (hermite[first] * hermite[b] - math.sqrt(k) * hermite[c]) / math.sqrt(k + 1)
            )
        return sum(h[:, None] * (effect @ term) for h, term in zip(hermite, terms, strict=True))

    return step


def _count_step(model):
    """Looks each outcome's probabilities up in a table, which is faster in JAX than powers."""
    maps, counts = model.measurement, np.arange(16)[:, None, None]
    phases, stages = np.unique(maps.phases, return_inverse=True)
    p = (np.stack([np.ones_like(phases), np.cos(phases), np.sin(phases)], 1) @ maps.fringe.T)[
        :, None, None
    ]
    table, stages = jnp.asarray(p**counts * (1 - p) ** counts[:, 0]), jnp.asarray(stages)

    def step(effect, sample, index):
        g, e = sample.astype(jnp.int32).T
        return (effect @ maps.relaxation) * table[stages[index], g, e]

    return step


def cvxpy_maxlike(effects):
    """Return the MaxLike state of effects (n, d, d)."""
    d = effects.shape[-1]
    rho, flat = cvxpy.Variable((d, d), hermitian=True), effects.reshape(len(effects), -1)
    real, imaginary = (cvxpy.vec(part(rho), order="C") for part in (cvxpy.real, cvxpy.imag))
    mean = cvxpy.sum(cvxpy.log(flat.real @ real + flat.imag @ imaginary)) / len(effects)
    cvxpy.Problem(cvxpy.Maximize(mean), [rho >> 0, cvxpy.real(cvxpy.trace(rho)) == 1]).solve(
        solver="CLARABEL"
    )
    populations, kets = np.linalg.eigh(rho.value)  # its answer may lie just outside the states
    populations = np.maximum(populations, 0)
    return kets * (populations / populations.sum()) @ kets.conj().T
