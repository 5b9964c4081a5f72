"""The raw frames: page through them, crop them, and leave some out."""

import math

import numpy as np
import pyqtgraph as pg
from qtpy.QtCore import QSignalBlocker
from qtpy.QtWidgets import QCheckBox, QGridLayout

from napari_clamp.config.settings import Settings, stage_of
from napari_clamp.viewer.docks.controls import Slider, settings_form
from napari_clamp.viewer.docks.panels.page import Page
from napari_clamp.viewer.plots.maps import MapView, handle_pens
from napari_clamp.viewer.qt.widgets import Fold, column, describe, label
from napari_clamp.viewer.session.session import Session

NO_RECORDING = "A result file holds no frames. Reconstruct opens the recording that it was made from."


class FramesPage(Page):
    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self.summary = label()
        self.view = MapView("Frame", height=200)
        self.view.view.setMouseEnabled(True, True)
        describe(self.view, "One camera frame. Scroll to zoom in on its fringes.")
        self.box = pg.ROI((0, 0), rotatable=False, **handle_pens())
        for corner in ((0, 0), (0, 1), (1, 0), (1, 1)):
            self.box.addScaleHandle(corner, (1 - corner[0], 1 - corner[1]))
        self.box.sigRegionChangeFinished.connect(self._crop_to_box)
        self.view.view.addItem(self.box, ignoreBounds=True)
        self.crop = QCheckBox("Crop to a box that you can drag")
        describe(self.crop, "Use only the pixels inside the box. Fewer pixels are faster.")
        self.crop.toggled.connect(self._toggle_crop)

        grid = QGridLayout()
        self.sliders = {axis: Slider() for axis in ("look", "frame")}
        self.leave_out = {axis: QCheckBox("Leave out") for axis in self.sliders}
        self._counters = {axis: label(wrap=False) for axis in self.sliders}
        for line, (axis, slider) in enumerate(self.sliders.items()):
            describe(slider, f"Pages through the {axis}s.")
            describe(self.leave_out[axis], f"Reconstruct without this {axis}.")
            slider.setPageStep(1)
            slider.valueChanged.connect(self._refresh_if_visible)
            self.leave_out[axis].toggled.connect(lambda out, axis=axis: self._leave_out(axis, out))
            self._counters[axis].setMinimumWidth(70)
            for place, widget in enumerate((self._counters[axis], slider, self.leave_out[axis])):
                grid.addWidget(widget, line, place)

        reading = [name for name in Settings.model_fields if stage_of(name) == "read"]
        typed = Fold("Type the crop, and what is left out", settings_form(session, "crop", "skip_looks", "skip_frames"))
        read = Fold("Correct how the file is read", settings_form(session, *reading))
        column(self.summary, self.view, grid, self.crop, typed, read, parent=self, margin=4).setStretch(1, 1)

    def refresh(self) -> None:
        recording, settings = self.session.recording, self.session.settings
        for widget in (self.crop, *self.sliders.values(), *self.leave_out.values()):
            widget.setEnabled(recording is not None)
        if recording is None:
            self.summary.setText(NO_RECORDING)
            self.view.clear_map()
            self.box.hide()
            return
        frames = recording.frames
        looks, count, height, width = frames.shape
        kind = "complex pupil data" if np.iscomplexobj(frames) else frames.dtype.name
        self.summary.setText(
            f"{looks} look{'s' * (looks != 1)} × {count} frame{'s' * (count != 1)} × {height} × {width} pixels, {kind}"
        )
        for (axis, slider), size in zip(self.sliders.items(), frames.shape, strict=False):
            with QSignalBlocker(slider), QSignalBlocker(self.leave_out[axis]):
                slider.setRange(0, size - 1)
                self.leave_out[axis].setChecked(slider.value() in getattr(settings, f"skip_{axis}s"))
            self._counters[axis].setText(f"{axis.capitalize()} {slider.value()}")
        look, frame = (slider.value() for slider in self.sliders.values())
        if self.is_new("frame", recording, look, frame):
            self._show_frame(np.asarray(frames[look, frame]), f"Look {look}, frame {frame}")
        if self.is_new("crop", recording, settings.crop):
            self._show_crop(settings.crop)

    def _show_frame(self, frame: np.ndarray, title: str) -> None:
        values = (np.abs(frame) if np.iscomplexobj(frame) else frame).astype(np.float32)
        self.view.title = title + (" (magnitude)" if np.iscomplexobj(frame) else "")
        self.view.show_map(values)

    def _show_crop(self, crop: tuple[int, int, int, int] | None) -> None:
        with QSignalBlocker(self.crop):
            self.crop.setChecked(crop is not None)
        self.box.setVisible(crop is not None)
        if crop is not None:
            top, bottom, left, right = crop
            self.box.setPos((left - 0.5, top - 0.5), finish=False)
            self.box.setSize((max(1, right - left), max(1, bottom - top)), finish=False)

    def _toggle_crop(self, on: bool) -> None:
        if (recording := self.session.recording) is not None:
            height, width = recording.frames.shape[2:]
            crop = (height // 8, height - height // 8, width // 8, width - width // 8)
            self.session.change(crop=crop if on else None)

    def _crop_to_box(self) -> None:
        if (recording := self.session.recording) is not None:
            box, (height, width) = self.box.parentBounds(), recording.frames.shape[2:]
            edges = ((box.top(), height), (box.bottom(), height), (box.left(), width), (box.right(), width))
            self.session.change(crop=tuple(min(max(math.floor(edge + 1), 0), size) for edge, size in edges))
            self._show_crop(self.session.settings.crop)

    def _leave_out(self, axis: str, out: bool) -> None:
        name, index = f"skip_{axis}s", self.sliders[axis].value()
        others = set(getattr(self.session.settings, name)) - {index}
        self.session.change(**{name: tuple(sorted(others | {index} if out else others))})
