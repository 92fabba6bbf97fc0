"""Any stochastic master equation that is driven by Wiener processes."""

from livetomo.plugin import (
    Diffusion,
    Duration,
    Hamiltonian,
    Jumps,
    ModelSettings,
    Probability,
    Samples,
)


class Diffusive(ModelSettings):
    hamiltonian: Hamiltonian | None = None
    jumps: Jumps
    efficiencies: list[Probability]
    dt: Duration
    samples: Samples

    def build(self) -> Diffusion:
        return Diffusion(self.hamiltonian, self.jumps, self.efficiencies, self.dt, self.samples)
