from dataclasses import replace

import numpy as np
from qtpy.QtWidgets import QFileDialog, QWidget

from napari_clamp.config.settings import Settings
from napari_clamp.message import Message, Setting
from napari_clamp.viewer.docks.wording import with_controls
from napari_clamp.viewer.plots.frame import MOST_RINGS, FrameView
from napari_clamp.viewer.qt.widgets import column


def red_on_screen(view):
    picture = view.grab().toImage()
    colors = (picture.pixelColor(x, y) for x in range(picture.width()) for y in range(picture.height()))
    return sum(color.red() > color.green() + 80 and color.green() < color.blue() + 20 for color in colors)


def test_bad_pixels_are_marked_in_their_place_and_set_no_grey_scale(lone_user, recording):
    user = lone_user
    frames = recording.frames.astype(np.float32)
    frames[..., 9, 20], frames[..., 22, 11] = 1e6, np.nan
    user.load(replace(recording, frames=frames))
    user.type(user.control("crop").field, "4, 32, 6, 32")
    user.settle()
    user.show("Frames")
    page, switch = user.dock.frames, user.control("mask_bad_pixels").native
    assert sorted(zip(*page.view.rings.getData(), strict=True)) == [(11, 22), (20, 9)]
    assert np.argwhere(page.view.painted.image).tolist() == [[9, 20], [22, 11]]
    assert "2 bad pixels" in page.summary.text()
    assert page.view.image.levels[1] <= recording.frames.max()
    assert "applied" in switch.text() and "changed nothing" in user.control("correct_gain").native.text()

    page.camera.heading.click()
    user.click(switch)
    user.settle()
    assert "“Frames › Leave out bad pixels”" in user.dock.messages.error.text
    assert not len(page.view.rings.data) and "applied" not in switch.text()
    assert page.view.image.levels[1] <= recording.frames.max()


def test_one_bad_pixel_shows_on_a_large_frame_and_keeps_its_ring_among_many(display, qtbot):
    view, bad = FrameView(), np.zeros((1200, 1200), bool)
    holder = QWidget()  # qtbot closes it, and pyqtgraph's own close crashes PySide
    column(view, parent=holder)
    qtbot.addWidget(holder)
    holder.show()
    view.show_frame(np.zeros(bad.shape), "", None)
    assert red_on_screen(view) == 0
    bad[1001, 777] = True
    view.mark(bad)
    assert red_on_screen(view) > 10
    bad[:4] = True
    view.mark(bad)
    rings = list(zip(*view.rings.getData(), strict=True))
    assert (777, 1001) in rings and len(rings) <= MOST_RINGS


def test_a_dark_and_a_flat_are_browsed_for(lone_user, recording, tmp_path, monkeypatch):
    user = lone_user
    user.load()
    user.show("Frames")
    user.dock.frames.camera.heading.click()
    for name, level in (("dark", 2), ("flat", 100)):
        path = tmp_path / f"{name}.npy"
        np.save(path, np.full((2, *recording.frames.shape[2:]), level, np.uint8))
        monkeypatch.setattr(QFileDialog, "getOpenFileName", lambda *_, path=path: (str(path), ""))
        user.click(user.control(name).browse)
        user.settle()
    assert user.session.setup.corrections == ("dark", "flat")
    assert "2 applied" in user.dock.frames.camera.heading.text()


def test_a_note_names_the_tab_that_holds_the_control(lone_user):
    user = lone_user
    tabs = user.dock.tabs
    for name in [*(set(Settings.model_fields) - {"instrument"}), "instrument.range", "instrument.aperture"]:
        (holder,) = [
            index for index in range(tabs.count()) if tabs.widget(index).isAncestorOf(user.control(name).native)
        ]
        assert f"“{tabs.tabText(holder)} › " in with_controls(Message(Setting(name))), name
    assert with_controls(Message("Set ", Setting("plane", "image"), ", or ", Setting("plane"), " to taste")) == (
        "Set “Pupil › Plane” = image, or “Pupil › Plane” to taste"
    )
