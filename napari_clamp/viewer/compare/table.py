"""The metrics and times of every run. A column sorts by its numbers, not by their text."""

import html
import math
import textwrap
from collections.abc import Callable, Sequence

from qtpy.QtCore import QModelIndex, QSortFilterProxyModel, Qt
from qtpy.QtGui import QStandardItem, QStandardItemModel
from qtpy.QtWidgets import QAbstractItemView, QHeaderView, QTableView, QWidget

from napari_clamp.analysis import METRICS
from napari_clamp.pipeline.comparison import table
from napari_clamp.viewer.compare.convergence import swatch
from napari_clamp.viewer.compare.maps import color_of
from napari_clamp.viewer.compare.tiles import Placed, Run
from napari_clamp.viewer.panels.messages import AMBER, Banner
from napari_clamp.viewer.widgets import button, column, label, row

VALUE = Qt.ItemDataRole.UserRole
LETTERS_A_NAME, LETTERS_A_HEADING = 24, 9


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
        self._header: list[str] = []
        self._model = QStandardItemModel(self)
        self._sorted = _ByValue(self)
        self._sorted.setSourceModel(self._model)
        self.view = QTableView()
        self.view.setModel(self._sorted)
        self.view.setStyleSheet("* { font-size: 8pt } QHeaderView::section { padding: 1px 3px }")
        self.view.setEditTriggers(QAbstractItemView.EditTrigger.NoEditTriggers)
        self.view.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
        self.view.setHorizontalScrollMode(QAbstractItemView.ScrollMode.ScrollPerPixel)
        self.view.setCornerButtonEnabled(False)
        self.view.horizontalHeader().setSortIndicator(-1, Qt.SortOrder.AscendingOrder)
        self.view.setSortingEnabled(True)
        for header in (self.view.horizontalHeader(), self.view.verticalHeader()):
            header.setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        self.notes = Banner(AMBER, 4)
        self.remove = button("Remove", "Take the selected runs out of the comparison.", lambda: remove(self._selected()))
        self.view.selectionModel().selectionChanged.connect(self._enable)
        hint = label("Click a heading to sort. The best of each metric is bold.")
        hint.setStyleSheet("font-size: 8pt")
        column(self.view, self.notes, row(hint, self.remove, stretch=0), parent=self, margin=2)

    def show_tiles(self, placed: Sequence[Placed]) -> None:
        entries = [one.tile.entry for one in placed if one.tile.entry is not None]
        self._runs = [one.tile.run for one in placed if one.tile.entry is not None]
        header, rows = table(entries)
        # The times come forward, as the last columns are out of sight in a narrow dock.
        order = [1, 2, len(header) - 1, *range(3, len(header) - 1)] if entries else []
        column, direction = self._sorted.sortColumn(), self._sorted.sortOrder()
        sorted_by = self._header[column] if 0 <= column < len(self._header) else None
        self._header = [header[index] for index in order]
        self._model.clear()
        for place, index in enumerate(order):
            self._fill_column(place, header[index], [float(values[index]) for values in rows])
        for index, entry in enumerate(entries):
            # As the row's heading, the name stays in sight while the numbers scroll.
            name = QStandardItem(swatch(color_of(placed, index)), textwrap.fill(entry.label, LETTERS_A_NAME))
            name.setToolTip("".join(f"<p>{html.escape(line)}</p>" for line in (entry.label, *entry.result.notes)))
            self._model.setVerticalHeaderItem(index, name)
        self.view.sortByColumn(self._header.index(sorted_by) if sorted_by in self._header else -1, direction)
        self._show_notes()
        self._enable()

    def _fill_column(self, place: int, heading: str, values: list[float]) -> None:
        metric = next((metric for metric in METRICS.values() if heading.startswith(metric.label)), None)
        title = QStandardItem(textwrap.fill(heading, LETTERS_A_HEADING, break_long_words=False))
        best = None
        if metric is not None:
            title.setToolTip(f"{'Higher' if metric.higher_is_better else 'Lower'} is better.")
            known = [value for value in values if not math.isnan(value)]
            best = (max if metric.higher_is_better else min)(known) if len(set(known)) > 1 else None
        self._model.setHorizontalHeaderItem(place, title)
        for index, value in enumerate(values):
            cell = QStandardItem(_as_text(value, metric is not None and metric.unit == "dB"))
            cell.setData(value, VALUE)
            cell.setTextAlignment(Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)
            if value == best:
                font = self.view.font()
                font.setBold(True)
                cell.setFont(font)
            self._model.setItem(index, place, cell)

    def _show_notes(self) -> None:
        labels: dict[str, list[str]] = {}
        for run in self._runs:
            for note in run.result.notes:
                labels.setdefault(note, []).append(run.label)
        lines = [
            f"• {note}" if len(named) == len(self._runs) else f"• {'; '.join(named)}: {note}"
            for note, named in sorted(labels.items(), key=lambda item: len(item[1]))
        ]
        self.notes.show_text("\n".join(lines))
        self.notes.setVisible(bool(lines))

    def _selected(self) -> list[Run]:
        return [self._runs[self._sorted.mapToSource(index).row()] for index in self.view.selectionModel().selectedRows()]

    def _enable(self) -> None:
        self.remove.setEnabled(self.view.selectionModel().hasSelection())


def _as_text(value: float, decibels: bool) -> str:
    if math.isnan(value):
        return "–"
    return f"{value:.2f}" if decibels else f"{value:.0f}" if abs(value) >= 100 else f"{value:.3g}"
