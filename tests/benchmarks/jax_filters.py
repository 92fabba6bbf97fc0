"""The same adjoint filters as jitted, batched JAX scans: the peers that `effects` is timed against."""

import jax
import jax.numpy as jnp
import numpy as np

jax.config.update("jax_enable_x64", True)


def signal_scan(config):
    """Return a function from records to effect vectors (start times, records, D)."""
    maps = config.model.maps
    (terms,) = maps.terms
    needed = np.abs(terms).max(axis=(1, 2)) > 1e-17
    terms, orders = jnp.asarray(terms[needed]), maps.orders[needed]

    def step(effect, sample):
        z = sample / maps.noise
        hermite = [jnp.ones_like(z), z]
        for k in range(1, orders.max()):
            hermite.append(z * hermite[k] - k * hermite[k - 1])
        weights = [
            jnp.prod(jnp.stack([hermite[k][:, v] for v, k in enumerate(a)]), axis=0) for a in orders
        ]
        return sum(w[:, None] * (effect @ term) for w, term in zip(weights, terms, strict=True))

    return _scan(config, step, lambda records: jnp.swapaxes(records, 0, 1).astype(jnp.float64))


def _scan(config, step, samples_first):
    basis, starts = config.model.maps.basis, np.array(config.start_samples)
    keep_all = len(starts) > 1

    def body(effect, sample):
        effect = step(effect, sample)
        effect = effect / effect[:, : basis.dimension].sum(axis=1, keepdims=True)
        return effect, effect if keep_all else None

    @jax.jit
    def run(records):
        final = jnp.tile(basis.identity, (len(records), 1))
        first, every = jax.lax.scan(body, final, samples_first(records), reverse=True)
        return every[starts] if keep_all else first[None]

    return lambda records: run(records).block_until_ready()
