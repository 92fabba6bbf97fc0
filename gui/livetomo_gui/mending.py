"""Mending a run in place: from an alarm to its remedy, and from a new config to the logger."""

from collections.abc import Callable
from pathlib import Path

from PyQt6.QtCore import QObject, QSettings, Qt
from PyQt6.QtWidgets import QFileDialog, QWidget

from livetomo.client.feeds import StoredFeed
from livetomo.config.loading import Config, restore_config
from livetomo.config.rewriting import write_changed
from livetomo.core.errors import LivetomoError
from livetomo.measurement.learning import Changes
from livetomo_gui.calibrating import CalibrateDialog, unused
from livetomo_gui.curve_dialog import CurveDialog
from livetomo_gui.docks import Docks
from livetomo_gui.model import RunModel
from livetomo_gui.start import remember


class Mender(QObject):
    """`show` opens a dialog, modal or not."""

    def __init__(
        self,
        window: QWidget,
        model: RunModel,
        docks: Docks,
        settings: QSettings,
        show: Callable[..., None],
    ) -> None:
        super().__init__(window)  # type: ignore[arg-type]
        self._window = window
        self._model = model
        self._docks = docks
        self._settings = settings
        self._show = show
        self._proved, self._run = set[str](), ""  # the plots that were raised, and for which run
        model.polled.connect(self._show_proof)

    def mend(self) -> None:
        remedy = self._model.remedy
        match remedy and remedy.action:
            case "calibrate" if remedy:
                self.calibrate(remedy.free)
            case "mark":
                self._model.command("mark")
            case "widen":
                self._apply_changed("wider", _more_photons)
            case "follow":
                self._apply_changed("followed", lambda _: {"apparatus": {"follow": True}})
            case "curve":
                self.ask_curve()
            case "apply":
                self.ask_config()

    def calibrate(self, free: str | None = None) -> None:
        """With `free`, it begins at once."""
        model = self._model
        feed = self._model.feed
        if not (status := model.status):
            return

        def apply(config: str) -> None:
            if model.feed is feed:
                model.apply(config)
            else:
                model.refused.emit("This window shows another run by now, so nothing was applied.")

        folder = Path(status.folder)
        theme = self._docks.theme
        dialog = CalibrateDialog(self._window, folder, theme, may_apply=model.is_steerable)
        dialog.calibrated.connect(self._remember)
        dialog.applied.connect(apply)
        self._show(dialog, modal=False)
        if free is not None:
            dialog.free.setText(free)
            dialog.start.click()

    def ask_config(self) -> None:
        dialog = QFileDialog(self._window, "Apply a config", "", "Configs (*.toml);;All files (*)")
        dialog.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        dialog.setFileMode(QFileDialog.FileMode.ExistingFile)
        dialog.fileSelected.connect(self._model.apply)
        self._show(dialog)

    def ask_curve(self) -> None:
        def take(changes: Changes) -> None:
            self._apply_changed("curve", lambda _: changes)

        assert self._model.status is not None
        try:
            config = restore_config(StoredFeed(Path(self._model.status.folder)).file.source)
        except LivetomoError as error:
            self._model.refused.emit(str(error))
        else:
            self._show(CurveDialog(self._window, config, take))

    def _remember(self, config: str) -> None:
        status = self._model.status
        is_simulated = getattr(self._model.feed, "has_simulator", False)
        remember(self._settings, config, status.addresses if status and not is_simulated else [])

    def _apply_changed(self, suffix: str, changes_for: Callable[[Config], Changes]) -> None:
        """Write the run's config with some changes beside the run, and apply that."""
        assert self._model.status is not None
        run = Path(self._model.status.folder)
        try:
            config = restore_config(StoredFeed(run).file.source)
            changes = changes_for(config)
            path = unused(run.parent / f"{run.name}-{suffix}.toml")
            config.with_changes(changes)  # its operators may have the old size written out
            write_changed(config, changes, path)
        except LivetomoError as error:
            self._model.refused.emit(f"Edit the config, and apply it with Ctrl+U. {error}")
        else:
            self._remember(str(path))
            self._model.apply(str(path))

    def _show_proof(self) -> None:
        """Once for each plot, so that an alarm which flickers does not fight the operator."""
        if (status := self._model.status) and status.folder != self._run:
            self._proved = set()
            self._run = status.folder
        remedy = self._model.remedy if self._model.health.level == "alarm" else None
        if remedy and remedy.plot not in self._proved:
            self._proved.add(remedy.plot)
            self._docks.bring_forward(remedy.plot)


def _more_photons(config: Config) -> Changes:
    photons = config.model.basis.dimension - 1
    return {"model": {"max_photons": photons + max(2, photons // 2)}}
