"""What the parent of the tests' processes loads once; see processes.py."""

import livetomo
import livetomo.calibration.calibrate
import livetomo.cli.app
import livetomo.cli.terminal
import livetomo.engine.engine
import livetomo.files.full_fit
from livetomo.engine.analysis import warm_up

warm_up(livetomo.load_config("heterodyne"))
