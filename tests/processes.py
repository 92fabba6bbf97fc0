"""Start livetomo commands: forked where that is possible, and otherwise in a fresh interpreter.

A fresh one serves on Windows, and for a command that needs its own settings of Python or options of
`Popen`. The children of such a command are fresh too.
"""

import atexit
import os
import shlex
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

from livetomo.client import launch
from tests import forking

CAN_FORK = os.name != "nt"
STAND_IN = (sys.executable, "-I", "-S", forking.__file__)


def start_server():
    """Start the parent of all forks, unless this process has inherited one."""
    if forking.ADDRESS in os.environ or not CAN_FORK:
        return
    folder = tempfile.TemporaryDirectory()
    os.environ[forking.ADDRESS] = address = f"{folder.name}/forks"
    with socket.create_server(address, family=socket.AF_UNIX) as listener:
        server = subprocess.Popen(
            [sys.executable, "-m", "tests.preloaded", str(listener.fileno())],
            cwd=Path(__file__).parents[1],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            pass_fds=[listener.fileno()],
        )
    atexit.register(lambda: (server.kill(), server.communicate(), folder.cleanup()))


class ForkingLauncher(launch.Launcher):
    command = STAND_IN

    def start(self, arguments, errors):
        start_server()
        return forking.fork_child(arguments, errors)

    def start_worker(self, role):
        start_server()
        return forking.fork_worker(role)


def fork_children():
    """Have the commands that livetomo itself starts forked too."""
    launch.set_launcher(ForkingLauncher())


def path_with_command(folder):
    """Return a PATH on which `livetomo` forks, and `python` is this one."""
    folders = [Path(sys.executable).parent, os.environ["PATH"]]
    if CAN_FORK:
        start_server()
        folder.mkdir()
        (folder / "livetomo").write_text(f'#!/bin/sh\nexec {shlex.join(STAND_IN)} "$@"\n')
        (folder / "livetomo").chmod(0o755)
        folders.insert(0, folder.absolute())
    return os.pathsep.join(map(str, folders))


def _changes_python(env):
    names = (name for name in {*env, *os.environ} if name.startswith(("PYTHON", "NUMBA")))
    return any(env.get(name) != os.environ.get(name) for name in names)


def start(arguments, log, prefix=(), *, env=None, is_fresh=False, **options):
    """Start a command. What it prints goes to files named after `log`."""
    arguments = [*map(str, arguments)]
    out, err = log.with_suffix(".out"), log.with_suffix(".err")
    with Path(os.devnull).open() as stdin, out.open("w") as stdout, err.open("w") as stderr:
        if is_fresh or options or prefix or not CAN_FORK or (env and _changes_python(env)):
            command = [*prefix, sys.executable, "-m", "livetomo", *arguments]
            process = subprocess.Popen(
                command, env=env, **{"stdout": stdout, "stderr": stderr} | options
            )
        else:
            start_server()
            streams = [each.fileno() for each in (stdin, stdout, stderr)]
            process = forking.Forked(arguments, streams, env=env)
    process.output, process.errors = out.read_text, err.read_text
    return process
