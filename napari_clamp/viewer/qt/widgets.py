"""Small Qt helpers. Whatever text they are given stays plain text."""

import html
import re
from collections.abc import Callable

from qtpy.QtCore import QEvent, QObject, Qt, QTimer
from qtpy.QtWidgets import (
    QBoxLayout,
    QFormLayout,
    QHBoxLayout,
    QLabel,
    QLayout,
    QPushButton,
    QScrollArea,
    QSizePolicy,
    QVBoxLayout,
    QWidget,
)

SPACING = 4


def breakable(text: str) -> str:
    """The text with a place to wrap inside every very long word, such as a path."""
    return re.sub(r"\S{45,}", lambda word: re.sub(r"(.{15})", "\\1\u200b", word[0]), text)


def label(text: str = "", wrap: bool = True) -> QLabel:
    widget = QLabel()
    widget.setTextFormat(Qt.TextFormat.PlainText)
    widget.setWordWrap(wrap)
    widget.setText(text)
    return widget


def line_label() -> QLabel:
    """One line that is cut short, rather than making the dock wider."""
    widget = label(wrap=False)
    widget.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
    return widget


def describe(widget: QWidget, sentence: str) -> None:
    """Say what a control does, in its tooltip and in the dock's hint line."""
    widget.setToolTip(f"<p>{html.escape(sentence)}</p>")
    widget.setStatusTip(sentence)


def button(text: str, sentence: str, action: Callable[[], object] | None = None) -> QPushButton:
    widget = QPushButton(text)
    describe(widget, sentence)
    if action is not None:
        widget.clicked.connect(lambda: action())
    return widget


def one_shot(parent: QObject, slot: Callable[[], None]) -> QTimer:
    """A timer that fires once each time it is started, and never after its parent has gone."""
    timer = QTimer(parent)
    timer.setSingleShot(True)
    timer.timeout.connect(slot)
    return timer


def row(*parts: QWidget | QLayout, stretch: int | None = None) -> QHBoxLayout:
    layout = QHBoxLayout()
    _fill(layout, parts)
    if stretch is not None:
        layout.setStretch(stretch, 1)
    return layout


def column(*parts: QWidget | QLayout, parent: QWidget | None = None, margin: int = 0) -> QVBoxLayout:
    layout = QVBoxLayout() if parent is None else QVBoxLayout(parent)
    _fill(layout, parts, margin)
    return layout


def form() -> QFormLayout:
    layout = QFormLayout()
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setVerticalSpacing(SPACING // 2)
    layout.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)
    return layout


class Fold(QWidget):
    """Rare controls, out of sight until their heading is clicked. superqt's own does not follow napari's theme."""

    def __init__(self, title: str, content: QLayout) -> None:
        super().__init__()
        self._title = title
        self._inside = QWidget()
        self._inside.setLayout(content)
        self.heading = QPushButton()
        self.heading.setCheckable(True)
        self.heading.setStyleSheet("text-align: left; background: transparent; padding: 2px")
        self.heading.toggled.connect(self._unfold)
        column(self.heading, self._inside, parent=self)
        self._soon = one_shot(self, self._scroll_into_view)
        self._unfold(False)

    def set_title(self, title: str) -> None:
        self._title = title
        self.heading.setText(f"{'▾' if self.heading.isChecked() else '▸'} {title}")

    def _unfold(self, unfolded: bool) -> None:
        self.set_title(self._title)
        self._inside.setVisible(unfolded)
        if unfolded:
            self._soon.start(50)  # once the page has grown

    def _scroll_into_view(self) -> None:
        holder = self.parentWidget()
        while holder is not None and not isinstance(holder, QScrollArea):
            holder = holder.parentWidget()
        if holder is not None:
            holder.ensureWidgetVisible(self, 0, 0)


def scrolled(content: QWidget) -> QScrollArea:
    area = QScrollArea()
    area.setWidgetResizable(True)
    area.setWidget(content)
    return area


def _fill(layout: QBoxLayout, parts: tuple[QWidget | QLayout, ...], margin: int = 0) -> None:
    layout.setContentsMargins(margin, margin, margin, margin)
    layout.setSpacing(SPACING)
    for part in parts:
        if isinstance(part, QLayout):
            layout.addLayout(part)
        else:
            layout.addWidget(part)


def on_dock_closed(widget: QWidget, callback: Callable[[], None]) -> None:
    """Call back when the widget's dock, or napari's window, is closed. napari tells a plugin of neither."""
    _CloseWatcher(widget, callback)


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
