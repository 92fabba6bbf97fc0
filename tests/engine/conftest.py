from pathlib import Path

import pytest

from tests.support import QUBIT_TOML


@pytest.fixture(autouse=True)
def _config(_own_folders):
    Path("qubit.toml").write_text(QUBIT_TOML)
