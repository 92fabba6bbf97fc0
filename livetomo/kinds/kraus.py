"""Any discrete measurement, given by its Kraus operators."""

from livetomo.plugin import Duration, KrausSequence, ModelSettings, Numbers, Samples


class Kraus(ModelSettings):
    operators: Numbers
    samples: Samples
    dt: Duration | None = None

    def build(self) -> KrausSequence:
        return KrausSequence(self.operators, self.samples, self.dt)
