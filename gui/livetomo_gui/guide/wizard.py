"""From an unknown stream to a checked, live estimate, in four pages."""

from PyQt6.QtCore import QSettings, Qt, pyqtSignal
from PyQt6.QtWidgets import QWidget, QWizard

from livetomo.client.launch import new_run_folder
from livetomo.client.own_run import OwnRun
from livetomo.stream.address import DEFAULT_ADDRESS
from livetomo_gui.guide.first_pages import ConfigPage, ListenPage
from livetomo_gui.guide.last_pages import CalibratePage, CheckPage
from livetomo_gui.guide.setup import Setup
from livetomo_gui.start import KeyFiles, remember
from livetomo_gui.theme import Theme

_CONFIG, _CHECK = 1, 3  # the pages' numbers


class Guide(QWizard):
    opened = pyqtSignal(object)  # the live run

    def __init__(
        self,
        parent: QWidget,
        settings: QSettings,
        theme: Theme,
        address: str | None,
        keys: KeyFiles,
    ) -> None:
        super().__init__(parent)
        self._settings = settings
        self._setup = Setup(theme, keys)
        self._skips_calibration = False
        self.setWindowTitle("Set up a new apparatus")
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        self.setWizardStyle(QWizard.WizardStyle.ClassicStyle)
        self.setButtonText(QWizard.WizardButton.FinishButton, "Go live")
        self.resize(940, 640)
        self.listening = ListenPage(
            self._setup, address or settings.value("address", DEFAULT_ADDRESS, str)
        )
        self.config = ConfigPage(self._setup)
        self.calibration = CalibratePage(self._setup)
        self.check = CheckPage(self._setup, self.calibration)
        for page in (self.listening, self.config, self.calibration, self.check):
            self.addPage(page)

    def validateCurrentPage(self) -> bool:
        is_valid = super().validateCurrentPage()
        if is_valid and self.currentId() == _CONFIG:
            self._skips_calibration = not self.calibration.is_needed()
        return is_valid

    def nextId(self) -> int:
        return (
            _CHECK if self.currentId() == _CONFIG and self._skips_calibration else super().nextId()
        )

    def done(self, result: int) -> None:
        setup = self._setup
        if result == QWizard.DialogCode.Accepted:
            config = str(setup.config_path)
            remember(self._settings, config, [setup.address])
            # What the sender still holds is of the states that were prepared for us.
            options = ["--connect", setup.address, "--from", "now", *setup.keys.options()]
            self.opened.emit(OwnRun(config, new_run_folder(), options))
        self.check.cleanupPage()
        self.calibration.calibrator.job.stop()
        setup.close()
        super().done(result)
