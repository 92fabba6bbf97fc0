"""Whole journeys through the window. The first test runs the marked ones with real clicks."""

import os
import re
import shutil
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest
from PyQt6.QtWidgets import QWizard

import livetomo
from livetomo.client.own_run import OwnRun
from livetomo.simulation.simulator import Simulator
from livetomo.stream.keys import make_keys
from livetomo_gui.start import Given, KeyFiles
from tests.gui.steps import showing
from tests.support import DT, QUBIT_TOML, ROOT, STATE, codes, deviations, qubit, qubit_records, run

NEXT, FINISH = QWizard.WizardButton.NextButton, QWizard.WizardButton.FinishButton
TRUTH = dict(zip("xyz", STATE, strict=True))


@pytest.mark.thorough
@pytest.mark.skipif(
    not (shutil.which("xvfb-run") and shutil.which("xdotool")), reason="needs xvfb-run and xdotool"
)
def test_with_real_clicks():
    screen = ["xvfb-run", "-a", "-s", "-screen 0 1366x768x24"]
    done = subprocess.run(
        [
            *screen,
            sys.executable,
            "-m",
            "pytest",
            __file__,
            "-m",
            "on_screen",
            "-q",
            "--basetemp",
            Path("inner").absolute(),
        ],
        cwd=ROOT,
        env=os.environ | {"LIVETOMO_TEST_SCREEN": "xcb"},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    assert "2 passed" in done.stdout


class Apparatus(threading.Thread):
    """It sends without a pause, in whichever state was prepared last."""

    def __init__(self, publisher, config, wiring=lambda records: records, size=200):
        super().__init__(daemon=True)
        self._publisher, self._config, self._wiring, self._size = publisher, config, wiring, size
        self.sent, self._ending, self._seeds = [], threading.Event(), iter(range(100))
        self.prepare(STATE)

    def prepare(self, state):
        self._simulator = Simulator(self._config, state, next(self._seeds))

    def run(self):
        while not self._ending.wait(0.02):
            batch = self._simulator.simulate(self._size)
            self.sent.append(records := self._wiring(batch.records))
            settings = {name: np.array(list("xyz"))[k] for name, k in batch.settings.items()}
            self._publisher.send(records, settings=settings)

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *error):
        self._ending.set()
        self.join()


def is_lit(window, title):
    return title in window.headline.light.text()


@pytest.mark.on_screen
def test_from_a_wrong_gain_and_offset_to_a_mended_run_in_two_clicks(console, hands, publisher):
    Path("qubit.toml").write_text(QUBIT_TOML)
    window = console.open(OwnRun("qubit.toml", Path("run"), ["--connect", publisher.address]))
    console.until(lambda: is_lit(window, "Waiting"))
    with Apparatus(publisher, qubit(), lambda r: 1.05 * r + 0.01 * DT**0.5, 100) as apparatus:
        console.until(lambda: is_lit(window, "Noise level") and publisher.sent > 20_000)
        hands.picture(window, "alarm")
        hands.click(window.headline.light)
        console.until(
            lambda: getattr(window.dialog, "proof", None) and window.dialog.proof.has_data
        )
        spectrum = window.dialog.proof.table(window.dialog.proof.shown)
        assert np.mean(spectrum["I"] / spectrum["I_model"]) == pytest.approx(1.05**2, abs=0.03)
        hands.picture(window.dialog, "proof")
        hands.click(window.dialog.remedy)
        console.until(lambda: is_lit(window, "Healthy"))
    console.shows(window, publisher.sent)
    hands.picture(window, "mended")
    estimate = window.model.scene.estimate
    assert (hands.clicks, estimate.lost, estimate.rejected, estimate.alarms) == (2, 0, 0, [])
    assert deviations(estimate, TRUTH).max() < 4
    window.finish()
    stored = livetomo.open_run("run")
    np.testing.assert_array_equal(stored.records(), np.concatenate(apparatus.sent))
    assert stored.configs[1][1].tables["apparatus"] == {"follow": True}
    gain = stored.result.apparatus.parameters["gain"]
    assert gain.value[-1] == pytest.approx(1.05, abs=0.005)


@pytest.mark.thorough
def test_a_filter_is_learnt_and_applied_from_the_banner(console, hands, publisher):
    Path("qubit.toml").write_text(QUBIT_TOML)
    records = qubit_records()
    window = showing(console, publisher, "qubit.toml", records + 0.2 * np.roll(records, 1, axis=1))
    console.until(lambda: window.headline.remedy.text() == "Learn the filter")
    hands.click(window.headline.remedy)
    console.until(lambda: hasattr(window.dialog, "apply") and window.dialog.apply.isEnabled())
    panel = window.dialog.calibrator.panels[1]
    spectrum = panel.table(panel.shown)
    assert np.mean(spectrum["I"] / spectrum["I_model"]) == pytest.approx(1, abs=0.03)
    hands.click(window.dialog.apply)
    console.until(lambda: window.model.status.estimate.apparatus and not is_lit(window, "Applying"))
    console.shows(window, len(records))
    assert not codes(window.model.scene.estimate) & {"noise-level", "noise-colour"}


def begin_guide(console, hands, publisher, kind, values, given=None):
    window = console.open()
    window.given = given or window.given
    window.ask_start()
    hands.click(window.dialog.guide)
    console.until(lambda: isinstance(window.dialog, QWizard))
    guide = window.dialog
    hands.type(guide.listening.address, publisher.address)
    hands.click(guide.listening.listen)
    console.until(guide.button(NEXT).isEnabled)
    hands.picture(guide, "listen")
    hands.click(guide.button(NEXT))
    hands.choose(guide.config.kind, kind)
    hands.click(guide.button(NEXT))
    assert "needs a value" in guide.config.fault.text()  # the records cannot tell it
    for key, text in values.items():
        hands.type(guide.config.fields[key], text)
    hands.picture(guide, "config")
    hands.click(guide.button(NEXT))
    return window, guide


def record_each(console, hands, apparatus, page):
    console.until(page.isVisible)
    for row in page.shots.rows:
        apparatus.prepare(row.state.text())
        hands.click(row.record)
        console.until(lambda row=row: row.path)


def verdicts(console, page):
    console.until(
        lambda: not page.job.is_running and "shots are" not in page.shots.rows[-1].result.text()
    )
    return [row.result.text() for row in page.shots.rows]


def go_live(console, hands, apparatus, window, guide):
    apparatus.prepare(STATE)
    hands.click(guide.button(FINISH))
    console.until(lambda: window.model.scene and window.model.scene.estimate.records > 20_000)
    console.until(lambda: is_lit(window, "Healthy"))
    assert deviations(window.model.scene.estimate, TRUTH).max() < 4


@pytest.mark.on_screen
def test_from_unknown_transmon_traces_to_a_checked_live_estimate(console, hands, publisher):
    with Apparatus(
        publisher, "transmon", lambda records: (3 * records - 40).astype(np.int16)
    ) as apparatus:
        window, guide = begin_guide(console, hands, publisher, "(learned)", {"dt": "32 ns"})
        assert "50 x 2 int16. The setting rotation" in guide.listening.heard.text()
        record_each(console, hands, apparatus, guide.calibration)
        console.until(guide.button(NEXT).isEnabled)
        hands.picture(guide, "learnt")
        hands.click(guide.button(NEXT))
        record_each(console, hands, apparatus, guide.check)
        assert all("As prepared" in text for text in verdicts(console, guide.check))
        hands.picture(guide, "check")
        go_live(console, hands, apparatus, window, guide)
        console.until(lambda: window.docks.panels["model"].has_data)
        hands.picture(window, "live")


@pytest.mark.thorough
def test_the_guide_catches_swapped_i_and_q_and_mends_them(console, hands, publisher):
    with Apparatus(publisher, qubit(), lambda records: 700 * records[..., ::-1], 500) as apparatus:
        values = {"t1": "4.15 us", "t_phi": "35 us", "efficiency": "0.24", "dt": "200 ns"}
        window, guide = begin_guide(console, hands, publisher, "(heterodyne)", values)
        record_each(console, hands, apparatus, guide.calibration)
        hands.click(guide.button(NEXT))
        record_each(console, hands, apparatus, guide.check)
        assert all("I and Q seem swapped" in text for text in verdicts(console, guide.check))
        assert not guide.button(FINISH).isEnabled()
        hands.picture(guide, "swapped")
        hands.click(guide.check.relearn)
        hands.click(guide.button(NEXT))
        record_each(console, hands, apparatus, guide.check)
        assert all("As prepared" in text for text in verdicts(console, guide.check))
        go_live(console, hands, apparatus, window, guide)


def test_the_guide_leads_from_a_stream_to_a_config(console, hands, publisher):
    with Apparatus(publisher, qubit(), size=20):
        values = {"t1": "4.15 us", "t_phi": "35 us", "efficiency": "0.24", "dt": "200 ns"}
        _, guide = begin_guide(console, hands, publisher, "(heterodyne)", values)
        console.until(guide.calibration.isVisible)
    assert "47 x 2 float32" in guide.listening.heard.text()
    assert [row.state.text() for row in guide.calibration.shots.rows] == ["g"]


def test_calibrating_can_be_cancelled_and_a_fault_is_named(console, hands, window):
    window.commands["calibrate"].trigger()
    dialog = window.dialog
    dialog.start.click()
    dialog.calibrator.job.cancel.click()
    assert (dialog.calibrator.output.toPlainText(), dialog.apply.isEnabled()) == (
        "Cancelled.",
        False,
    )
    assert not list(Path().glob("*calibrated*"))
    hands.type(dialog.free, "gian")
    hands.click(dialog.start)
    console.until(lambda: "Did you mean gain" in dialog.calibrator.fault.text())


def test_drift_is_mended_by_a_new_estimate(console, hands, window, publisher):
    publisher.send(-qubit_records()[2000:12_000])
    console.until(lambda: is_lit(window, "Drift"))
    assert window.headline.remedy.text() == "Begin a new estimate"
    hands.click(window.headline.remedy)
    console.until(lambda: window.model.status.epoch == 1 and not window.headline.remedy.isVisible())


def test_a_cut_off_is_mended_by_more_levels(console, hands, publisher):
    text = '[model]\nkind = "quadrature"\nmax_photons = {}\n'
    for name, photons in (("small.toml", 2), ("large.toml", 3)):
        Path(name).write_text(text.format(photons))
    window = console.open(OwnRun("small.toml", Path("run"), ["--connect", publisher.address]))
    publisher.send(livetomo.simulate("large.toml", 5000, state=np.diag([0.6, 0.2, 0.2, 0]), seed=1))
    console.until(lambda: window.headline.remedy.text() == "Raise max_photons")
    hands.click(window.headline.remedy)
    console.until(lambda: window.model.scene.estimate.rho.shape[-1] == 5)
    console.shows(window, 5000)
    assert window.model.scene.estimate.alarms == []


@pytest.mark.thorough
def test_the_guide_uses_the_keys_that_were_given_and_can_go_live_unchecked(console, hands):
    for name in ("apparatus", "logger"):
        make_keys(Path(name))
    keyed = livetomo.Publisher("*", key="apparatus.key_secret", allow="logger.key", close_timeout=0)
    with keyed as publisher, Apparatus(publisher, qubit()) as apparatus:
        stranger = console.open()
        stranger.commands["guide"].trigger()
        hands.type(stranger.dialog.listening.address, publisher.address)
        hands.click(stranger.dialog.listening.listen)
        console.until(lambda: "refuses" in stranger.dialog.listening.heard.text())
        stranger.dialog.reject()

        given = Given(keys=KeyFiles("logger.key_secret", "apparatus.key"))
        values = {"t1": "4.15 us", "t_phi": "35 us", "efficiency": "0.24", "dt": "200 ns"}
        window, guide = begin_guide(console, hands, publisher, "(heterodyne)", values, given)
        (row,) = guide.calibration.shots.rows
        apparatus.prepare(row.state.text())
        guide.calibration.shots.shots.setValue(1_000_000)
        hands.click(row.record)
        console.until(lambda: re.match(r"\d+,\d+ of", row.result.text()))
        assert row.record.text() == "Enough"
        job, told = guide.calibration.calibrator.job, []
        job.process.readyReadStandardError.connect(lambda: told.append(job.step.text()))
        hands.click(row.record)
        console.until(lambda: told and not job.is_running)
        assert any(re.match(r"Calibrating on |\d+ s ", text) for text in told), told
        assert 1000 <= len(np.load(row.path)) < 1_000_000
        hands.click(guide.button(NEXT))
        assert not guide.button(FINISH).isEnabled()
        guide.check.unchecked.click()
        hands.click(guide.button(FINISH))
        console.until(lambda: window.model.scene and window.model.scene.estimate.records)


def test_a_config_that_rejects_every_record_is_replaced_from_the_banner(console, hands, publisher):
    Path("short.toml").write_text(QUBIT_TOML.replace("47", "40"))
    Path("right.toml").write_text(QUBIT_TOML)
    window = console.open(OwnRun("short.toml", Path("run"), ["--connect", publisher.address]))
    publisher.send(qubit_records()[:500])
    console.until(lambda: window.headline.remedy.text().startswith("Apply another config"))
    hands.click(window.headline.remedy)
    window.dialog.fileSelected.emit("right.toml")
    window.dialog.reject()
    console.shows(window, 500)
    assert window.model.scene.estimate.rejected == 0
    window.finish()
    run("report", "run", "--out", "report.html")
    assert "right.toml was applied at" in Path("report.html").read_text()
