"""Objects that are partly dim, in pieces, or in the halo."""

import numpy as np
import pytest

import napari_clamp as clamp

SIDE, DISTANCE = 384, 0.25
CAMERA = clamp.Instrument(wavelength=633e-9, pixel_pitch=7e-6)


def hologram(patches):
    """Of rough rectangles (top, bottom, left, right, reflectivity). Half their light does not interfere."""
    rng = np.random.default_rng(0)
    fy, fx = np.meshgrid(*[np.fft.fftfreq(SIDE)] * 2, indexing="ij")
    scene = sum(value * ((top < fy) & (fy < bottom) & (a < fx) & (fx < b)) for top, bottom, a, b, value in patches)
    fields = np.fft.ifft2(rng.normal(size=(2, SIDE, SIDE, 2)) @ [1, 1j] * np.sqrt(scene))
    y, x = (np.indices(scene.shape) - SIDE // 2) * 7e-6
    fields *= 0.4 / fields.std() * np.exp(1j * np.pi * (y**2 + x**2) / (633e-9 * DISTANCE))
    return (60 * (abs(1 + fields[0]) ** 2 + abs(fields[1]) ** 2) + rng.normal(0, 2, scene.shape))[None, None]


@pytest.mark.parametrize(
    "patches",
    [
        [(0.12, 0.3, -0.12, 0.06, 1), (0.3, 0.38, -0.12, 0.14, 0.12), (0.12, 0.3, 0.06, 0.14, 0.08)],
        [(0.1, 0.2, 0.08, 0.18, 1), (0.33, 0.42, 0.33, 0.42, 0.4)],
        [(0.02, 0.22, -0.1, 0.1, 1)],
    ],
    ids=["dim faces", "two objects", "in the halo"],
)
def test_the_box_holds_all_of_the_object(lab, patches):
    found = lab.measure(hologram(patches), CAMERA)
    assert found.setup.distance == pytest.approx(DISTANCE, rel=0.03)
    top, bottom, left, right, _ = np.transpose(patches)
    margins = (np.array(found.setup.object_box) - [top.min(), bottom.max(), left.min(), right.max()]) * [-1, 1, -1, 1]
    assert margins.min() > 0 and margins.max() < 0.1


def test_a_flat_panel_keeps_its_detail_and_is_seen_to_be_an_image(lab):
    rng = np.random.default_rng(0)
    panel = np.pad(np.ones((82, 102)), ((7, 7), (9, 9))) * (3 + rng.normal(size=(96, 120, 2)) @ [2, 2j])
    blur = np.exp(-40 * (np.fft.fftfreq(96)[:, None] ** 2 + np.fft.fftfreq(120) ** 2))
    images = np.fft.ifft2(np.fft.fft2(panel) * blur) * np.exp(1j * rng.normal(size=(1, 11, 1, 1)))
    images += rng.normal(0, 0.05, (*images.shape, 2)) @ [1, 1j]
    assert lab.measure(images, plane="image").aperture.sum() > 0.1 * blur.size
    assert lab.measure(images).question is not None
