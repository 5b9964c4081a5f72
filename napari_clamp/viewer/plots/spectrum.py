"""A power spectrum, with a circle or a box on it that the user can drag."""

import numpy as np
import pyqtgraph as pg
from qtpy.QtCore import Qt, Signal

from napari_clamp.model import Geometry, Pupil
from napari_clamp.viewer.plots import outlines
from napari_clamp.viewer.plots.maps import MapView, corner_box, handle_pens
from napari_clamp.viewer.plots.theme import COLORS

Edges = tuple[float, float, float, float]  # top, bottom, left, right


class SpectrumView(MapView):
    """Positions are in cycles per pixel, with zero frequency in the middle."""

    circle_moved = Signal(object)
    box_moved = Signal(object)

    def __init__(self) -> None:
        super().__init__("Mean spectrum", "gray", height=180)
        self.add_axes()
        self.image.setAutoDownsample(True)  # a large spectrum would show as its speckle alone
        self.circle = pg.CircleROI((0, 0), radius=0.1, **handle_pens())
        self.circle.removeHandle(0)
        self.circle.handleSize = 8
        self.circle.addScaleHandle((0.5 + 0.5**1.5,) * 2, (0.5, 0.5))
        self.circle.sigRegionChangeFinished.connect(self._take_circle)
        self.box = corner_box()
        self.box.sigRegionChangeFinished.connect(self._take_box)
        self.wrapped = pg.PlotCurveItem(pen=pg.mkPen(COLORS[1], style=Qt.PenStyle.DashLine), connect="finite")
        self.aperture = pg.PlotCurveItem(pen=pg.mkPen(COLORS[2], width=2), connect="finite")
        for item in (self.wrapped, self.circle, self.box, self.aperture):
            self.view.addItem(item, ignoreBounds=True)
        for handle in (self.circle, self.box):
            handle.sigRegionChanged.connect(self._draw_wrapped)
        self.aperture.setZValue(self.circle.zValue() + 1)
        self.show_handle(None)

    def show_spectrum(self, spectrum: np.ndarray | None, is_focused: bool) -> None:
        self.title = "Focused spectrum" if is_focused else "Mean spectrum"
        if spectrum is None:
            self.clear_map()
            return
        height, width = spectrum.shape
        decibels = 10 * np.log10(np.maximum(spectrum / (spectrum.max() or 1), 1e-30).astype(np.float32))
        some = decibels[:: 1 + height // 256, :: 1 + width // 256]
        # Neither the spike at zero frequency nor the zeros round demodulated data may set the scale.
        black = 0.25 if is_focused else 0.02  # nor the hole that is left where a twin was taken out
        low, high = np.quantile(some[some > -299] if some.max() > -299 else some, [black, 0.995])
        origin = (-(height // 2) / height, -(width // 2) / width)
        geometry = Geometry((1, 1 / height, 1 / width))
        self.show_map(decibels - low, geometry, (0, max(float(high - low), 1)), "dB", origin)

    def show_handle(self, handle: pg.ROI | None) -> None:
        """The circle, the box or neither."""
        for one in (self.circle, self.box):
            one.setVisible(one is handle)
        self.wrapped.setVisible(handle is not None)

    def place_circle(self, pupil: Pupil, is_aperture: bool) -> None:
        """A circle that is not itself the aperture is only a handle, and is drawn faintly."""
        faint = pg.mkPen(COLORS[1], style=Qt.PenStyle.DotLine)
        self.circle.setPen(handle_pens()["pen"] if is_aperture else faint)
        self.circle.setSize((2 * pupil.radius,) * 2, finish=False)
        self.circle.setPos((pupil.fx - pupil.radius, pupil.fy - pupil.radius), finish=False)
        self._draw_wrapped(self.circle)

    def place_box(self, edges: Edges) -> None:
        top, bottom, left, right = edges
        self.box.setSize((right - left, bottom - top), finish=False)
        self.box.setPos((left, top), finish=False)
        self._draw_wrapped(self.box)

    def show_aperture(self, outline: np.ndarray | None) -> None:
        self.aperture.setVisible(outline is not None)
        if outline is not None:
            self.aperture.setData(*outline)

    def _pupil(self) -> Pupil:
        radius = self.circle.size().x() / 2
        return Pupil(self.circle.pos().y() + radius, self.circle.pos().x() + radius, radius)

    def _edges(self) -> Edges:
        box = self.box.parentBounds()
        return box.top(), box.bottom(), box.left(), box.right()

    def _take_circle(self) -> None:
        fy, fx, radius = self._pupil()
        self.circle_moved.emit(Pupil((fy + 0.5) % 1 - 0.5, (fx + 0.5) % 1 - 0.5, min(radius, 0.5)))

    def _take_box(self) -> None:
        top, bottom, left, right = self._edges()
        self.box_moved.emit((*_within_one_turn(top, bottom), *_within_one_turn(left, right)))

    def _draw_wrapped(self, handle: pg.ROI) -> None:
        line = outlines.circle(self._pupil()) if handle is self.circle else outlines.rectangle(*self._edges())
        self.wrapped.setData(*outlines.wrapped_part(line))


def _within_one_turn(low: float, high: float) -> tuple[float, float]:
    """The same span with its middle in the spectrum, and no wider than that."""
    middle, half = ((low + high) / 2 + 0.5) % 1 - 0.5, min(high - low, 1) / 2
    return middle - half, middle + half
