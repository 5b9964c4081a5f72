"""The metrics and times of every run. A column sorts by its numbers, not by their text."""

import html
import math
from collections.abc import Callable, Sequence

from qtpy.QtCore import QModelIndex, QSortFilterProxyModel, Qt
from qtpy.QtGui import QFont, QFontMetrics, QStandardItem, QStandardItemModel
from qtpy.QtWidgets import QAbstractItemView, QHeaderView, QTableView, QWidget

from napari_clamp.analysis import METRICS
from napari_clamp.viewer.docks.compare.convergence import swatch
from napari_clamp.viewer.docks.compare.layout import wrapped
from napari_clamp.viewer.docks.compare.map_pages import color_of
from napari_clamp.viewer.docks.compare.tiles import Placed, Run
from napari_clamp.viewer.docks.wording import with_controls
from napari_clamp.viewer.plots.theme import TEXT_POINTS
from napari_clamp.viewer.qt.banner import AMBER, Banner
from napari_clamp.viewer.qt.widgets import SMALL, button, column, label, row

VALUE = Qt.ItemDataRole.UserRole
LETTERS_A_NAME = 15
CELL_PADDING = 8
DECIMALS = {"psnr": 2, "held_out_score": 4}
TABLE_STYLE = (
    f"* {{ font-size: {TEXT_POINTS}pt }} QHeaderView::section {{ padding: 1px }} QTableView::item {{ padding: 0 }}"
)
# Short, and with the time before the last few, as a narrow dock cannot show them all.
HEADINGS = {
    "q": "q",
    "held_out_score": "Held-out\nscore",
    "psnr": "PSNR\ndB",
    "nrmse": "NRMSE",
    "distance": "Dist.\n{}",
    "false_positive_rate": "False\npos.",
    "surface_found": "Found",
    "depth_error": "Depth\n{}",
    "seconds": "Time\ns",
    "iterations": "Iter.",
    "speckle_contrast": "Speckle\ncontrast",
    "misfit": "Misfit",
}


class _ByValue(QSortFilterProxyModel):
    """An undefined figure comes last, whichever way the column is sorted."""

    def lessThan(self, left: QModelIndex, right: QModelIndex) -> bool:  # type: ignore[override]
        ours, theirs = left.data(VALUE), right.data(VALUE)
        if math.isnan(ours) != math.isnan(theirs):
            return math.isnan(theirs) == (self.sortOrder() == Qt.SortOrder.AscendingOrder)
        return ours < theirs


class TablePage(QWidget):
    def __init__(self, remove: Callable[[list[Run]], None]) -> None:
        super().__init__()
        self._runs: list[Run] = []
        self.keys: list[str] = []  # of the columns
        self._model = QStandardItemModel()
        self._sorted = _ByValue(self)
        self._sorted.setSourceModel(self._model)
        self.view = QTableView()
        self.view.setModel(self._sorted)
        self.view.setStyleSheet(TABLE_STYLE)
        self.view.setEditTriggers(QAbstractItemView.EditTrigger.NoEditTriggers)
        self.view.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
        self.view.setHorizontalScrollMode(QAbstractItemView.ScrollMode.ScrollPerPixel)
        self.view.setCornerButtonEnabled(False)
        self.view.horizontalHeader().setSortIndicator(-1, Qt.SortOrder.AscendingOrder)
        self.view.setSortingEnabled(True)
        self.view.horizontalHeader().setMinimumSectionSize(10)
        self.view.verticalHeader().setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        self.notes = Banner(AMBER, 4)
        self.remove = button(
            "Remove", "Take the selected runs out of the comparison.", lambda: remove(self._selected())
        )
        self.view.selectionModel().selectionChanged.connect(self._enable)
        hint = label("Click a heading to sort; hover for its name. Bold is best.", style=SMALL)
        column(self.view, self.notes, row(hint, self.remove, stretch=0), parent=self, margin=2)

    def show_tiles(self, placed: Sequence[Placed]) -> None:
        entries = [one.tile.entry for one in placed if one.tile.entry is not None]
        self._runs = [one.tile.run for one in placed if one.tile.entry is not None]
        place, direction = self._sorted.sortColumn(), self._sorted.sortOrder()
        sorted_by = self.keys[place] if 0 <= place < len(self.keys) else None
        figures = [
            {"q": result.settings.q, **metrics, "seconds": result.seconds, "iterations": len(result.history)}
            for _, result, metrics in entries
        ]
        units = " or ".join(sorted({entry.result.geometry.unit for entry in entries}))
        self.keys = [key for key in HEADINGS if any(key in known for known in figures)]
        model = QStandardItemModel(len(entries), len(self.keys))
        for place, key in enumerate(self.keys):
            self._fill_column(model, place, [known.get(key, math.nan) for known in figures], units)
        for index, entry in enumerate(entries):
            # As the row's heading, the name stays in sight while the numbers scroll.
            words = entry.label.replace(f", q = {entry.result.settings.q:g}", "")
            name = QStandardItem(swatch(color_of(placed, index)), wrapped(words, LETTERS_A_NAME))
            notes = map(with_controls, entry.result.messages)
            name.setToolTip("".join(f"<p>{html.escape(line)}</p>" for line in (entry.label, *notes)))
            model.setVerticalHeaderItem(index, name)
        self._sorted.setSourceModel(model)
        self._model = model
        self.view.sortByColumn(self.keys.index(sorted_by) if sorted_by in self.keys else -1, direction)
        self._fit_columns()
        self._show_notes()
        self._enable()

    def _fill_column(self, model: QStandardItemModel, place: int, values: list[float], units: str) -> None:
        key = self.keys[place]
        metric, best = METRICS.get(key), None
        if metric is not None and metric.unit == "length" and units == "m":
            values, units = [1000 * value for value in values], "mm"
        title = QStandardItem(HEADINGS[key].format(units))
        if metric is not None:
            title.setToolTip(f"{metric.heading(units)}. {'Higher' if metric.higher_is_better else 'Lower'} is better.")
            known = [value for value in values if not math.isnan(value)]
            best = (max if metric.higher_is_better else min)(known) if len(set(known)) > 1 else None
        model.setHorizontalHeaderItem(place, title)
        for index, value in enumerate(values):
            cell = QStandardItem(_as_text(key, value))
            cell.setData(float(value), VALUE)
            cell.setTextAlignment(Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)
            if value == best:
                cell.setFont(_font(bold=True))
            model.setItem(index, place, cell)

    def _fit_columns(self) -> None:
        """Tighter than Qt would, which leaves room for a sorting arrow in each."""
        model, sizes = self._model, QFontMetrics(_font(bold=True))
        for place in range(model.columnCount()):
            cells = [model.item(index, place).text() for index in range(model.rowCount())]
            widest = max(map(sizes.horizontalAdvance, cells)) + CELL_PADDING
            heading = max(
                map(QFontMetrics(_font()).horizontalAdvance, model.horizontalHeaderItem(place).text().split("\n"))
            )
            self.view.setColumnWidth(place, max(widest, heading + CELL_PADDING - 2))

    def _show_notes(self) -> None:
        labels: dict[str, list[str]] = {}
        for run in self._runs:
            for note in map(with_controls, run.result.messages):
                labels.setdefault(note, []).append(run.label)
        lines = [
            f"• {note}" if len(named) == len(self._runs) else f"• {'; '.join(named)}: {note}"
            for note, named in sorted(labels.items(), key=lambda item: len(item[1]))
        ]
        if len({run.result.settings.hold_out for run in self._runs} - {0}) > 1:
            lines.insert(0, "• These runs held out different looks, so their held-out scores cannot be compared.")
        self.notes.show_text("\n".join(lines))

    def _selected(self) -> list[Run]:
        return [
            self._runs[self._sorted.mapToSource(index).row()] for index in self.view.selectionModel().selectedRows()
        ]

    def _enable(self) -> None:
        self.remove.setEnabled(self.view.selectionModel().hasSelection())


def _font(bold: bool = False) -> QFont:
    font = QFont()
    font.setPointSize(TEXT_POINTS)
    font.setBold(bold)
    return font


def _as_text(key: str, value: float) -> str:
    if math.isnan(value):
        return "–"
    if key in ("q", "iterations"):
        return f"{value:g}"
    decimals = DECIMALS.get(key, 3 - sum(abs(value) > step for step in (1, 10, 100)))
    return f"{value:.{decimals if key != 'seconds' else min(decimals, 2)}f}"
