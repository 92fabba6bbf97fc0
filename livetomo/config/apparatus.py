"""A config's apparatus: one named vector of parameters, and the config at any other values."""

from dataclasses import replace

import numpy as np

from livetomo.config.loading import Config
from livetomo.core.arrays import Reals
from livetomo.measurement.parameters import ParameterVector


class Apparatus:
    """The parameters that [uncertainty] states, followed by those that the measurement learnt."""

    def __init__(self, config: Config) -> None:
        self.config = config
        self.stated = config.uncertainty.vector
        learnt = config.model.learner.learnt_parameters()
        self.parameters = ParameterVector.joined([self.stated, learnt])

    def moved(self, change: Reals) -> Config:
        """Return the config with a change added to the parameters. It may raise ConfigError."""
        config = self.config
        stated, learnt = np.split(change, [len(self.stated)])
        if stated.any():
            config = config.with_values(config.uncertainty.parameters, self.stated.values + stated)
        if learnt.any():
            measurement = config.model.measurement.with_learnt_change(learnt)
            config = replace(config, model=replace(config.model, measurement=measurement))
        return config
