from dataclasses import replace

import numpy as np
import pytest

from napari_clamp.config.instrument import PRESETS, Instrument
from napari_clamp.errors import InputError
from napari_clamp.model import Geometry, Measurement, Pupil
from napari_clamp.optics import geometry, region, volume_shape

C = 299_792_458


def blank(frames=64, shape=(128, 128), radius=0.25, **instrument):
    nothing = np.zeros((1, 1))
    return Measurement(
        nothing, nothing, np.ones(frames, bool), 1, Pupil(0.25, 0.25, radius), shape, Instrument(**instrument)
    )


@pytest.mark.parametrize(
    ("measurement", "q", "shape"),
    [
        (blank(), 2, (128, 128, 128)),
        (blank(), 1.5, (96, 96, 96)),
        (blank(radius=0.244), 2, (128, 128, 128)),
        (blank(radius=0.24), 2, (128, 120, 120)),
        (blank(frames=1, shape=(100, 150)), 1, (1, 50, 72)),
        (blank(frames=7, shape=(512, 640), radius=0.1), 2, (14, 200, 256)),
    ],
)
def test_volume_shape(measurement, q, shape):
    assert volume_shape(measurement, q) == shape


def test_the_papers_simulation_has_its_published_resolution():
    measurement = replace(blank(), instrument=PRESETS["paper-simulation"])
    assert geometry(measurement, (64, 64, 64)).voxel_size == pytest.approx((15.6e-3, 12.8e-3, 12.8e-3), abs=5e-5)
    assert geometry(measurement, (128, 120, 128)).voxel_size == pytest.approx((7.8e-3, 6.83e-3, 6.4e-3), abs=2e-5)


@pytest.mark.parametrize(
    ("instrument", "width"),
    [
        ({"wavelength": 1e-6, "range": 10, "aperture": 0.01, "pixel_pitch": 5e-6, "focal_length": 0.1}, 0.5e-3),
        ({"range": 10, "pixel_pitch": 4e-6, "focal_length": 0.1}, 0.4e-3),
        ({"pixel_pitch": 4e-6}, 4e-6),
    ],
)
def test_widths_come_from_the_best_figures_given(instrument, width):
    assert geometry(blank(frames=1, **instrument), (1, 128, 128)) == (pytest.approx([width] * 3), "m")
    assert geometry(blank(**instrument), (128, 128, 128)) == Geometry()


def test_an_incomplete_instrument_gives_voxels_and_says_what_is_missing(lab):
    found = lab.measure(lab.record().holograms, Instrument(pixel_pitch=5e-6))
    assert "in voxels" in found.notes[-1]
    assert "frequency step" in found.notes[-1]


@pytest.mark.parametrize("carrier", [(0.25, 0.25), (0.283, -0.217)])
def test_a_point_target_lands_at_its_place_in_metres(lab, carrier):
    wavelength, distance, aperture, step, focal_length, pitch = 1.55e-6, 40, 5e-3, 0.5e9, 0.16, 20e-6
    target = z, y, x = 0.11, 0.09, 0.31
    # The pupil plane in metres, as the camera's DFT samples it.
    v, u = np.meshgrid(*(np.fft.fftfreq(n, pitch) * wavelength * focal_length for n in (64, 96)), indexing="ij")
    wave = np.exp(-2j * np.pi * (v * y + u * x) / (wavelength * distance)) * (np.hypot(v, u) < aperture / 2)
    echo = np.exp(-2j * np.pi * step * np.arange(32) * 2 * z / C)[:, None, None]
    tilt = np.exp(2j * np.pi * np.tensordot(carrier, np.indices((64, 96)), 1))
    holograms = abs(10 + np.fft.ifft2(wave) * echo * tilt) ** 2 + np.random.default_rng(0).normal(
        0, 0.003, (1, 32, 64, 96)
    )
    found = lab.measure(
        holograms, Instrument(wavelength=wavelength, range=distance, aperture=aperture, frequency_step=step)
    )
    shape = volume_shape(found, 4)
    voxel = np.array(geometry(found, shape).voxel_size)
    peak = np.unravel_index(lab.image(found, shape).argmax(), shape) - np.array([4 * found.depth_shift, 0, 0])
    assert (abs(peak * voxel - target) < voxel).all()


def test_a_region_keeps_its_place_reflectivity_noise_and_voxel_size(lab):
    made = lab.record("filling", shape=(96, 128), looks=2, pupil=(0.26, 0.23, 0.2), snr=10)
    whole = lab.measure(made.holograms, PRESETS["paper-simulation"])
    part = region(whole, (0.25, 0.75, 0.5, 0.875))
    expected, image = lab.image(whole, (16, 96, 128))[:, 24:72, 64:112], lab.image(part, (16, 48, 48))
    assert image.mean() == pytest.approx(expected.mean(), rel=0.06)
    assert np.corrcoef(image[:, 6:-6, 6:-6].ravel(), expected[:, 6:-6, 6:-6].ravel())[0, 1] > 0.97
    assert geometry(part, image.shape).voxel_size == pytest.approx(geometry(whole, (16, 96, 128)).voxel_size)
    assert part.samples.dtype == np.complex64
    assert region(whole, (-0.1, 1, 0, 1.2)) is whole
    with pytest.raises(InputError, match="larger box"):
        region(whole, (0.5, 0.52, 0, 1))
