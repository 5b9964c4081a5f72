"""The maps and curves of the run, above the controls that tune it."""

from qtpy.QtWidgets import QGridLayout

from napari_clamp.viewer.canvas.layers import CLOUD, SPECKLE, VOLUME, Layers
from napari_clamp.viewer.docks.controls import ComboBox, control, settings_form
from napari_clamp.viewer.docks.panels.maps import Maps
from napari_clamp.viewer.docks.panels.page import Page
from napari_clamp.viewer.docks.wording import title_of
from napari_clamp.viewer.plots.curves import ConvergencePlot
from napari_clamp.viewer.qt.widgets import Fold, column, describe, label, row
from napari_clamp.viewer.session.session import Session

VIEWS = {"Volume": VOLUME, "Point cloud": CLOUD, "Speckle average": SPECKLE}
COMMON = (("sigma2", "rho"), ("strength", "q"), ("threshold", "prior"))
RARE = (
    "confidence",
    "aperture",
    "method",
    "iterations",
    "tolerance",
    "probes",
    "proximal",
    "weights",
    "device",
    "seed",
)


class TuningPage(Page):
    def __init__(self, session: Session, layers: Layers) -> None:
        super().__init__(session)
        self.maps = maps = Maps(session)
        self.convergence = ConvergencePlot()
        describe(self.convergence, "Both fall as the run settles. A dashed line marks a change of settings.")
        self.view = ComboBox()
        self.view.addItems(list(VIEWS))
        describe(self.view, "What napari's canvas shows.")
        self.view.currentTextChanged.connect(lambda text: layers.choose(VIEWS[text]))
        tools = row(label("Show", wrap=False), self.view, maps.whole, maps.line_tool, maps.region_tool, stretch=1)

        grid = QGridLayout()
        grid.setSpacing(2)
        for line, names in enumerate(COMMON):
            for place, name in enumerate(names):
                widget, title = control(session, name), label(title_of(name), wrap=False)
                describe(title, widget.sentence)
                title.setIndent(8 * place)
                grid.addWidget(title, line, 2 * place)
                grid.addWidget(widget, line, 2 * place + 1)
        grid.setColumnStretch(1, 4)
        grid.setColumnStretch(3, 3)

        self.rare = Fold("More settings", settings_form(session, *RARE))
        curves = row(self.convergence, maps.pixel)
        layout = column(tools, maps, maps.profile_row, curves, grid, self.rare, parent=self, margin=2)
        for index, share in ((1, 5), (2, 3), (3, 3)):
            layout.setStretch(index, share)
        session.recording_changed.connect(self._reset_tools)

    def _reset_tools(self) -> None:
        self.maps.start_over()
        self.view.setCurrentIndex(0)

    def refresh(self) -> None:
        self.maps.refresh()
        if self.is_new("history", self.session.snapshot.history):
            self.convergence.show_history(self.session.snapshot.history)
