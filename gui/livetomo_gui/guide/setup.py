"""What the guide's pages share: the listener, a folder, and the config so far."""

from pathlib import Path

import numpy as np

from livetomo.client.listening import Listener
from livetomo.config.loading import Config, load_config
from livetomo.config.sources import create_text
from livetomo.core.batch import Batch
from livetomo.core.errors import writing
from livetomo_gui.calibrating import unused
from livetomo_gui.start import KeyFiles
from livetomo_gui.theme import Theme


class Setup:
    listener: Listener | None = None
    address = ""
    folder: Path
    draft: Path  # as the form was filled in
    calibrated: Path | None = None

    def __init__(self, theme: Theme, keys: KeyFiles) -> None:
        self.theme, self.keys = theme, keys

    @property
    def config_path(self) -> Path:
        return self.calibrated or self.draft

    def config(self) -> Config:
        return load_config(self.config_path)

    def new_path(self, name: str) -> Path:
        with writing(self.folder):
            self.folder.mkdir(parents=True, exist_ok=True)
        return unused(self.folder / name)

    def save_draft(self, text: str) -> None:
        create_text(path := self.new_path("first.toml"), text)
        self.draft, self.calibrated = path, None

    def save_shots(self, shots: Batch, label: str) -> Path:
        path = self.new_path(f"shots_{label}.npy")
        with writing(path):
            np.save(path, Batch.of(shots.records, label, shots.settings).to_array())
        return path

    def close(self) -> None:
        if self.listener:
            self.listener.close()
            self.listener = None
