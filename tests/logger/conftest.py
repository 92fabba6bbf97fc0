from pathlib import Path

import pytest

from tests.logger import faulty
from tests.support import QUBIT_TOML


@pytest.fixture(autouse=True)
def _config(_own_folders):
    Path("qubit.toml").write_text(QUBIT_TOML)


@pytest.fixture
def plug_in(_own_folders, monkeypatch):
    """Install the kind `faulty`, with the config faulty.toml."""
    faulty.install(monkeypatch)
