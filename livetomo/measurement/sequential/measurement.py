"""The base of the kinds whose records have steps."""

from livetomo.measurement.sequential.sampler import SequentialSampler
from livetomo.measurement.sequential.trajectories import SequentialTrajectories


class Sequential(SequentialTrajectories, SequentialSampler):
    """A measurement in steps, with pauses, short records and a final projection."""
