"""A widget's place among napari's docks, and its end."""

import threading
from collections.abc import Callable

from qtpy.QtCore import QEvent, QObject, QSize
from qtpy.QtWidgets import QDockWidget, QMainWindow, QSizePolicy, QWidget

from napari_clamp.viewer.qt.widgets import one_shot


class StopFlag(threading.Event):
    """A `should_stop` for a job that Python waits for on quitting, as it would abort under one still in torch."""

    def __call__(self) -> bool:
        return self.is_set() or not threading.main_thread().is_alive()


def bring_forward(widget: QWidget) -> None:
    if isinstance(holder := widget.parentWidget(), QDockWidget):
        holder.show()
        holder.raise_()


def tabify(first: QWidget, second: QWidget) -> bool:
    below, above = first.parentWidget(), second.parentWidget()
    if not (isinstance(below, QDockWidget) and isinstance(above, QDockWidget)) or below.isFloating():
        return False
    if isinstance(window := below.parentWidget(), QMainWindow) and above not in window.tabifiedDockWidgets(below):
        window.tabifyDockWidget(below, above)
    return True


class Dock(QWidget):
    """What one of napari's docks holds."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self._width = width
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Expanding)
        _CloseWatcher(self, self.shut_down)

    def shut_down(self) -> None:
        """Called when its dock, or napari's window, is closed. napari tells a plugin of neither."""

    def sizeHint(self) -> QSize:
        return QSize(self._width, 600)


class _CloseWatcher(QObject):
    def __init__(self, widget: QWidget, callback: Callable[[], None]) -> None:
        super().__init__(widget)
        self._widget = widget
        self._callback = callback
        self._window: QWidget | None = None
        self._soon = one_shot(self, self._check)
        self._closing = False
        widget.installEventFilter(self)

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        kind = event.type()
        if kind == QEvent.Type.ParentChange and watched is self._widget:
            if self._widget.parent() is None:
                self._callback()
                self._widget.deleteLater()  # napari leaves it alive, with no parent, and makes a new one next time
            else:
                self._soon.start(0)  # the dock is not yet in the window
        elif watched is self._window and kind == QEvent.Type.Close:
            self._closing = True  # napari now asks, and the user may yet cancel
        elif watched is self._window and kind == QEvent.Type.Hide and self._closing:
            self._soon.start(0)
        return False

    def _check(self) -> None:
        window = self._widget
        while (parent := window.parentWidget()) is not None:
            window = parent
        if window is not self._window:
            self._window = window
            window.installEventFilter(self)
        if self._closing and not window.isVisible():  # a window that is only minimised still counts as visible
            self._callback()
