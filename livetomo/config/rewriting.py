"""Write a config again with calibrated values. Its comments and order stay as they were."""

import tempfile
from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
import tomlkit
from scipy.linalg import block_diag
from tomlkit.exceptions import ConvertError

from livetomo.config.loading import Config, load_config
from livetomo.config.parameters import Parameter
from livetomo.config.sources import ConfigSource, create_text, relative_path
from livetomo.config.uncertainty import Uncertainty
from livetomo.core.arrays import Array, Reals
from livetomo.core.errors import ConfigError, writing
from livetomo.measurement.learning import Changes

_MAX_INLINE = 24  # numbers; a larger table goes into a file


def write_changed(config: Config, changes: Changes, path: Path) -> None:
    """Write a new file, and the large tables as NAME.KEY.npy beside it."""
    document: Any = tomlkit.parse(config.source.text)
    if not config.source.text:  # it was given as a dict
        changes = config.with_changes(changes).tables
    large: dict[Path, Array] = {}
    for name, keys in changes.items():
        if name == "uncertainty":
            document.pop(name, None)
        if name not in document and any(value is not None for value in keys.values()):
            document[name] = tomlkit.table()
            if name == "uncertainty":
                remark = "Standard deviations of the calibration. They widen the tube."
                document[name].add(tomlkit.comment(remark))
        for key, value in keys.items():
            if isinstance(value, np.ndarray) and (
                value.size > _MAX_INLINE or np.iscomplexobj(value)
            ):
                large[beside := _free_name(path, key)] = value
                value = beside.name
            if value is not None:
                document[name][key] = _item(value)
            elif name in document:
                document[name].pop(key, None)
        if name in document and not document[name]:
            del document[name]
    _repoint_files(document, config, path.parent, {file.name for file in large})
    with writing(path):
        if path.exists():  # before any table is written
            raise FileExistsError
    for file, table in large.items():
        with writing(file), file.open("xb") as stream:
            np.save(stream, table)
    create_text(path, tomlkit.dumps(document))


def as_source(config: Config) -> ConfigSource:
    """Return text and files that give this config, also if it was made from a dict."""
    if config.source.text:
        return config.source
    with tempfile.TemporaryDirectory(prefix="livetomo-") as scratch:
        write_changed(config, {}, path := Path(scratch, "config.toml"))
        return replace(load_config(path).source, name=config.source.name, folder=".")


def _free_name(config: Path, key: str) -> Path:
    names = (f"{config.stem}.{key}{k if k > 1 else ''}.npy" for k in count(1))
    return next(path for path in map(config.with_name, names) if not path.exists())


def _item(value: Any) -> Any:
    try:
        item = tomlkit.item(value.tolist() if isinstance(value, np.ndarray) else value)
    except ConvertError:
        raise ConfigError(
            f"A config that holds {value!r:.60} cannot be written as TOML. Use the calibration's "
            "`config` as it is."
        ) from None
    is_long = isinstance(item, tomlkit.items.Array) and len(item.as_string()) > 80
    return item.multiline(True) if is_long else item


def uncertainty_table(
    old: Uncertainty,
    parameters: Sequence[Parameter],
    covariance: Reals,
    replaced: Collection[tuple[str, str]],
) -> dict[str, Any]:
    """Return the new errors, with the old ones of keys that were neither fitted nor `replaced`."""
    fitted = {parameter.place for parameter in parameters}
    kept = [
        k
        for k, parameter in enumerate(old.parameters)
        if parameter.place not in fitted and parameter.place[:2] not in replaced
    ]
    known = np.flatnonzero(np.isfinite(np.diag(covariance))).tolist()
    listed = [*(parameters[k] for k in known), *(old.parameters[k] for k in kept)]
    covariance = block_diag(
        covariance[np.ix_(known, known)], old.vector.covariance[np.ix_(kept, kept)]
    )
    sigmas = np.sqrt(np.diag(covariance))
    table: dict[str, Any] = {
        _name_in_uncertainty(parameter): parameter.written(sigma, 7)
        for parameter, sigma in zip(listed, sigmas.tolist(), strict=True)
    }
    if len(listed) > 1:
        scales = np.where(sigmas > 0, sigmas, 1.0)
        correlation = covariance / np.outer(scales, scales)
        np.fill_diagonal(correlation, 1.0)
        table["correlation"] = ((correlation + correlation.T) / 2).round(12).tolist()
    return table


def _name_in_uncertainty(parameter: Parameter) -> str:
    """There, noise alone may be the model's."""
    return "signal.noise" if parameter.place[:2] == ("signal", "noise") else parameter.name


def _repoint_files(node: Any, config: Config, folder: Path, new: Collection[str]) -> None:
    """Keep the files that the config names within reach from its new folder."""
    for key, value in list(node.items() if isinstance(node, dict) else enumerate(node)):
        if isinstance(value, dict | list):
            _repoint_files(value, config, folder, new)
        elif (
            isinstance(value, str)
            and value in config.source.files
            and value not in new
            and not Path(value).is_absolute()
        ):
            node[key] = relative_path(config.source.folder / Path(value).expanduser(), folder)
