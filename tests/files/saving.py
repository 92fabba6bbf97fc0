"""Save arrays in the formats of the field, each through its own library where it has one."""

import json
from pathlib import Path

import h5py
import numpy as np
import pytest

import livetomo
from livetomo.core.batch import Batch
from livetomo.core.file_options import FileOptions
from livetomo.reading.record_sources import open_source
from tests.support import qubit


def opened(path, config=None, **options):
    config = qubit() if config is None else livetomo.load_config(config)
    return open_source(Path(path), config.model, FileOptions(**options).over(config.file))


def read(path, config=None, **options):
    """Return the records as the filter would get them."""
    config = qubit() if config is None else livetomo.load_config(config)
    with opened(path, config, **options) as source:
        batch = config.model.conform(Batch.join(list(source.batches())))
        assert source.count == len(batch) + source.unheralded
    return batch


def account(path, config=None, **options):
    with opened(path, config, **options) as source:
        return source.how


def refused(cause):
    return pytest.raises(livetomo.LivetomoError, match=cause)


def hdf5(**arrays):
    with h5py.File("f", "w") as file:
        file.update(arrays)


def npy(array):
    with Path("f").open("wb") as file:
        np.save(file, array)


def npz(save=np.savez, **arrays):
    with Path("f").open("wb") as file:
        save(file, **arrays)


def text(*rows, delimiter=","):
    lines = (row if isinstance(row, str) else delimiter.join(map(str, row)) for row in rows)
    Path("f").write_text("".join(f"{line}\n" for line in lines), "utf-8")


def as_json(tree, **options):
    Path("f").write_text(json.dumps(tree, **options))


def structured(**fields):
    shape = next(iter(fields.values())).shape
    array = np.empty(shape, [(name, values.dtype) for name, values in fields.items()])
    for name, values in fields.items():
        array[name] = values
    return array


def labber(*logs, dt=200e-9, with_x=False):
    """Each log is complex traces (entries, points), with the values of a stepped channel."""
    pair = [("name", "S32"), ("info", "S32")]
    with h5py.File("f", "w") as file:
        for number, (traces, steps) in enumerate(logs, start=1):
            log = file.create_group(f"Log_{number}") if number > 1 else file
            log["Data/Channel names"] = np.array([(b"Drive, on", b"")], pair)
            log["Step list"] = np.array([(b"Drive, on", b"")], pair)
            log["Data/Data"] = np.array(steps, float)[:, None, None]
            times = np.broadcast_to(dt * np.arange(traces.shape[1]), traces.shape)
            parts = [traces.real, traces.imag, *[times] * with_x]
            log["Traces/Card - Ch 1"] = np.transpose(parts, (2, 0, 1))
            log["Traces/Card - Ch 1"].attrs.update(
                {"complex": True, "x, name": "Time", "x, unit": "s"}
            )
            log["Traces/Card - Ch 1_N"] = [traces.shape[1]]
            if not with_x:
                log["Traces/Card - Ch 1_t0dt"] = [[0.0, dt]]


def tdms(**channels):
    nptdms = pytest.importorskip("nptdms")
    about = {"wf_increment": 200e-9, "wf_start_offset": 0.0, "unit_string": "V"}
    with nptdms.TdmsWriter("f") as writer:
        for half in (0, 1):
            writer.write_segment(
                [
                    nptdms.ChannelObject("card", name, np.array_split(values, 2)[half], about)
                    for name, values in channels.items()
                ]
            )
