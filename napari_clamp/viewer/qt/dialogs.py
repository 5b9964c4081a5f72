"""Asking for a file. An empty answer means that the user gave up."""

from pathlib import Path

from qtpy.QtWidgets import QFileDialog, QMessageBox, QWidget

ANY_FILE = "All files (*)"


def confirm(parent: QWidget, question: str) -> bool:
    return QMessageBox.question(parent, "Replace?", question) == QMessageBox.StandardButton.Yes


def ask_to_open(parent: QWidget, title: str, folder: str = "", kinds: str = ANY_FILE) -> str:
    return QFileDialog.getOpenFileName(parent, title, folder, ";;".join(dict.fromkeys((kinds, ANY_FILE))))[0]


def ask_to_save(parent: QWidget, title: str, proposed: str, kinds: str, suffixes: tuple[str, ...]) -> str:
    """A name with none of the `suffixes` gets the first that the chosen kind of file has."""
    path, kind = QFileDialog.getSaveFileName(parent, title, proposed, kinds)
    if not path or path.lower().endswith(suffixes):
        return path
    path += next((suffix for suffix in suffixes if suffix in kind), suffixes[0])
    # The dialog asked about the name as it was typed, not about this one.
    question = f"A file of that name, ending in {Path(path).suffix}, exists. Replace it?"
    return path if not Path(path).exists() or confirm(parent, question) else ""
