"""What a package needs to add a kind of model; docs/plugins.md has a worked example.

Like the names in `livetomo`, these are public and will keep working.
"""

from livetomo.core.basis import Basis
from livetomo.core.batch import Batch
from livetomo.kinds.diffusion.measurement import Diffusion
from livetomo.kinds.kraus import KrausSequence
from livetomo.measurement.instant import Instant
from livetomo.measurement.measurement import Measurement
from livetomo.measurement.raw_plots import RawView
from livetomo.measurement.settings import ModelSettings, Samples
from livetomo.notation.fields import (
    Angle,
    Count,
    Duration,
    Hamiltonian,
    Jumps,
    NotNegative,
    Numbers,
    Operator,
    Operators,
    Positive,
    Probability,
    Real,
)

__all__ = [
    "Angle",
    "Basis",
    "Batch",
    "Count",
    "Diffusion",
    "Duration",
    "Hamiltonian",
    "Instant",
    "Jumps",
    "KrausSequence",
    "Measurement",
    "ModelSettings",
    "NotNegative",
    "Numbers",
    "Operator",
    "Operators",
    "Positive",
    "Probability",
    "RawView",
    "Real",
    "Samples",
]
