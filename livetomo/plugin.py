"""What a package needs to add a kind of model; docs/plugins.md has a worked example.

Like the names in `livetomo`, these are public and will keep working.
"""

from livetomo.basis import Basis
from livetomo.batch import Batch
from livetomo.config.fields import (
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
from livetomo.models.diffusion.measurement import Diffusion
from livetomo.models.instant import Instant
from livetomo.models.kraus import KrausSequence
from livetomo.models.measurement import Measurement, ModelSettings, RawView, Samples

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
