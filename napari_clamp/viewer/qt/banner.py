"""A message on a strip of colour."""

import re

from qtpy.QtCore import QSize, Qt
from qtpy.QtGui import QResizeEvent
from qtpy.QtWidgets import QScrollArea, QSizePolicy

from napari_clamp.viewer.qt.widgets import label

RED, AMBER, BLUE, GREEN = "222, 75, 65", "227, 182, 23", "59, 143, 224", "42, 168, 118"


class Banner(QScrollArea):
    """As tall as its text, up to a few lines. After that it scrolls, so that it never pushes Reconstruct away."""

    def __init__(self, color: str, lines: int) -> None:
        super().__init__()
        self.text = ""
        self._lines = lines
        style = f"background: rgba({color}, 45); border-left: 3px solid rgb({color}); padding: 2px; font-size: 9pt"
        self._label = label(style=style)
        self._label.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self._label.setAlignment(Qt.AlignmentFlag.AlignTop)
        self.setWidget(self._label)
        self.setWidgetResizable(True)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Fixed)

    def show_text(self, text: str) -> None:
        """With no text, it is hidden."""
        self.setVisible(bool(text))
        if text != self.text:
            self.text = text
            self._label.setText(_breakable(text))
            self.updateGeometry()

    def sizeHint(self) -> QSize:
        most = self._lines * self._label.fontMetrics().lineSpacing() + 8
        return QSize(100, min(self._label.heightForWidth(self.width() - 4) + 4, most))

    def minimumSizeHint(self) -> QSize:
        return self.sizeHint()

    def resizeEvent(self, event: QResizeEvent) -> None:
        super().resizeEvent(event)
        self.updateGeometry()


def _breakable(text: str) -> str:
    """The text with a place to wrap inside every very long word, such as a path."""
    return re.sub(r"\S{45,}", lambda word: re.sub(r"(.{15})", "\\1\u200b", word[0]), text)
