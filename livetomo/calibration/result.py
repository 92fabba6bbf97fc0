"""What `calibrate` gives back."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from livetomo.config.loading import Config
from livetomo.config.parameters import Parameter
from livetomo.config.rewriting import write_changed
from livetomo.core.arrays import Reals
from livetomo.core.errors import printable
from livetomo.measurement.learning import Changes
from livetomo.results.notice import Notice


@dataclass(frozen=True, eq=False, repr=False)
class Calibration:
    """What `calibrate` found for p parameters.

    Attributes:
        names: Of the parameters.
        values: (p,), in SI units.
        covariance: (p, p). What the records cannot tell apart has NaN.
        records: How many were used.
        warnings: Pairs of a `code` and a `message`, which call for action.
        notes: What was assumed or chosen.

    Example:
        >>> ground = livetomo.simulate("heterodyne", 2000, state="g", seed=1)
        >>> calibration = livetomo.calibrate("heterodyne", ground, "gain,offset", state="g")
        >>> calibration.names
        ['gain', 'offset[0]', 'offset[1]']
        >>> calibration.write_config("calibrated.toml")
    """

    names: list[str]
    values: Reals
    covariance: Reals
    records: int
    warnings: tuple[Notice, ...]
    notes: tuple[str, ...]
    _given: Config
    _changes: Changes
    _parameters: list[Parameter]

    @property
    def config(self) -> Config:
        """The config with the new values and their errors, as `write_config` would save it."""
        changed = self._given.with_changes(self._changes)
        return replace(changed, source=replace(changed.source, text=""))  # the text is the old one

    def to_dict(self) -> dict[str, Any]:
        """A parameter that is a list, such as the channels' offsets, has lists as its parts."""
        sigmas = np.sqrt(np.diag(self.covariance))
        parameters: dict[str, Any] = {}
        for parameter, value, sigma in zip(
            self._parameters, self.values.tolist(), sigmas.tolist(), strict=True
        ):
            parts = (
                {"value": None, "sigma": None}
                if np.isnan(sigma)
                else {"value": value, "sigma": sigma}
            )
            if parameter.name == parameter.group:
                parameters[parameter.group] = parts
            else:
                for key, part in parts.items():
                    parameters.setdefault(parameter.group, {}).setdefault(key, []).append(part)
        return {
            "records": self.records,
            "parameters": parameters,
            "names": self.names,
            "covariance": np.where(np.isnan(self.covariance), None, self.covariance).tolist(),  # type: ignore[call-overload]
            "warnings": [notice.to_dict() for notice in self.warnings],
            "notes": list(self.notes),
            "meanings": self._given.model.meanings,
        }

    def write_config(self, path: str | Path) -> None:
        """Write `config` to a file that is new. Large arrays go into files beside it."""
        write_changed(self._given, self._changes, Path(path))

    def __repr__(self) -> str:
        lines = [f"{self.records:,} records"]
        for parameter, value, variance in zip(
            self._parameters, self.values, np.diag(self.covariance), strict=True
        ):
            text = "cannot be separated"
            if np.isfinite(variance):
                digits = int(
                    np.clip(np.log10(abs(value) / (variance**0.5 or 1) + 1e-9) + 2.5, 1, 12)
                )
                both = _shown(parameter, value, digits), _shown(parameter, variance**0.5, 2)
                text = " \N{PLUS-MINUS SIGN} ".join(both)
            lines.append(f"{parameter.name} = {text}")
        lines += [f"note: {note}" for note in self.notes]
        lines += self._given.model.meanings
        lines += [f"{code}: {message}" for code, message in self.warnings]
        return "\n".join(map(printable, lines))


def _shown(parameter: Parameter, value: float, digits: int) -> str:
    rounded = float(f"{value / parameter.unit_size:.{digits}g}")
    return f"{rounded:.12g} {parameter.unit}".rstrip()
