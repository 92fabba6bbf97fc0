"""A run on one page, for the lab book: PDF, or HTML with its pictures inside."""

import base64
import html
import time
from collections.abc import Iterator
from pathlib import Path

from PyQt6.QtCore import QBuffer, QMarginsF, Qt
from PyQt6.QtGui import QFont, QPageLayout, QPageSize, QPainter, QPdfWriter, QTextDocument
from PyQt6.QtWidgets import QApplication

from livetomo.engine.health import assess
from livetomo.errors import printable, writing
from livetomo.estimation import printing
from livetomo.estimation.estimate import Estimate
from livetomo.runs.run_file import RunFile
from livetomo_gui.export import picture, png
from livetomo_gui.panels.checks import ChecksPanel
from livetomo_gui.panels.convergence import ConvergencePanel, PrecisionPanel
from livetomo_gui.panels.drift import DriftPanel
from livetomo_gui.panels.gate import GatePanel
from livetomo_gui.panels.panel import Panel
from livetomo_gui.panels.state import StatePanel
from livetomo_gui.panels.sweep import SweepPanel
from livetomo_gui.panels.tube import TubePanel
from livetomo_gui.scene import Scene
from livetomo_gui.theme import LIGHT

_WIDTH = 1000  # of the page, in pixels
_ROWS: tuple[tuple[tuple[type[Panel], int], ...], ...] = (
    ((TubePanel, 1000),),
    ((ConvergencePanel, 340), (PrecisionPanel, 320), (StatePanel, 320)),
    ((DriftPanel, 600), (ChecksPanel, 380)),
)
_OWN_ROWS: dict[str, tuple[tuple[tuple[type[Panel], int], ...], ...]] = {
    "sweep": (((SweepPanel, 1000),), ((ChecksPanel, 380),)),
    "gate": (((GatePanel, 1000),), ((ChecksPanel, 380),)),
}
_FIGURE_HEIGHT = 220
_TABLE_ROWS, _TABLE_COLUMNS, _TABLE_LABELS = 6, 6, 4
_PDF_LINES = 90  # of the config or of the notes
_STYLE = f"""
body {{ font-family: sans-serif; font-size: 13px; color: {LIGHT.ink}; }}
body {{ max-width: {_WIDTH + 20}px; margin: auto; }}
h1 {{ font-size: 20px; margin: 0; }} h2 {{ font-size: 14px; margin: 10px 0 2px 0; }}
p {{ margin: 3px 0; }} th {{ text-align: left; }}
td, th {{ padding-right: 22px; vertical-align: top; }}
pre {{ font-size: 10px; white-space: pre-wrap; margin: 0; }} .alarm {{ color: #b03400; }}
"""


def write_report(run: RunFile, scene: Scene, path: Path) -> None:
    is_pdf = path.suffix.lower() == ".pdf"
    page = _page(run, scene, _PDF_LINES if is_pdf else None)
    with writing(path):
        path.write_bytes(_pdf(page) if is_pdf else page.encode(errors="backslashreplace"))


def _text(text: str) -> str:
    return html.escape(printable(text))


def _page(run: RunFile, scene: Scene, most_lines: int | None) -> str:
    status, estimate, label = scene.status, scene.status.estimate, scene.label
    name = _text(Path(status.folder).name) + " (simulated)" * estimate.simulated
    about = (
        f"Begun {run.created} with config {run.source.name}, by livetomo "
        f"{run.versions['livetomo']}."
    )
    remarks = printing.remarks(estimate)
    if status.phase != "finished":
        remarks = [assess(status).advice or "The run is still going.", *remarks]
    notes = [
        f"{time.strftime('%Y-%m-%d %H:%M:%S', time.localtime(when))}  {text}"
        for when, text in status.details.get("notes", [])
    ]
    config = [
        line
        for line in run.source.text.splitlines()
        if most_lines is None or line.strip()[:1] not in ("", "#")
    ]
    parts = [
        f"<h1>{name}</h1><p>{_text(about)}</p>",
        *(
            [f'<p class="alarm">{_text(line)}</p>' for line in printing.alarms(estimate)]
            or ["<p>There is no alarm.</p>"]
        ),
        *_tables(estimate, is_short=most_lines is not None),
        *(f'<p class="alarm">{_text(line)}</p>' for line in remarks),
        f"<h2>Figures{f' for {_text(label)}' if label else ''}</h2>" if estimate.records else "",
        *(_row(row, scene) for row in _OWN_ROWS.get(scene.subject, _ROWS) if estimate.records),
        _listing("Notes", notes, most_lines) if notes else "",
        _listing("Config", config, most_lines),
    ]
    head = f'<meta charset="utf-8"><title>{name}</title><style>{_STYLE}</style>'
    return f"<!DOCTYPE html><html><head>{head}</head><body>{''.join(parts)}</body></html>"


def _tables(estimate: Estimate, *, is_short: bool) -> Iterator[str]:
    """One sheet has room for a row of each label, and says which observables it leaves out."""
    sections = printing.sections(estimate)
    points = len(estimate.sweep.records) if estimate.sweep else 0
    tables = printing.tables(estimate, _TABLE_ROWS if is_short else max(points, _TABLE_ROWS))
    if is_short and len(tables) > _TABLE_LABELS and not points:
        rows = [[title, *printing.rows(part, 1)[1][1:]] for title, part in sections]
        tables = [(f"At {estimate.describe_time()}", [["label", *estimate.observables], *rows])]
    firsts = range(1, len(tables[0][1][0]), _TABLE_COLUMNS)
    for title, rows in tables:
        yield f"<h2>{_text(title)}</h2>"
        for first in firsts[:1] if is_short else firsts:
            yield printing.html_table([[r[0], *r[first : first + _TABLE_COLUMNS]] for r in rows])
    if is_short and len(firsts) > 1:
        more = len(estimate.observables) - _TABLE_COLUMNS
        yield f"<p>The HTML report has {more} more of the observables.</p>"


def _listing(title: str, lines: list[str], most: int | None) -> str:
    if most and len(lines) > most:
        lines = [
            *lines[:most],
            f"... and {len(lines) - most} more lines, which the HTML report has.",
        ]
    half = (len(lines) + 1) // 2
    columns = (
        "\n".join(_text(line.expandtabs()) for line in part)
        for part in (lines[:half], lines[half:])
    )
    cells = "".join(f'<td width="50%"><pre>{column}</pre></td>' for column in columns)
    return f'<h2>{title}</h2><table width="100%"><tr>{cells}</tr></table>'


def _row(panels: tuple[tuple[type[Panel], int], ...], scene: Scene) -> str:
    cells = "".join(f'<td style="padding: 0">{_figure(*panel, scene)}</td>' for panel in panels)
    return f'<table cellspacing="0"><tr>{cells}</tr></table>'


def _figure(kind: type[Panel], width: int, scene: Scene) -> str:
    panel = kind()
    panel.setAttribute(Qt.WidgetAttribute.WA_DontShowOnScreen)
    panel.resize(width, _FIGURE_HEIGHT)
    panel.show()
    for _ in range(2):  # the axes settle only once they have been painted
        panel.present(scene, LIGHT)
        QApplication.processEvents()
        image = picture(panel)
    panel.hide()
    panel.deleteLater()
    source = f"data:image/png;base64,{base64.b64encode(png(image)).decode()}"
    return f'<img alt="{panel.title}" width="{width}" height="{_FIGURE_HEIGHT}" src="{source}">'


def _pdf(page: str) -> bytes:
    """Lay the page out at its own width, and shrink it until it fits one sheet."""
    document, buffer = QTextDocument(), QBuffer()
    document.setDefaultFont(QFont(QApplication.font().family()))
    document.setHtml(page)
    document.setTextWidth(_WIDTH + 20)
    buffer.open(QBuffer.OpenModeFlag.WriteOnly)
    writer = QPdfWriter(buffer)
    writer.setPageSize(QPageSize(QPageSize.PageSizeId.A4))
    writer.setPageMargins(QMarginsF(12, 12, 12, 12), QPageLayout.Unit.Millimeter)
    writer.setResolution(300)
    painter, size = QPainter(writer), document.size()
    painter.setRenderHint(QPainter.RenderHint.LosslessImageRendering)
    scale = min(writer.width() / size.width(), writer.height() / size.height())
    painter.scale(scale, scale)
    document.drawContents(painter)
    painter.end()
    return buffer.data().data()
