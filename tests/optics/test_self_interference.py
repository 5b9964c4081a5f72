import numpy as np
import pytest

PUPIL = (0.25, 0.25, 0.25)


def zero_depth_error(lab, made, holograms, beam=1, **settings):
    """The power by which the zero-depth plane differs from the scene's own, over that of noise."""
    camera = {"correct_beam": False, "mask_bad_pixels": False}  # these would change what the truth is
    found = lab.measure(holograms, pupil=PUPIL, center_depth=False, **camera, **settings)
    scene = np.fft.fft2(beam * np.fft.ifft2(made.spectra.mean(axis=1)))
    error = found.samples.mean(axis=1) - np.fft.fftshift(scene, axes=(1, 2))[:, 17:48, 17:48]
    return np.mean(abs(error[:, found.aperture]) ** 2) / (made.noise / holograms.shape[1])


@pytest.mark.parametrize("kind", ["slope", "zero depth", "step"])
@pytest.mark.parametrize("looks", [1, 4])
def test_the_ghost_goes_and_a_real_surface_at_zero_depth_stays(lab, kind, looks):
    made = lab.record(kind, looks=looks, strength=0.2, snr=28)
    assert zero_depth_error(lab, made, made.holograms, remove_ghost=False) > 30
    assert zero_depth_error(lab, made, made.holograms) < 3


def test_the_ghost_goes_from_a_single_frame(lab):
    made = lab.record(frames=1, looks=1, strength=0.2, snr=35)
    assert zero_depth_error(lab, made, made.holograms, remove_ghost=False) > 30
    assert zero_depth_error(lab, made, made.holograms) < 3


def test_the_ghost_goes_under_an_uneven_reference_beam(lab):
    y, x = np.indices((64, 64)) / 64
    beam = np.exp(-1.2 * ((y - 0.3) ** 2 + (x - 0.7) ** 2))
    made = lab.record(strength=0.2, snr=28, beam=beam)
    assert zero_depth_error(lab, made, made.holograms, beam, remove_ghost=False) > 30
    assert zero_depth_error(lab, made, made.holograms, beam) < 3


@pytest.mark.parametrize("looks", [1, 4])
def test_a_fixed_pattern_leaves_no_plane(lab, looks):
    made = lab.record((np.full((64, 64), 5), np.ones((64, 64))), looks=looks)
    holograms = made.holograms + np.random.default_rng(1).normal(0, 4, (64, 64))
    assert zero_depth_error(lab, made, holograms, remove_ghost=False) > 50
    assert zero_depth_error(lab, made, holograms) < 2
    assert lab.measure(holograms).noise_variance == pytest.approx(made.noise, rel=0.05)


@pytest.mark.parametrize("looks", [1, 4])
def test_a_surface_at_zero_depth_survives_a_fixed_pattern(lab, looks):
    made = lab.record("zero depth", looks=looks)
    holograms = made.holograms + np.random.default_rng(1).normal(0, 3, (64, 64))
    found = lab.measure(holograms, center_depth=False)
    kept = np.sum(abs(found.samples.mean(axis=1)) ** 2) / np.sum(abs(made.spectra.mean(axis=1)) ** 2)
    assert kept == pytest.approx(1, abs=0.05)


def test_two_returns_in_a_pixel_leave_no_ghost_at_their_difference(lab):
    near, far = (lab.record((np.full((64, 64), depth), np.ones((64, 64))), seed=depth).spectra for depth in (9, 12))
    field = np.fft.ifft2(np.roll(near + far, (16, 16), (2, 3)), norm="ortho")
    holograms = abs(10 + field / 7) ** 2 + np.random.default_rng(0).normal(0, 0.5, field.shape)
    kept, removed = (
        lab.image(lab.measure(holograms, remove_ghost=flag, center_depth=False)).mean(axis=(1, 2))
        for flag in (False, True)
    )
    assert kept[3] > 20 * kept[6]
    assert removed[3] < 0.1 * kept[3]
    assert removed[[9, 12]] == pytest.approx(kept[[9, 12]], rel=0.02)


def test_hot_pixels_leave_no_points(lab):
    made = lab.record("step")
    holograms = made.holograms.copy()
    holograms[..., [5, 30, 41], [9, 20, 50]] += [150, -60, 90]
    assert zero_depth_error(lab, made, holograms, remove_ghost=False) > 30
    assert zero_depth_error(lab, made, holograms) < 2
