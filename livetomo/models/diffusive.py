"""Any stochastic master equation that is driven by Wiener processes."""

from livetomo.config.fields import Duration, Hamiltonian, Jumps, Probability
from livetomo.models.diffusion.measurement import Diffusion
from livetomo.models.measurement import ModelSettings, Samples


class Diffusive(ModelSettings):
    hamiltonian: Hamiltonian | None = None
    jumps: Jumps
    efficiencies: list[Probability]
    dt: Duration
    samples: Samples

    def build(self) -> Diffusion:
        return Diffusion(self.hamiltonian, self.jumps, self.efficiencies, self.dt, self.samples)
