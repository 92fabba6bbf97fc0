"""Any stochastic master equation that is driven by Wiener processes."""

from livetomo.kinds.diffusion.measurement import Diffusion
from livetomo.measurement.settings import ModelSettings, Samples
from livetomo.notation.fields import Duration, Hamiltonian, Jumps, Probability


class Diffusive(ModelSettings):
    hamiltonian: Hamiltonian | None = None
    jumps: Jumps
    efficiencies: list[Probability]
    dt: Duration
    samples: Samples

    def build(self) -> Diffusion:
        return Diffusion(self.hamiltonian, self.jumps, self.efficiencies, self.dt, self.samples)
