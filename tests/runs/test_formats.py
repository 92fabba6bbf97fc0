"""Runs stored by each format version must open, whole, in every later release.

The fixtures hold simulated records. In format 1, `closed` has two labels, a setting, a file in its
config, a note, a second estimate, and one each of a gap, a rejected batch and a malformed message.
In format 2 it has a sweep of two parameters. `crashed` is the same run, killed before its journal
was sealed. `mended` has a second config for its second epoch. In format 3, `crashed` has a
segment that was a bulk, a journal with its bulk, a batch of the wrong shape, and a goal that was
set. Never make them again.
"""

import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest

import livetomo
from livetomo.client.launch import free_address
from livetomo.config.loading import restore_config
from livetomo.config.sources import ConfigSource
from tests.support import distance, result_of

FIXTURES = Path(__file__).parent / "format1"


@pytest.mark.parametrize("name", ["closed", "crashed"])
def test_format_1_opens_whole(name):
    run = livetomo.open_run(FIXTURES / name)
    np.testing.assert_array_equal(run.records(), np.load(FIXTURES / "sent.npy"))
    assert (run.closed, [text for _, text in run.notes]) == (name == "closed", ["<b>retuned</b>"])
    fitted, stored = run.fit(), livetomo.open_run(FIXTURES / "closed").result
    assert (fitted.records, fitted.rejected, fitted.lost, fitted.malformed) == (240, 2, 5, 1)
    assert run.fit(epoch=0).records == 60
    assert list(fitted.observables) == ["up", "x", "y", "z"]
    assert distance(fitted.labels["plus"], stored.labels["plus"]) < 1e-3


def test_format_1_keeps_its_history_and_can_be_resumed(spawn):
    assert livetomo.open_run(FIXTURES / "closed").history("idle")["records"][-1] == 120
    shutil.copytree(FIXTURES / "crashed", "run")
    resumed = spawn(
        "log",
        "run",
        "--connect",
        free_address(),
        "--out",
        "run",
        "--resume",
        "--records",
        307,
        "--json",
    )
    assert result_of(resumed)["records"] == 240


def test_format_2_keeps_every_config():
    run = livetomo.open_run(FIXTURES.with_name("format2") / "mended")
    (began, first), (applied, second) = run.configs
    assert (first.tables["signal"]["gain"], second.tables["signal"]["gain"]) == (1, 2)
    assert began < applied
    assert (run.records().shape, run.fit(epoch=0).records) == ((300, 5, 2), 100)
    assert (run.fit(epoch=0).alarms, run.fit().alarms) == ([], [])
    assert distance(run.fit(), run.result) < 1e-3


def test_a_later_format_is_refused():
    shutil.copytree(FIXTURES / "closed", "run")
    with h5py.File("run/run.h5", "r+") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(livetomo.LivetomoError, match="Upgrade livetomo"):
        livetomo.open_run("run")


def test_a_stored_config_with_a_negative_lifetime_still_opens_and_says_so():
    text = (
        '[parameters]\nT1 = "-28 us"\n[model]\nkind = "diffusive"\ndt = "100 ns"\nsamples = 5\n'
        'jumps = ["sqrt(1 MHz) * sz", "sqrt(1 / T1) * sm"]\nefficiencies = [0.5, 0]\n'
        '[uncertainty]\nT1 = "1 us"\n'
    )
    estimate = livetomo.fit(restore_config(ConfigSource("old", text)), np.zeros((3, 5, 1)))
    assert estimate.records == 3
    assert "T1 = '-28 us'" in estimate.alarms[0].message


@pytest.mark.parametrize("name", ["closed", "crashed"])
def test_format_2_opens_whole(name):
    fixtures = FIXTURES.with_name("format2")
    run, stored = livetomo.open_run(fixtures / name), livetomo.open_run(fixtures / "closed").result
    np.testing.assert_array_equal(run.records(), np.load(fixtures / "sent.npy"))
    fitted = run.fit().sweep
    assert (fitted.units, fitted.records.tolist()) == ({"amplitude": "V", "a/b": ""}, [60] * 6)
    np.testing.assert_allclose(
        fitted.observables["z"].value, stored.sweep.observables["z"].value, atol=1e-4
    )


def test_format_3_opens_whole_and_resumes_with_its_goal(spawn):
    fixtures = FIXTURES.with_name("format3")
    shutil.copytree(fixtures / "crashed", "run")
    for is_closed in (False, True):
        run = livetomo.open_run("run")
        np.testing.assert_array_equal(run.records(), np.load(fixtures / "sent.npy"))
        assert (run.closed, run.fit().records, run.fit().rejected) == (is_closed, 720, 3)
        command = "log", "run", "--connect", free_address(), "--out", "run", "--resume", "--json"
        assert result_of(spawn(*command, "--records", 723), 4)["stop"]["goal"].endswith("0.001")
