"""Calibration records beyond the room for them."""

from pathlib import Path

import numpy as np
import pytest

from livetomo.core.file_options import FileOptions
from livetomo.reading.shots import read_shots
from tests.support import qubit


def test_every_file_keeps_its_share():
    paths = [Path(f"{k}.npy") for k in range(4)]
    for k, path in enumerate(paths):
        np.save(path, np.full((3000, 47, 2), k + 1, np.float32))
    batch, read, found = read_shots(paths, qubit().model, FileOptions(), 9000, 1_000_000)
    assert (read, found) == (9000, 12_000)
    assert 700_000 < batch.records.nbytes <= 1_000_000
    shares = np.bincount(batch.records[:, 0, 0].astype(int) - 1) / len(batch)
    assert shares == pytest.approx([1 / 3] * 3, abs=0.04)
