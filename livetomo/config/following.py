"""The [apparatus] table: which parameters are fitted during the run, and from which references."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import Field, PlainValidator

from livetomo.config.parameters import Parameter, find_parameters
from livetomo.config.states import read_states
from livetomo.core.arrays import Flags, Reals
from livetomo.core.errors import ConfigError, blaming
from livetomo.measurement.channels import Channelled
from livetomo.measurement.electronics import Knob
from livetomo.measurement.model import Model
from livetomo.notation.expressions import Scope
from livetomo.notation.fields import Section

_MAX_TRACKED = 12
_MAX_REFERENCES = 32
UNEVEN_OPERATORS = (
    "apparatus can follow and learn only where the operators sum to a multiple of the identity. "
    "Fit such parameters with `livetomo calibrate --free`."
)


def _names(written: Any) -> list[str]:
    names = [written] if isinstance(written, str) else written
    if not (isinstance(names, list | tuple) and all(isinstance(name, str) for name in names)):
        raise ValueError('must be a list of names, as in ["gain", "offset"].')
    return list(names)


def _all_or_names(written: Any) -> bool | list[str]:
    return written if isinstance(written, bool) else _names(written)


class ApparatusTable(Section):
    follow: Annotated[bool | list[str], PlainValidator(_all_or_names)] = False
    learn: Annotated[list[str], PlainValidator(_names)] = []  # noqa: RUF012  (pydantic copies it)
    references: Annotated[dict[str, Any], Field(max_length=_MAX_REFERENCES)] = {}  # noqa: RUF012


class Tracked(NamedTuple):
    """One number of the config that is fitted from the run's own records."""

    parameter: Parameter
    drifts: bool
    knob: Knob | None  # if it is one of the electronics
    is_named: bool = True  # by the user, and not just part of `follow = true`

    @property
    def scale(self) -> float:
        """The unit in which its changes are reckoned."""
        if self.knob:
            return self.knob.scale
        return abs(self.parameter.value) or self.parameter.unit_size

    @property
    def changes_shape(self) -> bool:
        return self.knob is None or self.knob.changes_shape


def tracked_of(parameters: Sequence[Parameter], model: Model, *, drifts: bool) -> list[Tracked]:
    knob = model.electronics.knob
    return [
        Tracked(p, drifts, knob(p.key, p.index or 0) if p.table == "signal" else None)
        for p in parameters
    ]


def determined_electronics(
    tables: Mapping[str, Any], model: Model, references: Mapping[str, Reals]
) -> list[Parameter]:
    """Return what `follow = true` stands for."""
    states = np.reshape(list(references.values()), (-1, model.basis.size))
    turned = [states @ rotation.T for rotation in model.rotations.values()] or [states]
    keys = model.electronics.determined_knobs(np.concatenate(turned))
    return find_parameters(tables, [f"signal.{key}" for key in keys], short=True)


@dataclass(frozen=True, eq=False)
class Following:
    """A checked [apparatus] table. With nothing `tracked`, the apparatus is frozen."""

    tracked: tuple[Tracked, ...]
    references: dict[str, Reals]  # by label: the state at the record's start

    @classmethod
    def read(
        cls, table: ApparatusTable, tables: Mapping[str, Any], model: Model, scope: Scope
    ) -> "Following":
        with blaming("apparatus.references"):
            references = (
                read_states(table.references, model.system, scope) if table.references else {}
            )
        if not model.electronics.is_taught:
            return cls((), references)
        if table.model_fields_set == {"references"} and model.electronics.knobs():
            table = table.model_copy(update={"follow": True})
        _check_model(table, model)
        with blaming("in apparatus.learn,"):
            learnt = find_parameters(tables, table.learn)
        steady = {parameter.place for parameter in learnt}
        if table.follow is True:
            electronics = determined_electronics(tables, model, references)
            followed = [parameter for parameter in electronics if parameter.place not in steady]
        else:
            with blaming("in apparatus.follow,"):
                followed = find_parameters(tables, table.follow or [])
        if twice := [parameter.name for parameter in followed if parameter.place in steady]:
            raise ConfigError(
                f"apparatus has {twice[0]} in both follow and learn. Keep it in follow if it may "
                "drift, and else in learn."
            )
        tracked = tracked_of(followed, model, drifts=True) + tracked_of(learnt, model, drifts=False)
        _check_tracked(tracked, model)
        if table.follow is True:
            tracked = [each._replace(is_named=not each.drifts) for each in tracked]
        return cls(tuple(tracked), references)

    @property
    def names(self) -> list[str]:
        return [each.parameter.name for each in self.tracked]

    @property
    def drifts(self) -> Flags:
        return np.array([each.drifts for each in self.tracked], dtype=bool)

    def is_like(self, other: "Following") -> bool:
        ours, theirs = (
            {(each.parameter.place, each.drifts) for each in table.tracked}
            for table in (self, other)
        )
        if ours != theirs or self.references.keys() != other.references.keys():
            return False
        pairs = ((state, other.references[label]) for label, state in self.references.items())
        return all(np.allclose(*pair) for pair in pairs)


def _check_model(table: ApparatusTable, model: Model) -> None:
    if not (table.follow or table.learn):
        return
    if model.filter.tabulation and not isinstance(model.electronics, Channelled):
        raise ConfigError(
            "apparatus cannot follow or learn in so large a model, unless it is a register whose "
            "analog shots were calibrated together. Calibrate a smaller one with `livetomo "
            "calibrate`, and copy the values."
        )
    if model.filter.acceptance is not None:
        raise ConfigError(UNEVEN_OPERATORS)
    if table.follow is True and not model.electronics.knobs():
        raise ConfigError(
            "apparatus.follow = true is for analog records, and this kind of model has no "
            'electronics. Name the parameters that may drift, as in follow = ["efficiency"].'
        )


def _check_tracked(tracked: Sequence[Tracked], model: Model) -> None:
    others = [each.parameter.name for each in tracked if not each.knob]
    has_channels = isinstance(model.electronics, Channelled)
    if has_channels and others and (model.filter.tabulation or len(others) < len(tracked)):
        raise ConfigError(
            f"apparatus cannot have {others[0]}: a register on one line follows and learns only "
            "its electronics."
        )
    if len(others if has_channels else tracked) > _MAX_TRACKED:
        raise ConfigError(f"apparatus may follow and learn at most {_MAX_TRACKED} numbers.")
