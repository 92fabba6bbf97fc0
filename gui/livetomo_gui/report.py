"""A run for the lab book: PDF whose first sheet stands alone, or HTML with its pictures inside."""

import base64
import html
import time
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

from PyQt6.QtCore import QBuffer, QMarginsF, QRectF, Qt
from PyQt6.QtGui import (
    QFont,
    QPageLayout,
    QPageSize,
    QPainter,
    QPdfWriter,
    QTextDocument,
    QTransform,
)
from PyQt6.QtWidgets import QApplication

from livetomo.client.health import assess
from livetomo.core.errors import printable, writing
from livetomo.results import printing
from livetomo.results.budget import PART_NAMES
from livetomo.results.estimate import Estimate
from livetomo.runs.run_file import RunFile
from livetomo_gui.export import picture, png
from livetomo_gui.panels.catalogue import PANELS
from livetomo_gui.panels.panel import Panel
from livetomo_gui.panels.together import TogetherPanel
from livetomo_gui.scene import Scene
from livetomo_gui.series import series_of
from livetomo_gui.theme import LIGHT

_WIDTH = 1000  # of the page, in pixels
# Rows of figures, each with its share of the width. Those without data are left out.
_LAST_ROWS = (
    {"apparatus": 1},
    {"final": 1},
    {"density": 4, "model": 4, "spectrum": 3, "paths": 3},
    {"drift": 4, "raw": 3, "checks": 3, "budget": 3},
)
_ROWS: dict[str, tuple[dict[str, int], ...]] = {
    "curves": ({"tube": 1}, {"convergence": 1, "precision": 1, "state": 1}),
    "sweep": ({"sweep": 1},),
    "fitted sweep": ({"curve": 1}, {"sweep": 1}),
    "gate": ({"gate": 1},),
    "swept gate": ({"sweep": 1}, {"gate": 1}),
    "register": ({"state": 3, "bars": 2}, {"raw": 1}, {"convergence": 1, "precision": 1}),
    "matrix": ({"state": 3, "bars": 2}, {"convergence": 1, "precision": 1}),
}
_USUAL_ROWS = ({"convergence": 1, "precision": 1, "state": 1},)
_FIGURE_HEIGHT, _MATRIX_HEIGHT = 220, 300
_TABLE_ROWS = 6
_TABLE_COLUMNS = 6
_TABLE_LABELS = 4
_PDF_LINES = 90  # of the config or of the notes, on the first sheet
_COMPARED_AT_ONCE = 6  # as many as there are hues
_STYLE = f"""
body {{ font-family: sans-serif; font-size: 13px; color: {LIGHT.ink}; }}
body {{ max-width: {_WIDTH + 20}px; margin: auto; }}
h1 {{ font-size: 20px; margin: 0; }} h2 {{ font-size: 14px; margin: 10px 0 2px 0; }}
p {{ margin: 3px 0; }} th {{ text-align: left; }}
td, th {{ padding-right: 22px; vertical-align: top; }}
pre {{ font-size: 10px; white-space: pre-wrap; margin: 0; }} .alarm {{ color: #b03400; }}
"""


def write_report(run: RunFile, scene: Scene, path: Path) -> None:
    if path.suffix.lower() == ".pdf":
        content = _pdf(_page(run, scene, _PDF_LINES), _appendix(run, scene))
    else:
        content = _page(run, scene, None).encode(errors="backslashreplace")
    with writing(path):
        path.write_bytes(content)


def _text(text: str) -> str:
    return html.escape(printable(text))


def _page(run: RunFile, scene: Scene, most_lines: int | None) -> str:
    status = scene.status
    estimate = scene.status.estimate
    label = scene.label
    name = _text(Path(status.folder).name) + (" (simulated)" if estimate.simulated else "")
    (_, first), *applied = run.sources()
    about = f"Begun {run.created} with config {first.name}, by livetomo {run.versions['livetomo']}."
    about += "".join(f" {source.name} was applied at {_clock(when)}." for when, source in applied)
    remarks = printing.remarks(estimate)
    if status.phase != "finished":
        remarks = [assess(status).advice or "The run is still going.", *remarks]
    notes = _notes(scene)
    config = _config_lines(run, is_short=most_lines is not None)
    parts = [
        f"<h1>{name}</h1><p>{_text(about)}</p>",
        *(
            [f'<p class="alarm">{_text(line)}</p>' for line in printing.alarms(estimate)]
            or ["<p>There is no alarm.</p>"]
        ),
        *_tables(estimate, is_short=most_lines is not None),
        _budget(scene),
        *(f'<p class="alarm">{_text(line)}</p>' for line in remarks),
        f"<h2>Figures{f' for {_text(label)}' if label else ''}</h2>" if estimate.records else "",
        *(_row(row, scene) for row in _rows(scene) if estimate.records),
        *_comparisons(scene, slice(1 if most_lines else None)),
        *(() if most_lines else (*_other_labels(scene), *_outputs(estimate))),
        _listing("Notes", notes, most_lines) if notes else "",
        _listing("Config", config, most_lines),
    ]
    return _document(name, parts)


def _document(title: str, parts: Iterable[str]) -> str:
    head = f'<meta charset="utf-8"><title>{title}</title><style>{_STYLE}</style>'
    return f"<!DOCTYPE html><html><head>{head}</head><body>{''.join(parts)}</body></html>"


def _appendix(run: RunFile, scene: Scene) -> str:
    """Return what has no room on the first sheet, if there is any such thing."""
    estimate = scene.status.estimate
    notes = _notes(scene)
    parts = [
        *_comparisons(scene, slice(1, None)),
        *(_other_labels(scene) if estimate.sweep else ()),
    ]
    is_cut = len(estimate.labels) >= _TABLE_LABELS or len(estimate.observables) > _TABLE_COLUMNS
    if estimate.process:
        parts += _outputs(estimate)
    elif is_cut or any(part.sweep for part in (estimate, *estimate.labels.values())):
        parts += _tables(estimate, is_short=False)
    for title, lines in (("Notes", notes), ("Config", _config_lines(run, is_short=True))):
        parts += [_listing(title, lines, None)] if len(lines) > _PDF_LINES else []
    return _document("", parts) if parts else ""


def _other_labels(scene: Scene) -> Iterator[str]:
    """Give the first row of figures for each. A gate's is the same for all."""
    for label, part in scene.status.estimate.labels.items():
        if label != scene.label and part.records and not scene.status.estimate.process:
            own = replace(scene, label=label)
            yield f"<h2>Figures for {_text(label)}</h2>{_row(_rows(own)[0], own)}"


def _outputs(estimate: Estimate) -> Iterable[str]:
    """What a gate made of each input."""
    return _tables(replace(estimate, process=None), is_short=False) if estimate.process else ()


def _clock(seconds: float) -> str:
    return time.strftime("%Y-%m-%d %H:%M:%S", time.localtime(seconds))


def _notes(scene: Scene) -> list[str]:
    return [f"{_clock(when)}  {text}" for when, text in scene.status.details.get("notes", [])]


def _config_lines(run: RunFile, *, is_short: bool) -> list[str]:
    lines = run.source.text.splitlines()
    return [line for line in lines if not is_short or line.strip()[:1] not in ("", "#")]


def _tables(estimate: Estimate, *, is_short: bool) -> Iterator[str]:
    """One sheet has room for a row of each label, and says which observables it leaves out."""
    sections = printing.sections(estimate)
    points = len(estimate.sweep.records) if estimate.sweep else 0
    tables = printing.tables(estimate, _TABLE_ROWS if is_short else max(points, _TABLE_ROWS))
    if is_short and len(tables) > _TABLE_LABELS and not points:
        rows = [[title, *printing.rows(part, 1)[1][1:]] for title, part in sections]
        tables = [(f"At {estimate.describe_time()}", [["label", *estimate.observables], *rows])]
    for title, rows in tables:
        firsts = range(1, len(rows[0]), _TABLE_COLUMNS)
        yield f"<h2>{_text(title)}</h2>"
        for first in firsts[:1] if is_short else firsts:
            yield printing.html_table([[r[0], *r[first : first + _TABLE_COLUMNS]] for r in rows])
    if is_short and (more := len(tables[0][1][0]) - 1 - _TABLE_COLUMNS) > 0:
        yield f"<p>{more} more of the observables follow.</p>"


def _budget(scene: Scene) -> str:
    if not (budget := scene.budget()):
        return ""
    rows = [
        [name, *(f"{part:.2g}" for part in (sum(parts), *parts))] for name, parts in budget.items()
    ]
    whose = f" for {scene.label}" if scene.label and not scene.status.estimate.process else ""
    where = scene.when(scene.cursor)
    if scene.curve and not scene.status.estimate.process:
        where = " of the curve"
    elif sweep := scene.along_sweep.estimate.sweep:
        where = f" at {printing.point_name(sweep, scene.along_sweep.point_index)}"
    table = printing.html_table([["", "half-width", *PART_NAMES], *rows])
    return f"<h2>Error budget{_text(whose + where)}</h2>{table}"


def _listing(title: str, lines: list[str], most: int | None) -> str:
    if most and len(lines) > most:
        lines = [
            *lines[:most],
            f"... and {len(lines) - most} more lines, which follow.",
        ]
    half = (len(lines) + 1) // 2
    columns = (
        "\n".join(_text(line.expandtabs()) for line in part)
        for part in (lines[:half], lines[half:])
    )
    cells = "".join(f'<td width="50%"><pre>{column}</pre></td>' for column in columns)
    return f'<h2>{title}</h2><table width="100%"><tr>{cells}</tr></table>'


def _rows(scene: Scene) -> list[dict[str, int]]:
    rows = [*_ROWS.get(scene.subject, _USUAL_ROWS), *_LAST_ROWS]
    is_mixture = scene.subject in ("sweep", "fitted sweep", "gate", "swept gate")
    left_out = {"drift"} if is_mixture else set()
    shown = []
    for row in rows:
        shown.append({key: share for key, share in row.items() if key not in left_out})
        left_out |= set(row)
    return shown


def _row(shares: dict[str, int], scene: Scene) -> str:
    panels = {key: PANELS[key]() for key in shares}
    for panel in panels.values():
        panel.present(scene, LIGHT)
    shown = {key: share for key, share in shares.items() if panels[key].has_data}
    height = (
        _MATRIX_HEIGHT
        if shown.keys() & {"gate", "bars", "density", "curve", "final"} or set(shown) == {"raw"}
        else _FIGURE_HEIGHT
    )
    unit = _WIDTH / max(sum(shown.values()), 1)
    figures = (
        _figure(panels[key], round(unit * share), scene, height) for key, share in shown.items()
    )
    cells = "".join(f'<td style="padding: 0">{figure}</td>' for figure in figures)
    return f'<table cellspacing="0"><tr>{cells}</tr></table>'


def _comparisons(scene: Scene, plots: slice) -> Iterator[str]:
    """Give some of the plots that hold every label and epoch, a few in each."""
    series = series_of([(scene.status, scene.history)])
    if len(series) > 1 and (firsts := range(0, len(series), _COMPARED_AT_ONCE)[plots]):
        yield "<h2>Labels and epochs</h2>"
        for first in firsts:
            panel = TogetherPanel()
            panel.series = series[first : first + _COMPARED_AT_ONCE]
            yield f"<p>{_figure(panel, _WIDTH, scene)}</p>"


def _figure(panel: Panel, width: int, scene: Scene, height: int = _FIGURE_HEIGHT) -> str:
    panel.setAttribute(Qt.WidgetAttribute.WA_DontShowOnScreen)
    panel.resize(width, height)
    panel.show()
    for _ in range(2):  # the axes settle only once they have been painted
        panel.present(scene, LIGHT)
        QApplication.processEvents()
        image = picture(panel)
    panel.hide()
    panel.deleteLater()
    source = f"data:image/png;base64,{base64.b64encode(png(image)).decode()}"
    return f'<img alt="{panel.title}" width="{width}" height="{height}" src="{source}">'


def _laid_out(page: str) -> QTextDocument:
    document = QTextDocument()
    document.setDefaultFont(QFont(QApplication.font().family()))
    document.setHtml(page)
    document.setTextWidth(_WIDTH + 20)
    return document


def _pdf(page: str, appendix: str) -> bytes:
    """The page is shrunk until it fits one sheet. The appendix takes as many as it needs."""
    buffer = QBuffer()
    buffer.open(QBuffer.OpenModeFlag.WriteOnly)
    writer = QPdfWriter(buffer)
    writer.setPageSize(QPageSize(QPageSize.PageSizeId.A4))
    writer.setPageMargins(QMarginsF(12, 12, 12, 12), QPageLayout.Unit.Millimeter)
    writer.setResolution(300)
    painter = QPainter(writer)
    document = _laid_out(page)
    painter.setRenderHint(QPainter.RenderHint.LosslessImageRendering)
    size = document.size()
    scale = min(writer.width() / size.width(), writer.height() / size.height())
    painter.scale(scale, scale)
    document.drawContents(painter)
    document = _laid_out(appendix)
    scale = writer.width() / (_WIDTH + 20)
    sheet = QRectF(0, 0, _WIDTH + 20, writer.height() / scale)
    document.setPageSize(sheet.size())
    for number in range(document.pageCount() if appendix else 0):
        writer.newPage()
        top = number * sheet.height()
        painter.setTransform(QTransform.fromScale(scale, scale).translate(0, -top))
        document.drawContents(painter, sheet.translated(0, top))
    painter.end()
    return buffer.data().data()
