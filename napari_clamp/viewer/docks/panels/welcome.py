"""What an empty dock shows."""

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QWidget

from napari_clamp.viewer.docks.opening import Opener
from napari_clamp.viewer.qt.widgets import button, column, label, row


class Welcome(QWidget):
    def __init__(self, opener: Opener) -> None:
        super().__init__()
        title = label("Start by opening a recording", style="font-size: 14pt")
        lines = [
            title,
            label("Drop a file or a folder of holograms here, or choose one. Then press Reconstruct."),
            label("It may be TIFF, HDF5, MATLAB, NumPy, raw frames, pictures, or an earlier result."),
        ]
        for line in lines:
            line.setAlignment(Qt.AlignmentFlag.AlignCenter)
        layers = button(
            "Use a layer", "Take the holograms from an image layer that napari already has.", menu=opener.layer_menu
        )
        choices = row(
            button("Open a file…", "Choose a recording, or a result.", opener.ask_for_file),
            button("Open a folder…", "Choose a folder of frames, or of looks.", opener.ask_for_folder),
            layers,
        )
        sample = button("Try the toy train (simulated)", "Simulate a recording.", lambda: opener.open_sample("train"))
        shaky = button(
            "Try it on a shaky bench (simulated)",
            "Simulate the train with vibration, drift, a bent chirp and an imperfect lens, and see them corrected.",
            lambda: opener.open_sample("shaky"),
        )
        layout = column(*lines, choices, sample, shaky, parent=self, margin=12)
        layout.setSpacing(10)
        layout.insertStretch(0, 2)
        layout.addStretch(3)
