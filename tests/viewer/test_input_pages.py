from dataclasses import replace

import numpy as np
import pytest

from napari_clamp.config.instrument import Instrument
from napari_clamp.viewer.canvas.layers import SPECKLE


def test_paging_leaving_out_and_cropping(user, recording):
    user.load()
    user.show("Frames")
    page = user.dock.frames
    page.sliders["look"].setValue(2)
    page.sliders["frame"].setValue(5)
    np.testing.assert_array_equal(page.view.image.image, recording.frames[2, 5])

    user.click(page.leave_out["look"])
    user.click(page.leave_out["frame"])
    user.settle()
    assert len(user.session.measurement.samples) == 3
    assert np.flatnonzero(~user.session.measurement.used_frames).tolist() == [5]
    page.sliders["look"].setValue(1)
    assert not page.leave_out["look"].isChecked()

    user.click(page.crop)
    user.settle()
    user.drag(page.view, (16, 16), (18, 13))
    assert user.session.settings.crop == (6, 30, 1, 25)
    assert user.session.measurement.frame_shape == (24, 24)


def test_the_circle_is_dragged_and_resized_on_either_sideband(user):
    user.load()
    user.show("Pupil")
    page, found = user.dock.pupil, user.session.measurement.pupil
    rim = 0.5**0.5
    handle = np.array(found[:2]) + rim * found.radius
    user.drag(page.view, handle, np.array(found[:2]) + rim * 0.15)
    assert user.session.measurement.pupil == pytest.approx((found.fy, found.fx, 0.15), abs=0.015)

    user.click(user.control("other_sideband").native)
    user.settle()
    user.drag(page.view, (-found.fy, -found.fx), (-0.2, -0.3))
    assert user.session.measurement.pupil == pytest.approx((-0.2, -0.3, 0.15), abs=0.015)

    user.click(page.find_again)
    user.settle()
    assert user.session.measurement.pupil == pytest.approx((-found.fy, -found.fx, found.radius))


def test_frames_with_no_fringes_still_show_a_spectrum_to_draw_on(user, recording):
    noise = np.random.default_rng(0).normal(100, 5, recording.frames.shape)
    user.load(replace(recording, frames=noise))
    assert "fringes" in user.dock.messages.error.text
    user.show("Pupil")
    user.drag(user.dock.pupil.view, (0.25, 0.25), (0.2, 0.3))
    assert user.session.measurement is not None and not user.dock.messages.error.text


def test_the_instrument_is_typed_with_units(viewer, user, recording):
    user.load(replace(recording, instrument=Instrument()))
    user.show("Instrument")
    page = user.dock.instrument
    assert "voxels" in page.summary.text()
    typed = {"wavelength": "1550 nm", "range": "50 m", "aperture": "3.1 mm", "frequency_step": "0.15 GHz"}
    for name, text in typed.items():
        user.type(page.form[name].field, text)
    user.settle()
    layer, cells = viewer.layers[SPECKLE], 2 * user.session.measurement.pupil.radius * 32
    assert layer.scale * layer.data.shape == pytest.approx([0.9993, 0.025 * cells, 0.025 * cells], rel=1e-3)
    assert str(layer.units[0]) == "meter"

    user.type(page.form["range"].field, "52,9 m")
    assert "comma" in user.dock.messages.error.text
    assert page.form["range"].field.text() == "50 m"


def test_noise_and_refocus_reach_the_measurement(user, recording):
    user.load(replace(recording, instrument=Instrument(wavelength=633e-9, pixel_pitch=6.9e-6)))
    before = user.session.measurement
    user.type(user.control("noise_variance").field, "12.5")
    user.type(user.control("refocus").field, "30 mm")
    user.settle()
    assert user.session.settings.refocus == 0.03
    assert user.session.measurement.noise_variance == 12.5
    assert not np.allclose(user.session.measurement.samples, before.samples)
