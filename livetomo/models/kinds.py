"""The experiments that a config can name as its `model.kind`."""

from livetomo.models.heterodyne import Heterodyne
from livetomo.models.kraus import Kraus
from livetomo.models.model import ModelSettings
from livetomo.models.rydberg import Rydberg

KINDS: dict[str, type[ModelSettings]] = {
    "heterodyne": Heterodyne,
    "rydberg": Rydberg,
    "kraus": Kraus,
}
