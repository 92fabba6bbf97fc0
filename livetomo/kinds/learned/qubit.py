"""The key by which another kind's [model] names one qubit's learnt readout."""

from typing import Annotated, Any

from pydantic import PlainValidator, ValidationInfo

from livetomo.kinds.learned.settings import Learned
from livetomo.measurement.learnt_readout import LearntReadout, read_learnt_readout
from livetomo.notation.expressions import Scope


def _read(written: Any, info: ValidationInfo) -> LearntReadout:
    assert isinstance(info.context, Scope)
    readout = read_learnt_readout(written, info.context, Learned)
    if readout.levels != 2:
        raise ValueError(f"must be a readout with two levels, but has {readout.levels}.")
    return readout


QubitReadout = Annotated[Any, PlainValidator(_read)]
