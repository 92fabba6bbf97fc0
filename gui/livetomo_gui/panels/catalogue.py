"""Every plot of a run, by its key."""

from livetomo_gui.panels.apparatus import ApparatusPanel
from livetomo_gui.panels.bars import BarsPanel
from livetomo_gui.panels.budget import BudgetPanel
from livetomo_gui.panels.checks import ChecksPanel
from livetomo_gui.panels.compared import ModelPanel, SpectrumPanel
from livetomo_gui.panels.convergence import ConvergencePanel, PrecisionPanel
from livetomo_gui.panels.curve import CurvePanel
from livetomo_gui.panels.density import DensityPanel
from livetomo_gui.panels.drift import DriftPanel
from livetomo_gui.panels.final import FinalPanel
from livetomo_gui.panels.gate import GatePanel
from livetomo_gui.panels.panel import Panel
from livetomo_gui.panels.paths import PathsPanel
from livetomo_gui.panels.raw import RawPanel
from livetomo_gui.panels.state import StatePanel
from livetomo_gui.panels.sweep import SweepPanel
from livetomo_gui.panels.tube import TubePanel

PANELS: dict[str, type[Panel]] = {
    kind.key: kind
    for kind in (
        TubePanel,
        CurvePanel,
        SweepPanel,
        GatePanel,
        StatePanel,
        BarsPanel,
        ConvergencePanel,
        PrecisionPanel,
        BudgetPanel,
        DriftPanel,
        ApparatusPanel,
        DensityPanel,
        ModelPanel,
        SpectrumPanel,
        PathsPanel,
        FinalPanel,
        RawPanel,
        ChecksPanel,
    )
}
