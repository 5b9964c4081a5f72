"""Several values of one setting, side by side."""

import re
from typing import Any

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QGridLayout, QLineEdit

from napari_clamp.errors import InputError
from napari_clamp.settings import TUNINGS, Settings
from napari_clamp.viewer.controls import LOGARITHMIC, ComboBox, as_text, parse, title_of
from napari_clamp.viewer.panels.page import Page
from napari_clamp.viewer.picture import DEPTH_COLORMAP, REFLECTIVITY_COLORMAP
from napari_clamp.viewer.plots.maps import MapView
from napari_clamp.viewer.plots.theme import COLORS
from napari_clamp.viewer.session import Session
from napari_clamp.viewer.state import Tile
from napari_clamp.viewer.widgets import button, column, describe, label, row

SWEPT = ("sigma2", "strength", "rho", "q", "prior", "refocus")
MOST_VALUES = 12
COLUMNS = 4


def proposed_values(name: str, settings: Settings) -> list[Any]:
    now = getattr(settings, name)
    if name in LOGARITHMIC:
        return [value for factor in (0.1, 1, 10, 100) if _allowed(name, value := float(f"{now * factor:.2g}"))]
    if name == "prior":
        return list(TUNINGS[settings.method])[:COLUMNS]
    if name == "refocus":
        return [round(now + step, 6) for step in (-0.02, -0.01, 0.0, 0.01, 0.02)]
    return {"rho": [0.2, 0.4, 0.6, 0.8], "q": [1.0, 1.5, 2.0]}[name]


def _allowed(name: str, value: float) -> bool:
    try:
        return bool(Settings().replace(**{name: value}))
    except InputError:
        return False


def parse_values(name: str, text: str) -> list[Any]:
    if re.search(r"(?<![\d.])0,\d", text):
        raise InputError(f"{text!r} seems to have a decimal comma. Write 0.5, and put commas between the values.")
    parts = re.split(r"[,;]" if name == "refocus" else r"[,;\s]", text)  # a length has a space before its unit
    values = list(dict.fromkeys(parse(name, part.strip()) for part in parts if part.strip()))
    if not 0 < len(values) <= MOST_VALUES:
        raise InputError(f"Give from 1 to {MOST_VALUES} values to sweep, with commas between them.")
    return values


class SweepPage(Page):
    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self.setting = ComboBox()
        self.setting.addItems([title_of(name) for name in SWEPT])
        describe(self.setting, "The setting to vary.")
        self.values = QLineEdit()
        describe(self.values, "The values to try, with commas between them.")
        self.start = button("Sweep", "Run each value afresh, on the region if there is one.", self._start)
        self.hint = label()
        self.tiles: list[tuple[MapView, MapView]] = []
        self._grid = QGridLayout()
        self._grid.setSpacing(2)
        column(
            row(self.setting, self.values, self.start, stretch=1), self.hint, self._grid, parent=self, margin=4
        ).addStretch()
        self.setting.currentIndexChanged.connect(lambda: self._propose())
        self.values.returnPressed.connect(self._start)

    @property
    def name(self) -> str:
        return SWEPT[self.setting.currentIndex()]

    def refresh(self) -> None:
        session, tiles = self.session, self.session.snapshot.tiles
        self.start.setEnabled(session.measurement is not None)
        if not self.values.isModified() and not tiles and session.request.sweep is None:
            self._propose()
        self.hint.setText(
            "Reflectivity above, depth below. Click a map to adopt its value."
            if tiles
            else "Run several values of one setting, and see their maps side by side."
        )
        if not self.is_new("tiles", tiles, session.settings):
            return
        while len(self.tiles) < len(tiles):
            self._add_tile()
        for index, views in enumerate(self.tiles):
            for view in views:
                view.setVisible(index < len(tiles))
            if index < len(tiles):
                self._show_tile(views, tiles[index], tiles[0])
            else:
                for view in views:
                    view.clear_map()

    def _show_tile(self, views: tuple[MapView, MapView], tile: Tile, first: Tile) -> None:
        reflectivity, depth = views
        picture = tile.picture
        # One scale for all, unless the voxels differ, since then so does the reflectivity that each holds.
        scale = first.picture if picture.geometry == first.picture.geometry else picture
        reflectivity.show_map(picture.reflectivity_map, picture.geometry, (0, scale.bright))
        depth.show_map(picture.depth_map, picture.geometry, scale.depth_limits)
        text = f"{title_of(tile.name)} {as_text(tile.name, tile.value)}"
        in_use = getattr(self.session.in_force, tile.name) == tile.value
        reflectivity.set_caption(f'<b style="color:{COLORS[2]}">✓ {text}</b>' if in_use else text)

    def _add_tile(self) -> None:
        index = len(self.tiles)
        views = (MapView("", REFLECTIVITY_COLORMAP, 120, bar=False), MapView("", DEPTH_COLORMAP, 120, bar=False))
        for line, view in enumerate(views):
            view.setMinimumWidth(60)
            view.viewport().setCursor(Qt.CursorShape.PointingHandCursor)
            view.clicked.connect(lambda: self._adopt(index))
            self._grid.addWidget(view, 2 * (index // COLUMNS) + line, index % COLUMNS)
        self.tiles.append(views)

    def _propose(self) -> None:
        text = ", ".join(as_text(self.name, value) for value in proposed_values(self.name, self.session.in_force))
        if text != self.values.text():
            self.values.setText(text)

    def _start(self) -> None:
        try:
            self.session.sweep(self.name, parse_values(self.name, self.values.text()))
        except InputError as error:
            self.session.complain(error)

    def _adopt(self, index: int) -> None:
        if index < len(tiles := self.session.snapshot.tiles):
            self.session.change(**{tiles[index].name: tiles[index].value})
            self.session.reconstruct()
