import imageio.v3 as iio
import numpy as np
import pytest
import tifffile
from scipy.ndimage import gaussian_filter

from napari_clamp.config.settings import Settings
from napari_clamp.errors import InputError
from napari_clamp.model import Recording
from napari_clamp.optics import volume_shape
from napari_clamp.pipeline.measurement import mean_spectrum


def error_in_bins(found, true, shape):
    difference = (np.subtract(found, true) + 0.5) % 1 - 0.5
    return abs(difference).max() * min(shape)


@pytest.mark.parametrize(
    ("pupil", "options"),
    [
        ((0.27, -0.22, 0.15), {}),
        ((0.203, 0.311, 0.12), {"kind": "filling", "snr": 35}),
        ((0.44, 0.21, 0.16), {}),
        ((0.18, -0.46, 0.14), {"shape": (48, 101)}),
        ((0.41, 0.42, 0.09), {"snr": 35}),
        ((0.0, 0.3, 0.13), {"shape": (75, 64)}),
        ((0.3, 0.2, 0.05), {"shape": (96, 96)}),
        ((0.25, 0.25, 0.28), {}),
        ((0.21, 0.24, 0.13), {"frames": 1, "strength": 4, "snr": 30, "shape": (96, 96)}),
        ((0.21, 0.24, 0.13), {"kind": "zero depth", "strength": 4, "snr": 30}),
        ((0.26, 0.23, 0.2), {"frames": 1, "looks": 1, "shape": (128, 128)}),
        ((0.26, 0.23, 0.2), {"snr": -10, "looks": 9, "frames": 64}),
        ((0.26, 0.23, 0.2), {"kind": "glints", "looks": 1}),
        ((0.26, 0.23, 0.2), {"kind": "points", "snr": -10, "frames": 64}),
    ],
)
def test_the_pupil_is_found_to_half_a_bin(lab, pupil, options):
    made = lab.record(pupil=pupil, **options)
    found = lab.measure(made.holograms)
    assert error_in_bins(found.pupil, pupil, made.disk.shape) < 0.5
    assert not any("no sharp edge" in note for note in found.notes)


@pytest.mark.parametrize("kind", ["slope", "filling", "glints", "zero depth"])
def test_a_pupil_on_the_grid_gets_exactly_its_mask(lab, kind):
    made = lab.record(kind)
    found = lab.measure(made.holograms)
    assert np.array_equal(found.aperture, np.fft.fftshift(made.disk)[17:48, 17:48])
    assert volume_shape(found, 2) == (32, 64, 64)


@pytest.mark.parametrize("kind", ["slope", "filling", "points"])
def test_one_faint_look_still_gives_the_right_size(lab, kind):
    made = lab.record(kind, shape=(128, 128), looks=1, frames=64, snr=-10)
    assert volume_shape(lab.measure(made.holograms), 2) == (128, 128, 128)


@pytest.mark.parametrize(
    ("carrier", "default"),
    [((-0.25, 0.2), (0.25, -0.2)), ((-0.25, -0.2), (0.25, 0.2)), ((0, -0.3), (0, 0.3)), ((0.5, -0.25), (0.5, 0.25))],
)
def test_the_default_sideband_has_positive_fy_or_else_fx(lab, carrier, default):
    found = lab.measure(lab.record(pupil=(*carrier, 0.12)).holograms)
    assert error_in_bins(found.pupil, (*default, 0.12), (64, 64)) < 0.5


def test_row_noise_and_fixed_fringes_are_not_taken_for_the_pupil(lab):
    made = lab.record(pupil=(0.25, 0.2, 0.15), snr=0)
    rows = np.random.default_rng(1).normal(0, made.noise**0.5, (4, 16, 64, 1))
    etalon = 30 * np.cos(np.add.outer(0.9 * np.arange(64), -2.1 * np.arange(64)))
    assert error_in_bins(lab.measure(made.holograms + rows + etalon).pupil, made.pupil, (64, 64)) < 0.5


@pytest.mark.parametrize(
    ("name", "centre"),
    [
        ("plus3cm.tif", (0.23, 0.25)),
        ("rbc.jpg", (0.17, 0.16)),
        ("hologram_cell.npz", (0.20, 0.12)),
        ("fly_nontelecentric.png", (0.28, 0.26)),
    ],
)
def test_real_holograms(lab, shared_data, name, centre):
    path = shared_data / "holograms" / name
    frame = np.load(path)["data"] if path.suffix == ".npz" else iio.imread(path)
    frame = frame[..., 0] if frame.ndim == 3 else frame
    pupil = lab.measure(frame[None, None], remove_ghost=False).pupil
    assert pupil[:2] == pytest.approx(centre, abs=0.025)
    assert 0.05 < pupil.radius < 0.2


@pytest.mark.parametrize("name", ["pims_stuck.tif", "imagej_test_still_stack.tif"])
def test_real_images_are_refused(lab, shared_data, name):
    stack = tifffile.imread(shared_data / "files" / name)
    for frames in (stack[None], stack[:, None]):
        with pytest.raises(InputError, match="no fringes"):
            lab.measure(frames)


@pytest.mark.parametrize(
    "shape", [(1, 1, 64, 64), (1, 1, 128, 128), (1, 16, 32, 48), (9, 16, 64, 64), (3, 1, 150, 200)]
)
@pytest.mark.parametrize("background", ["flat", "beam", "disk", "rows"])
def test_frames_with_no_fringes_are_refused(lab, shape, background):
    rng = np.random.default_rng(0)
    y, x = np.indices(shape[2:]) / shape[2] - 0.45
    picture = {
        "flat": 0,
        "beam": 80 * np.exp(-6 * (y**2 + x**2)),
        "disk": 80 * (y**2 + x**2 < 0.05),
        "rows": rng.normal(0, 5, (*shape[:3], 1)),
    }[background]
    frames = rng.poisson(100, shape) + picture
    with pytest.raises(InputError, match=r"^scan\.npy: .*no fringes.*pupil=\(FY, FX, RADIUS\)"):
        lab.measure(frames)
    assert mean_spectrum(Recording(frames), Settings()).shape == shape[2:]


def test_noise_alone_goes_through_with_a_pupil_given(lab):
    found = lab.measure(np.random.default_rng(0).normal(100, 3, (4, 16, 64, 64)), pupil=(0.25, 0.25, 0.2))
    assert found.noise_variance == pytest.approx(9, rel=0.03)
    assert np.mean(abs(found.samples[..., found.aperture]) ** 2) == pytest.approx(9, rel=0.03)
    assert found.depth_shift == 0
    assert len(found.notes) == 1  # that sizes are in voxels


def test_the_mean_spectrum_is_centred_and_in_the_units_of_the_noise(lab):
    made = lab.record(shape=(48, 63), pupil=(0.25, -0.3, 0.1), snr=10)
    spectrum = mean_spectrum(Recording(made.holograms), Settings())
    expected = np.fft.fftshift(np.mean(abs(np.fft.fft2(made.holograms, norm="ortho")) ** 2, axis=(0, 1)))
    assert spectrum[28:] == pytest.approx(expected[28:], rel=0.02)
    assert spectrum[:20] == pytest.approx(expected[:20], rel=0.02)


@pytest.mark.parametrize(("snr", "doubted"), [(-10, True), (10, False)])
def test_a_pupil_at_the_limit_of_detection_comes_with_a_doubt(lab, snr, doubted):
    made = lab.record("step", looks=2, pupil=(0.054, 0.31, 0.176), snr=snr, seed=13)
    found = lab.measure(made.holograms)
    assert error_in_bins(found.pupil, made.pupil, (64, 64)) < 1
    assert any("circle may be off" in note for note in found.notes) == doubted


@pytest.mark.parametrize(("snr", "doubted"), [(0, True), (15, False)])
def test_one_frame_needs_a_high_step_to_be_beyond_doubt(lab, snr, doubted):
    made = lab.record("filling", (128, 128), looks=1, frames=1, pupil=(0.26, 0.23, 0.2), snr=snr)
    found = lab.measure(made.holograms)
    assert error_in_bins(found.pupil, made.pupil, (128, 128)) < 1
    assert any("circle may be off" in note for note in found.notes) == doubted


def test_glints_that_interfere_do_not_move_a_faint_pupil(lab):
    made = lab.record("glints", looks=1, frames=128, pupil=(-0.223, -0.339, 0.167), snr=-10, seed=2)
    assert error_in_bins(lab.measure(made.holograms).pupil, (0.223, 0.339, 0.167), (64, 64)) < 1


def microscope(carrier, roughness, noise=0.0, shape=(256, 320)):
    """One hologram of a smooth phase object, under a Gaussian beam."""
    rng, (y, x) = np.random.default_rng(0), np.indices(shape)
    phase = gaussian_filter(rng.normal(size=shape), 5)
    field = np.exp(1j * roughness * phase / phase.std() + 2j * np.pi * (carrier[0] * y + carrier[1] * x))
    beam = 500 * np.exp(-((y - 110) ** 2 + (x - 170) ** 2) / 160**2)
    return (rng.poisson(beam * abs(1 + field) ** 2 + 20) + rng.normal(0, noise, shape))[None, None]


def test_coarse_fringes_are_found_beside_the_halo(lab):
    assert lab.measure(microscope((0.02, 0.06), 1)).pupil[:2] == pytest.approx((0.02, 0.06), abs=0.01)


@pytest.mark.parametrize(("roughness", "noise"), [(0, 0), (0.3, 3000)])
def test_the_top_of_a_peak_is_not_taken_for_a_tiny_pupil(lab, roughness, noise):
    pupil = lab.measure(microscope((0.33, -0.4), roughness, noise)).pupil
    assert pupil[:2] == pytest.approx((0.33, -0.4), abs=0.02)
    assert pupil.radius > 0.1
