"""The parent of the tests' processes: it loads livetomo once, and forks; see forking.py."""

import atexit
import gc
import os
import socket
import sys
import threading
from pathlib import Path

import livetomo
import livetomo.api.calibrate
import livetomo.cli.terminal
import livetomo.logger.analyser.process
import livetomo.logger.plots.process
import livetomo.logger.recorder.recorder
import livetomo.reading.full_fit
from livetomo.cli.app import main
from livetomo.config import registry
from livetomo.logger.analyser.warm_up import warm_up
from tests import forking, processes

if __name__ == "__main__":
    gc.disable()
    for preset in ("heterodyne", "iq"):
        livetomo.simulate(preset, 1)
        warm_up(livetomo.load_config(preset))
    processes.fork_children()
    gc.collect()
    gc.freeze()  # or each fork would copy every page, when it first collects
    gc.enable()
    sys.argv = ["livetomo", *forking.serve(socket.socket(fileno=int(sys.argv[1])))]
    if any(Path().glob("*.dist-info")):  # a plug-in, which `python -m livetomo` would find here
        sys.path.append(str(Path.cwd()))
        registry._entries.cache_clear()
    try:
        main()
    except SystemExit as ending:  # to take the interpreter apart would copy its pages too
        threading._shutdown()
        atexit._run_exitfuncs()
        sys.stdout.flush()
        os._exit(ending.code or 0)
