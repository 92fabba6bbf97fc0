"""Write a config again with calibrated values. Its comments and order stay as they were."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import tomlkit
from scipy.linalg import block_diag

from livetomo.arrays import Reals
from livetomo.config.loading import Config
from livetomo.config.parameters import Parameter
from livetomo.config.sources import create_text, relative_path
from livetomo.errors import ConfigError


def write_calibrated(
    config: Config, parameters: Sequence[Parameter], values: Reals, covariance: Reals, path: Path
) -> None:
    if not config.source.text:
        raise ConfigError("A config that was given as a dict has no file to write again.")
    document: Any = tomlkit.parse(config.source.text)
    for parameter, value in zip(parameters, values.tolist(), strict=True):
        table = document.setdefault(parameter.table, tomlkit.table())
        if parameter.index is None:
            table[parameter.key] = parameter.written(value, 10)
        else:
            if not isinstance(table.get(parameter.key), list):
                table[parameter.key] = list(config.tables[parameter.table][parameter.key])
            table[parameter.key][parameter.index] = parameter.written(value, 10)
    document.pop("uncertainty", None)
    if table := _uncertainty(config, parameters, covariance):
        document["uncertainty"] = table
    _repoint_files(document, config, path.parent)
    create_text(path, tomlkit.dumps(document))


def _uncertainty(config: Config, parameters: Sequence[Parameter], covariance: Reals) -> Any:
    """Return the table of the new errors, with the old ones of parameters that were not fitted."""
    old, fitted = config.uncertainty, {parameter.place for parameter in parameters}
    kept = [k for k, parameter in enumerate(old.parameters) if parameter.place not in fitted]
    known = np.flatnonzero(np.isfinite(np.diag(covariance))).tolist()
    listed = [*(parameters[k] for k in known), *(old.parameters[k] for k in kept)]
    if not listed:
        return None
    covariance = block_diag(covariance[np.ix_(known, known)], old.covariance[np.ix_(kept, kept)])
    sigmas, table = np.sqrt(np.diag(covariance)), tomlkit.table()
    table.add(tomlkit.comment("Standard deviations of the calibration. They widen the tube."))
    for parameter, sigma in zip(listed, sigmas.tolist(), strict=True):
        table[parameter.name] = parameter.written(sigma, 4)
    if len(listed) > 1:
        scales = np.where(sigmas > 0, sigmas, 1.0)
        correlation = covariance / np.outer(scales, scales)
        np.fill_diagonal(correlation, 1.0)
        table["correlation"] = tomlkit.item(
            ((correlation + correlation.T) / 2).round(9).tolist()
        ).multiline(True)
    return table


def _repoint_files(node: Any, config: Config, folder: Path) -> None:
    """Keep the files that the config names within reach from its new folder."""
    for key, value in list(node.items() if isinstance(node, dict) else enumerate(node)):
        if isinstance(value, dict | list):
            _repoint_files(value, config, folder)
        elif (
            isinstance(value, str)
            and value in config.source.files
            and not Path(value).is_absolute()
        ):
            node[key] = relative_path(config.source.folder / Path(value).expanduser(), folder)
