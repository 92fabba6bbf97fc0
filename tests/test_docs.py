"""The manual's code blocks, page by page and in order.

A block that begins with `# file: NAME` is saved. Other TOML is loaded as a config, and `python`
and `sh` blocks are run. `# needs: ...` names what a block cannot run without. tests/stacks runs
those that begin with `# with: ...`.
"""

import ctypes.util
import importlib.util
import os
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

import livetomo
from livetomo.client.launch import free_address
from livetomo.core.file_options import FileOptions
from livetomo.reading.full_fit import fit_files
from livetomo.reading.record_sources import open_source
from tests.processes import path_with_command
from tests.support import QUBIT, ROOT, codes

PAGES = sorted((ROOT / "docs").glob("*.md"))


def blocks_of(page):
    """Give (language, code) of the blocks that are not files, having saved those that are."""
    port = free_address().rpartition(":")[2]
    for language, code in re.findall(r"^```(\w+)\n(.*?)^```", page.read_text("utf-8"), re.S | re.M):
        code = code.replace("5555", port)
        if named := re.match(r"(?:#|//) file: (\S+)", code):
            Path(named[1]).write_text(code, "utf-8")
        elif language == "ini":  # what installing the package would write
            Path("plugin-1.dist-info").mkdir()
            Path("plugin-1.dist-info/METADATA").write_text("Name: plugin\nVersion: 1\n")
            ((group, entries),) = tomllib.loads(code)["project"]["entry-points"].items()
            lines = [f"[{group}]", *(f"{name} = {value}" for name, value in entries.items())]
            Path("plugin-1.dist-info/entry_points.txt").write_text("\n".join(lines))
        elif language != "text" and not code.startswith("# with: "):
            yield language, code


def is_missing(name):
    if name == "libzmq":
        return not (
            shutil.which("cc")
            and ctypes.util.find_library("zmq")
            and Path("/usr/include/zmq.h").exists()
        )
    return importlib.util.find_spec(name) is None


@pytest.mark.thorough
@pytest.mark.parametrize(
    "page",
    [p for p in PAGES if re.search("```(python|sh|toml)", p.read_text("utf-8"))],
    ids=lambda p: p.stem,
)
def test_the_examples_run(page):
    script, missing = ["import subprocess"], []
    for language, code in blocks_of(page):
        needed = re.match("# needs: (.*)", code)
        if absent := [name for name in (needed[1].split() if needed else ()) if is_missing(name)]:
            missing += absent
        elif language == "toml":
            assert livetomo.load_config({"model": QUBIT} | tomllib.loads(code)).times
        elif language == "sh":
            script.append(
                f"subprocess.run(['bash', '-euo', 'pipefail', '-c', {code!r}], check=True)"
            )
        else:
            script.append(code)
    path = path_with_command(Path(".bin"))
    done = subprocess.run(
        [sys.executable, "-c", "\n".join(script)],
        env=os.environ | {"PATH": path},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    if missing:
        pytest.skip(f"some examples need {', '.join(missing)}")


def test_the_butterfly_example(shared):
    list(blocks_of(ROOT / "docs" / "experiments.md"))
    path = shared / "data/repeated_readout/butterfly.hdf5"
    options = FileOptions(labels=["idle", "pi"])
    with open_source(path, livetomo.load_config("butterfly.toml").model, options) as source:
        (batch,) = source.batches()
    calibration = livetomo.calibrate("butterfly.toml", batch.to_array(), "false_0,false_1,down,up")
    calibration.write_config("fitted.toml")
    estimate = fit_files(livetomo.load_config("fitted.toml"), [path], options)
    print(calibration, estimate)
    false_0, false_1, down, up = calibration.values
    for label, shares in (("idle", (0.1448, 0.1444)), ("pi", (0.7831, 0.6436))):
        first = (1 + estimate.labels[label].observables["z"].value[0]) / 2
        second = first * (1 - down) + (1 - first) * up
        assert [p * (1 - false_0) + (1 - p) * false_1 for p in (first, second)] == pytest.approx(
            shares, abs=2e-3
        )
    assert codes(estimate) == {"unobservable"}


def test_links_lead_somewhere():
    for page in [ROOT / "README.md", *PAGES]:
        for name, anchor in re.findall(r"\]\(([^)#]+)(?:#([^)]+))?\)", page.read_text("utf-8")):
            target = page.parent / name
            assert target.exists(), f"{page.name}: {name}"
            if anchor:
                headings = re.findall("^#+ (.*)", target.read_text("utf-8"), re.M)
                assert anchor in [heading.lower().replace(" ", "-") for heading in headings]
