"""What the Compare and Simulate docks share: their place beside the main dock, and a way to stop their work."""

import threading
from typing import Any

from qtpy.QtWidgets import QDockWidget, QMainWindow, QMessageBox, QWidget

from napari_clamp.viewer.docks.clamp import ClampDock, find_dock
from napari_clamp.viewer.qt.widgets import one_shot

CALL_TO_ACTION = "QPushButton:enabled { background: #3566c8; color: white; font-weight: bold }"
PALE_PROGRESS = "QProgressBar::chunk { background: rgba(59, 143, 224, 110) }"


class StopFlag(threading.Event):
    """A `should_stop` for a job that Python waits for on quitting, as it would abort under one still in torch."""

    def __call__(self) -> bool:
        return self.is_set() or not threading.main_thread().is_alive()


def open_main_dock(viewer: Any) -> ClampDock | None:
    return next((dock for dock in viewer.window.dock_widgets.values() if isinstance(dock, ClampDock)), None)


def join_main_dock(viewer: Any, widget: QWidget) -> None:
    """Open the main dock, and become a tab beside it once napari has docked `widget`: stacked, neither would fit."""

    def tabify() -> None:
        if (main := open_main_dock(viewer)) is not None and _tabify(main, widget):
            bring_forward(widget)

    find_dock(viewer)
    one_shot(widget, tabify).start(0)


def main_dock_beside(viewer: Any, widget: QWidget) -> ClampDock:
    """The main dock. If the user had closed it, it comes back as a tab beside `widget`."""
    if (main := open_main_dock(viewer)) is None:
        main = find_dock(viewer)
        _tabify(widget, main)
    return main


def bring_forward(widget: QWidget) -> None:
    if isinstance(holder := widget.parentWidget(), QDockWidget):
        holder.show()
        holder.raise_()


def confirm(parent: QWidget, question: str) -> bool:
    return QMessageBox.question(parent, "Replace?", question) == QMessageBox.StandardButton.Yes


def _tabify(first: QWidget, second: QWidget) -> bool:
    below, above = first.parentWidget(), second.parentWidget()
    if not (isinstance(below, QDockWidget) and isinstance(above, QDockWidget)) or below.isFloating():
        return False
    if isinstance(window := below.parentWidget(), QMainWindow) and above not in window.tabifiedDockWidgets(below):
        window.tabifyDockWidget(below, above)
    return True
