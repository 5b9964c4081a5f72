import threading
from dataclasses import replace

import numpy as np
import pytest
from qtpy.QtCore import Qt

from napari_clamp.config.instrument import Instrument
from napari_clamp.optics import focus

LASER = Instrument(wavelength=633e-9, pixel_pitch=10e-6)


def slide(user, slider, position):
    slider.setSliderDown(True)
    slider.setValue(position)
    user.settle()


@pytest.mark.parametrize("subject", ["recording", "lensless", "complex_images"])
def test_letting_go_applies_the_focus_that_was_previewed(lone_user, request, subject):
    user = lone_user
    user.load(replace(request.getfixturevalue(subject), instrument=LASER))
    session, page = user.session, user.dock.focus
    session.change(plane="image" if subject == "complex_images" else None)
    user.show("Focus")
    user.settle()
    before, first = session.measurement, page.view.image.image
    slide(user, page.coarse, page.coarse.value() + 30)
    previewed = page.view.image.image
    assert session.measurement is before and not np.allclose(previewed, first, atol=0.1)
    page.coarse.setSliderDown(False)
    user.settle()
    now = session.measurement.focus
    assert focus.blur(now.v, now.u, now.curvature - before.focus.curvature) == pytest.approx(3, abs=0.1)
    assert np.corrcoef(page.view.image.image.ravel(), previewed.ravel())[0, 1] > 0.99
    if subject == "lensless":
        assert session.settings.refocus == 0 and session.settings.distance > before.setup.distance
    else:
        assert session.settings.distance is None and session.settings.refocus > 0


def test_a_key_moves_the_focus_finely_and_auto_finds_it_again(lone_user, qtbot, lensless):
    user = lone_user
    user.load(replace(lensless, instrument=LASER))
    user.show("Focus")
    session, page = user.session, user.dock.focus
    found = session.measurement.focus
    slide(user, page.fine, 0)
    page.fine.setSliderDown(False)
    assert session.settings.distance is None  # it was only touched
    qtbot.keyClick(page.fine, Qt.Key.Key_Left)
    user.settle()
    moved = session.measurement.focus.curvature - found.curvature
    assert focus.blur(found.v, found.u, moved) == pytest.approx(0.1, abs=0.01) and page.fine.value() == 0

    user.click(page.auto)
    user.settle()
    assert session.settings.refocus == "auto" and session.measurement.focus.curvature == pytest.approx(found.curvature)
    user.type(page.distance.field, "80 mm")
    user.settle()
    assert session.setup.distance == 0.08 and "80 mm" in page.view.title


def test_a_slow_preview_holds_nothing_and_only_the_latest_follows_it(lone_user, lensless, monkeypatch):
    user = lone_user
    user.load(replace(lensless, instrument=LASER))
    user.show("Focus")
    user.settle()
    page, gate, drawn, preview = user.dock.focus, threading.Event(), [], focus.preview

    def slow(subject, curvature):
        drawn.append(curvature)
        assert gate.wait(10)
        return preview(subject, curvature)

    monkeypatch.setattr(focus, "preview", slow)
    page.fine.setSliderDown(True)
    for position in range(1, 41):
        page.fine.setValue(position)
    gate.set()
    user.settle()
    now = user.session.measurement.focus
    assert [focus.blur(now.v, now.u, one - now.curvature) for one in drawn] == pytest.approx([0.1, 4])


def test_with_no_instrument_the_sliders_say_what_they_need(lone_user, lensless):
    user = lone_user
    user.load(lensless)
    user.show("Focus")
    user.settle()
    page = user.dock.focus
    assert "wavelength and the pixel pitch" in page.hint.text()
    assert not page.coarse.isEnabled() and page.auto.isEnabled() and page.view.image.image is not None
