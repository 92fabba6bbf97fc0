"""What a package needs to add a kind of model; docs/plugins.md has a worked example.

Like the names in `livetomo`, these are public and will keep working.
"""

from livetomo.basis import Basis
from livetomo.batch import Batch
from livetomo.kinds.diffusion.measurement import Diffusion
from livetomo.kinds.instant import Instant
from livetomo.kinds.kraus import KrausSequence
from livetomo.language.fields import (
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
