"""A camera frame, with its bad pixels marked."""

import numpy as np
import pyqtgraph as pg
from qtpy.QtCore import QRectF

from napari_clamp.viewer.plots.maps import MapView

RED = (255, 64, 64)
MOST_RINGS = 1500  # Qt draws them one at a time


class FrameView(MapView):
    """A bad pixel is painted, which shows close up, and has a ring of one size on screen, which shows from afar."""

    def __init__(self) -> None:
        super().__init__("Frame", height=180)
        self.view.setMouseEnabled(True, True)
        self.painted = pg.ImageItem(axisOrder="row-major")
        self.painted.setLookupTable(np.array([(*RED, 0), (*RED, 255)], np.uint8))
        self.rings = pg.ScatterPlotItem(size=9, pen=pg.mkPen(RED, width=1.5), brush=None)
        for item in (self.painted, self.rings):
            self.view.addItem(item, ignoreBounds=True)

    def show_frame(self, frame: np.ndarray, title: str, bad: np.ndarray | None) -> None:
        """`bad` covers the whole frame."""
        with np.errstate(over="ignore"):
            values = (np.abs(frame) if np.iscomplexobj(frame) else frame).astype(np.float32)
        finite = np.isfinite(values)
        self.title = title + (" (magnitude)" if np.iscomplexobj(frame) else "")
        levels = _grey_scale(values[finite if bad is None else finite & ~bad])
        self.show_map(np.where(finite, values, np.nan), levels=levels)

    def mark(self, bad: np.ndarray | None) -> None:
        if bad is None or not bad.any():
            self.painted.clear()
            self.rings.clear()
            return
        self.painted.setImage(bad.astype(np.uint8), levels=(0, 1), rect=QRectF(-0.5, -0.5, *bad.shape[::-1]))
        rows, columns = _thinned(np.argwhere(bad)).T
        self.rings.setData(columns, rows)


def _grey_scale(values: np.ndarray) -> tuple[float, float] | None:
    """The range of the values, less any far beyond the rest: not every wild pixel is known to be bad."""
    if not values.size:
        return None
    low, high = map(float, np.quantile(values[:: 1 + values.size // 2**16], [0.02, 0.98]))
    tame = values[(values >= 2 * low - high) & (values <= 2 * high - low)] if high > low else values
    low, high = float(tame.min()), float(tame.max())
    return low, high if high > low else low + (abs(low) or 1.0)


def _thinned(pixels: np.ndarray) -> np.ndarray:
    """Where there are too many, neighbours share a ring, so that a lone one never loses its own."""
    side = 1
    while len(pixels) > MOST_RINGS:
        side *= 2
        pixels = pixels[np.unique(pixels // side @ (2**24, 1), return_index=True)[1]]
    return pixels
