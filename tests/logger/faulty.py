"""The paper's qubit as a plug-in that fails on request, in whichever process has loaded it."""

import ctypes
import json
import os
import signal
import sys
import time
from pathlib import Path

from livetomo.kinds.heterodyne import Heterodyne
from livetomo.plugin import Diffusion
from livetomo.runs.atomic import rename
from tests.support import QUBIT_TOML

TOML = QUBIT_TOML.replace("heterodyne", "faulty")
POISON = 2.0**-20  # as a record's first sample
_PLAN = Path("fault.json")
_STRIKES = Path("strikes")


def install(monkeypatch):
    Path("faulty-1.dist-info").mkdir()
    Path("faulty-1.dist-info/METADATA").write_text("Name: faulty\nVersion: 1\n")
    entry = f"[livetomo.models]\nfaulty = {__name__}:Faulty\n"
    Path("faulty-1.dist-info/entry_points.txt").write_text(entry)
    Path("faulty.toml").write_text(TOML)
    monkeypatch.syspath_prepend(Path.cwd())


def plan(member, action="raise", times=10**9):
    """From now on, using this member fails. The member "poison" is the filter, on such a record."""
    _PLAN.with_suffix(".new").write_text(json.dumps([member, action, times]))
    rename(_PLAN.with_suffix(".new"), _PLAN)


def strikes():
    """Return the role of the process, for each time that it has struck."""
    return _STRIKES.read_text().split() if _STRIKES.exists() else []


def _strike(member):
    planned, action, times = json.loads(_PLAN.read_text()) if _PLAN.exists() else (None,) * 3
    if member != planned or len(strikes()) >= times:
        return
    with _STRIKES.open("a") as file:
        print(sys.argv[1], file=file)
    match action:
        case "raise":
            raise ZeroDivisionError("injected")
        case "crash":
            ctypes.string_at(0) if os.name != "nt" else os.abort()
        case "kill":  # as for lack of memory
            os.kill(os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))
        case "hang":
            time.sleep(3600)


class _NoWeights:
    def __getattr__(self, name):
        raise ZeroDivisionError("injected")


class FaultyDiffusion(Diffusion):
    def __getattribute__(self, name):
        if not name.startswith("_"):
            _strike(name)
        return super().__getattribute__(name)

    def backward(self, batch, *given):
        if (batch.records[:, 0, 0] == POISON).any():
            _strike("poison")
        filtered = super().backward(batch, *given)
        try:
            _strike("weights")
        except ZeroDivisionError:
            return filtered._replace(weights=_NoWeights())
        return filtered


class Faulty(Heterodyne):
    def build(self):
        _strike("build")
        measurement = FaultyDiffusion.__new__(FaultyDiffusion)
        vars(measurement).update(vars(super().build()))
        return measurement
