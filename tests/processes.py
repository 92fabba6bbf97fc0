"""livetomo commands as real processes, forked from one that has loaded livetomo already.

A fresh interpreter takes two seconds to import and to load its kernels, and the tests start
hundreds. Those that give options to `Popen`, and all on Windows, still get a fresh one.
"""

import multiprocessing
import os
import signal
import subprocess
import sys
from pathlib import Path

if os.name != "nt":
    FORKS = multiprocessing.get_context("forkserver")
    FORKS.set_forkserver_preload(["tests.preloaded"])


def _command(arguments, folder, environment, out, err):
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    for descriptor, path in ((1, out), (2, err)):
        os.dup2(os.open(path, os.O_WRONLY | os.O_APPEND), descriptor)
    signal.signal(signal.SIGINT, signal.default_int_handler)
    sys.argv = ["livetomo", *arguments]
    from livetomo.cli.app import main

    main()


class Forked:
    """As much of `Popen` as the tests need."""

    def __init__(self, arguments, out, err):
        given = arguments, Path.cwd(), dict(os.environ), out, err
        self._process = FORKS.Process(target=_command, args=given)
        self._process.start()
        self.pid = self._process.pid

    def poll(self):
        return self._process.exitcode

    def wait(self, timeout=None):
        self._process.join(timeout)
        if self.poll() is None:
            raise subprocess.TimeoutExpired("livetomo", timeout)
        return self.poll()

    def send_signal(self, number):
        if self.poll() is None:
            os.kill(self.pid, number)

    def kill(self):
        self.send_signal(signal.SIGKILL)


def start(arguments, log, prefix=(), **options):
    """Start a command. What it prints goes to files named after `log`."""
    arguments = [*map(str, arguments)]
    out, err = log.with_suffix(".out"), log.with_suffix(".err")
    with out.open("w") as stdout, err.open("w") as stderr:
        if options or prefix or os.name == "nt":
            command = [*prefix, sys.executable, "-m", "livetomo", *arguments]
            process = subprocess.Popen(command, **{"stdout": stdout, "stderr": stderr} | options)
        else:
            process = Forked(arguments, out, err)
    process.output, process.errors = out.read_text, err.read_text
    return process
