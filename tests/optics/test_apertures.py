import numpy as np
import pytest

import napari_clamp as clamp
from napari_clamp.optics import focus, geometry, region, volume_shape

OUTLINES = {
    "ring": lambda v, u: (v**2 + u**2 < 1) & (v**2 + u**2 > 0.4**2),
    "rectangle": lambda v, u: (abs(v) < 0.6) & (abs(u) < 0.95),
    "mask": lambda v, u: (v**2 + u**2 < 1) & (abs(v) > 0.1) & (abs(u) > 0.1),
}
PUPIL = (0.25, 0.25, 0.17)
CAMERA = clamp.Instrument(wavelength=1e-6, pixel_pitch=1e-5)


def noisy(spectra, variance):
    return spectra + np.random.default_rng(1).normal(0, (variance / 2) ** 0.5, (*spectra.shape, 2)) @ [1, 1j]


@pytest.mark.parametrize("shape", OUTLINES)
@pytest.mark.parametrize("kind", ["holograms", "pupil data", "windowed", "images"])
def test_an_aperture_is_found_as_it_is(lab, shape, kind):
    made = lab.record(shape=(96, 96), looks=6, pupil=PUPIL, outline=OUTLINES[shape])
    frames = {
        "holograms": made.holograms,
        "pupil data": noisy(made.spectra, made.noise),
        "windowed": noisy(made.spectra, made.noise) * made.disk,
        "images": np.fft.ifft2(noisy(made.spectra, made.noise), norm="ortho"),
    }[kind]
    found = lab.measure(frames, plane="image" if kind == "images" else None)
    assert found.setup.pupil_shape == shape and found.question is None
    assert found.aperture.sum() == pytest.approx(made.disk.sum(), rel=0.02)
    assert found.noise_variance == pytest.approx(made.noise, rel=0.25)
    assert np.sum(abs(found.samples) ** 2) == pytest.approx(np.sum(abs(made.spectra) ** 2), rel=0.03)


def test_a_ring_is_found_in_dim_light_and_can_be_overruled(lab):
    made = lab.record(shape=(96, 96), pupil=PUPIL, outline=OUTLINES["ring"], snr=0)
    assert lab.measure(made.holograms).aperture.sum() == pytest.approx(made.disk.sum(), rel=0.05)
    assert lab.measure(made.holograms, pupil=PUPIL, pupil_shape="ring").aperture.sum() == pytest.approx(
        made.disk.sum(), rel=0.03
    )
    for settings in ({"pupil_shape": "disk"}, {"pupil": PUPIL}):
        assert lab.measure(made.holograms, **settings).aperture.sum() > 1.15 * made.disk.sum()


def test_a_region_keeps_the_ring(lab):
    found = lab.measure(lab.record(shape=(96, 96), pupil=PUPIL, outline=OUTLINES["ring"]).holograms)
    aperture = region(found, (0.25, 0.75, 0.25, 0.75)).aperture
    assert aperture.sum() == pytest.approx(found.aperture.sum() / 4, rel=0.1)
    assert not aperture[len(aperture) // 2, len(aperture) // 2]


@pytest.mark.parametrize(("looks", "frames"), [(4, 1), (2, 16)])
def test_no_disk_is_invented_in_an_array_that_is_brighter_in_its_middle(lab, looks, frames):
    made = lab.record(looks=looks, frames=frames, outline=lambda v, u: np.isfinite(v + u))
    v = np.linspace(-1, 1, 64)
    tapered = np.fft.fftshift(made.spectra, (2, 3)) * np.exp(-0.4 * (v[:, None] ** 2 + v**2))
    found = lab.measure(noisy(tapered, made.noise))
    assert found.aperture.all() and found.aperture.shape == (64, 64) and found.question is None
    assert found.noise_variance < 3 * made.noise


def test_signal_outside_a_given_pupil_is_not_taken_for_noise(lab):
    made = lab.record(outline=lambda v, u: np.isfinite(v + u))
    assert lab.measure(noisy(made.spectra, made.noise), pupil=(0, 0, 0.25)).noise_variance < 3 * made.noise


@pytest.mark.parametrize("kind", ["bars", "points"])
@pytest.mark.parametrize(("looks", "frames"), [(1, 1), (2, 16)])
def test_complex_images_raise_a_question_and_are_read_once_it_is_answered(lab, kind, looks, frames):
    y, x = np.indices((64, 64))
    bars = x / 10, 1.0 * ((x % 24 < 10) & (y > 8) & (y < 40))
    made = lab.record(bars if kind == "bars" else kind, looks=looks, frames=frames)
    images = np.fft.ifft2(noisy(made.spectra, made.noise), norm="ortho")
    doubted = lab.measure(images)
    assert doubted.question.option == "plane" and doubted.question.message in doubted.notes
    assert lab.measure(images, plane="pupil").question is None
    found = lab.measure(images, plane="image")
    expected = np.mean(abs(images) ** 2, axis=(0, 1))
    assert np.corrcoef(lab.image(found, (frames, 64, 64)).sum(axis=0).ravel(), expected.ravel())[0, 1] > 0.98


def test_a_measured_scan_of_drilled_holes(lab, shared_data):
    images = np.load(shared_data / "fields" / "ultrasound_holes.npy")[None]
    assert lab.measure(images).question is not None
    found = lab.measure(images, plane="image")
    assert found.setup.pupil_shape == "whole"
    assert np.corrcoef(lab.image(found).sum(axis=0).ravel(), np.mean(abs(images) ** 2, axis=(0, 1)).ravel())[0, 1] > 0.9


def test_subapertures_of_a_disk_keep_its_field(lab):
    lidar = clamp.Instrument(wavelength=1550e-9, range=50, aperture=6e-3, frequency_step=1e9)
    whole, tiles = (lab.measure(lab.record().holograms, lidar, subapertures=count) for count in (1, 2))
    widths = [geometry(each, shape := volume_shape(each, 2)).voxel_size[2] * shape[2] for each in (whole, tiles)]
    assert len(tiles.samples) == 16 and widths[1] == pytest.approx(widths[0])
    assert np.mean(abs(tiles.samples) ** 2) == pytest.approx(
        np.mean(abs(whole.samples[..., whole.aperture]) ** 2), rel=0.05
    )


def defocused(lab, metres, **options):
    """The spectra of a scene that `refocus=metres` brings into focus."""
    made = lab.record(shape=(96, 96), pupil=(0.25, 0.25, 0.2), **options)
    f = np.fft.fftfreq(96)
    return made.spectra * np.exp(-1j * np.pi * 1e4 * metres * (f[:, None] ** 2 + f**2))


@pytest.mark.parametrize("kind", ["holograms", "twin", "pupil data", "images"])
@pytest.mark.parametrize("metres", [-0.008, 0.0, 0.004])
def test_refocus_auto_finds_the_distance(lab, kind, metres):
    spectra = noisy(defocused(lab, metres, looks=2), 1)
    holograms = (
        abs(100 + np.fft.ifft2(np.roll(spectra * (abs(spectra).mean((0, 1)) > 3), (24, 24), (2, 3)), norm="ortho")) ** 2
    )
    frames, settings = {
        "holograms": (holograms, {}),
        "twin": (holograms, {"pupil": (-0.25, -0.25, 0.2)}),
        "pupil data": (spectra, {}),
        "images": (np.fft.ifft2(spectra), {"plane": "image"}),
    }[kind]
    found = lab.measure(frames, CAMERA, refocus="auto", **settings)
    assert found.setup.refocus == pytest.approx(metres, abs=2e-4)
    again = lab.measure(frames, CAMERA, refocus=found.setup.refocus, **settings)
    assert np.allclose(again.samples, found.samples, atol=1e-3 * abs(found.samples).max())


def test_refocus_auto_needs_no_instrument_and_leaves_a_plain_wall_alone(lab):
    blurred, sharp = (lab.measure(defocused(lab, metres), refocus="auto") for metres in (0.006, 0))
    assert blurred.setup.refocus is None
    assert np.corrcoef(lab.image(blurred).ravel(), lab.image(sharp).ravel())[0, 1] > 0.98
    wall = lab.measure(defocused(lab, 0.006, kind="filling", frames=1, looks=1), CAMERA, refocus="auto")
    assert wall.setup.refocus == 0 and any("No focus is sharper" in note for note in wall.notes)


def test_the_preview_shows_what_that_focus_would_give(lab):
    spectra = defocused(lab, 0.006, looks=1, frames=1)
    before, after = (lab.measure(spectra, CAMERA, refocus=metres) for metres in (0.001, 0.006))
    shown = focus.preview(before.focus, 0.006 * before.focus.unit)
    assert np.corrcoef(shown.ravel(), lab.image(after, (1, *shown.shape)).ravel())[0, 1] > 0.999
