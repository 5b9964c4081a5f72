"""The spectrum, with the pupil on it as a circle that the user can move."""

import numpy as np
import pyqtgraph as pg
from qtpy.QtCore import Qt

from napari_clamp.model import Geometry, Pupil
from napari_clamp.viewer.docks.controls import Text, add_row, control, settings_form
from napari_clamp.viewer.docks.panels.frames import NO_RECORDING
from napari_clamp.viewer.docks.panels.page import Page
from napari_clamp.viewer.plots.maps import MapView, handle_pens
from napari_clamp.viewer.plots.theme import COLORS
from napari_clamp.viewer.qt.widgets import Fold, button, column, describe, form, label
from napari_clamp.viewer.session.session import Session

HINT = "The circle should just hold one of the two disks. Drag it to move it, or its handle to resize it."
FIRST_GUESS = Pupil(0.25, 0.25, 0.15)  # where the circle waits when no pupil was found


class PupilPage(Page):
    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self.hint = label(HINT)
        self.view = MapView("Mean spectrum", "gray", height=220)
        describe(self.view, "Power against frequency, in cycles per camera pixel.")
        self.view.add_axes()
        self.circle = pg.CircleROI((0, 0), radius=0.1, **handle_pens())
        self.circle.removeHandle(0)
        self.circle.handleSize = 8
        self.circle.addScaleHandle((0.5 + 0.5**1.5,) * 2, (0.5, 0.5))
        self.circle.sigRegionChanged.connect(self._draw_wrapped)
        self.circle.sigRegionChangeFinished.connect(self._take_circle)
        self.wrapped = pg.PlotCurveItem(pen=pg.mkPen(COLORS[1], style=Qt.PenStyle.DashLine), connect="finite")
        for item in (self.wrapped, self.circle):
            self.view.view.addItem(item, ignoreBounds=True)

        self.figures, self.noise = Text(session, "pupil"), Text(session, "noise_variance")
        self.find_again = button("Find again", "Forget your circle, and search the spectrum.", self._find_again)
        self.figures.parts.addWidget(self.find_again)
        fields = form()
        add_row(fields, self.figures)
        add_row(fields, self.noise)
        for name in ("refocus", "other_sideband"):
            add_row(fields, control(session, name))
        rare = Fold("More settings", settings_form(session, "center_depth", "remove_ghost"))
        column(self.hint, self.view, fields, rare, parent=self, margin=4).setStretch(1, 1)

    def refresh(self) -> None:
        session, spectrum = self.session, self.session.snapshot.spectrum
        known = session.measurement or session.request.restored
        self.hint.setText(NO_RECORDING if session.recording is None else HINT)
        self.find_again.setEnabled(session.settings.pupil is not None)
        if self.is_new("found", known):
            self.figures.show_found(known and tuple(round(figure, 3) for figure in known.pupil))
            self.noise.show_found(known and known.noise_variance)
        if self.is_new("spectrum", spectrum):
            self._show_spectrum(spectrum)
        waiting = session.measurement is None and session.busy
        self.circle.setVisible(spectrum is not None and (self.circle.isVisible() or not waiting))
        if not waiting and self.is_new("circle", spectrum, session.measurement):
            pupil = session.measurement.pupil if session.measurement else self._as_drawn(session.settings.pupil)
            self.circle.setSize((2 * pupil.radius,) * 2, finish=False)
            self.circle.setPos((pupil.fx - pupil.radius, pupil.fy - pupil.radius), finish=False)
        self.wrapped.setVisible(self.circle.isVisible())

    def _show_spectrum(self, spectrum: np.ndarray | None) -> None:
        if spectrum is None:
            self.view.clear_map()
            return
        height, width = spectrum.shape
        decibels = 10 * np.log10(np.maximum(spectrum / (spectrum.max() or 1), 1e-30).astype(np.float32))
        some = decibels[:: 1 + height // 256, :: 1 + width // 256]
        # Neither the spike at zero frequency nor the zeros round demodulated data may set the scale.
        low, high = np.quantile(some[some > -299] if some.max() > -299 else some, [0.02, 0.995])
        origin = (-(height // 2) / height, -(width // 2) / width)
        geometry = Geometry((1, 1 / height, 1 / width))
        self.view.show_map(decibels - low, geometry, (0, max(float(high - low), 1)), "dB", origin)

    def _as_drawn(self, figures: tuple[float, float, float] | None) -> Pupil:
        """Between the setting and the circle, either way: the other sideband is the twin of the pupil that is set."""
        fy, fx, radius = figures or FIRST_GUESS
        recording = self.session.recording
        mirrored = self.session.settings.other_sideband and recording and not np.iscomplexobj(recording.frames)
        return Pupil(-fy, -fx, radius) if mirrored else Pupil(fy, fx, radius)

    def _circle(self) -> tuple[float, float, float]:
        radius = self.circle.size().x() / 2
        return self.circle.pos().y() + radius, self.circle.pos().x() + radius, radius

    def _take_circle(self) -> None:
        fy, fx, radius = self._circle()
        pupil = self._as_drawn(((fy + 0.5) % 1 - 0.5, (fx + 0.5) % 1 - 0.5, min(radius, 0.5)))
        self.session.change(pupil=tuple(round(figure, 4) for figure in pupil))

    def _draw_wrapped(self) -> None:
        """The part of the circle that runs off one edge of the spectrum comes back at the other."""
        fy, fx, radius = self._circle()
        angles = np.linspace(0, 2 * np.pi, 360)
        rim = np.array([fx + radius * np.cos(angles), fy + radius * np.sin(angles)])
        turns = np.round(rim)
        crosses = np.diff(turns, append=turns[:, :1]).any(axis=0)
        self.wrapped.setData(*np.where(turns.any(axis=0) & ~crosses, rim - turns, np.nan))

    def _find_again(self) -> None:
        self.session.change(pupil=None)
