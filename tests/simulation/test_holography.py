from pathlib import Path

import numpy as np
import pytest

from napari_clamp.config.instrument import PRESETS
from napari_clamp.config.settings import Settings
from napari_clamp.errors import InputError, InterruptedRunError
from napari_clamp.files import load
from napari_clamp.optics import volume_shape
from napari_clamp.pipeline.measurement import measure
from napari_clamp.simulation import SAMPLES, SimulationOptions, Surface, sample, simulate
from napari_clamp.simulation.challenges import CHALLENGES, challenge
from napari_clamp.simulation.holography import Camera, record
from napari_clamp.simulation.samples import PAPER_CAMERA
from napari_clamp.simulation.surface import voxelize

N = 32
CAMERA = PAPER_CAMERA.resized(N, 16)
BINS = np.fft.fftfreq(N, 1 / N)
DISK = np.hypot(BINS[:, None], BINS) < N / 4


def spectrum_at(recording, fy, fx):
    spectrum = np.fft.fft2(recording.frames.astype(float), norm="ortho")
    return np.roll(spectrum, (-round(fy * N), -round(fx * N)), (2, 3))


def pupil_snr(recording):
    """The noise is read from the corner of the spectrum that holds neither sideband."""
    corner = np.hypot(BINS[:, None], BINS) < N / 10
    noise = np.mean(abs(spectrum_at(recording, 0.375, -0.375)[..., corner]) ** 2)
    return np.mean(abs(spectrum_at(recording, 0.25, 0.25)[..., DISK]) ** 2) / noise - 1


def speckle_average(recording):
    pupil = spectrum_at(recording, 0.25, 0.25) * DISK
    return np.mean(abs(np.fft.ifft(np.fft.ifft2(pupil), 2 * pupil.shape[1], axis=1)) ** 2, axis=0)


def test_a_point_lands_where_the_truth_has_it():
    depth, reflectivity = np.full((2 * N, 2 * N), 11 / 32), np.zeros((2 * N, 2 * N))
    reflectivity[14:16, 40:42] = 1
    recording = record([Surface(depth, reflectivity)], CAMERA, SimulationOptions(light="bright", looks=64), "point")
    image = speckle_average(recording)
    assert recording.truth[11, 7, 20] == recording.truth.sum() == 1
    assert np.unravel_index(image.argmax(), image.shape) == (11, 7, 20)
    # A quarter of a voxel of bias would make one neighbour nearly twice the other.
    assert image[11, 6, 20] / image[11, 8, 20] == pytest.approx(1, abs=0.25)
    assert image[11, 7, 19] / image[11, 7, 21] == pytest.approx(1, abs=0.25)


def test_depth_between_voxels_is_shared_and_wraps():
    truth = voxelize([Surface(np.full((2, 2), 7.25 / 8), np.full((2, 2), 0.8))], 8)
    np.testing.assert_allclose(truth[:, 0, 0], [0.2, 0, 0, 0, 0, 0, 0, 0.6], atol=1e-6)


@pytest.mark.parametrize("options, decibels", [({"snr": -10}, -10), ({"snr": 10}, 10), ({"light": "bright"}, 28)])
def test_the_snr_is_the_one_asked_for(options, decibels):
    assert 10 * np.log10(pupil_snr(challenge("painted", N, **options))) == pytest.approx(decibels, abs=0.7)


def test_dim_light_is_noise_of_a_thousandth_beside_the_truth():
    recording = challenge("netting", N)
    assert pupil_snr(recording) == pytest.approx(recording.truth.mean() / 1e-3, rel=0.1)


@pytest.mark.parametrize("correlation", [0, 0.7])
def test_successive_looks_correlate_as_asked(correlation):
    recording = challenge("frame-filling", N, light="bright", correlation=correlation)
    pupils = spectrum_at(recording, 0.25, 0.25)[..., DISK]
    measured = abs(np.vdot(pupils[:-1], pupils[1:])) / np.vdot(pupils[1:], pupils[1:]).real
    assert measured == pytest.approx(correlation, abs=0.07)


def test_self_interference_brightens_the_object():
    recording = challenge("dome", N, light="bright")
    mean, lit = recording.frames.mean(axis=(0, 1)), recording.truth.any(axis=0)
    assert mean[lit].mean() - mean[~lit].mean() > 0.5


def test_the_seed_decides_the_holograms():
    first, again, other = (sample("train", size=N, looks=1, seed=seed).frames for seed in (3, 3, 4))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


@pytest.mark.parametrize(
    "name, shape, preset",
    [
        ("train", (64, 128, 128), "paper-simulation"),
        ("chart", (64, 128, 128), "paper-simulation"),
        ("nut", (46, 80, 80), "paper-nut"),
        ("car", (28, 128, 128), "paper-car"),
    ],
)
def test_each_sample_has_the_papers_camera_and_a_truth_on_the_grid(name, shape, preset):
    recording = sample(name, looks=2)
    assert (recording.frames.shape[1:], recording.frames.dtype) == (shape, np.uint8)
    assert recording.instrument == PRESETS[preset]
    assert "simulated" in recording.name and "simulated" in SAMPLES[name].title
    assert recording.truth.shape == volume_shape(measure(recording, Settings()), 2)
    assert recording.truth.sum(axis=0).max() == pytest.approx(1, abs=0.05)
    assert not recording.truth[[0, -1]].any()


@pytest.mark.parametrize("size, frames", [(16, 1), (33, 5), (50, 2)])
def test_any_size_and_frame_count_works(size, frames):
    recording = sample("nut", size=size, frames=frames, looks=1)
    assert recording.frames.shape == (1, frames, size, size)
    assert recording.truth.any(axis=0).mean() > 0.3


def test_a_smaller_camera_sees_the_same_field():
    camera = SAMPLES["car"].camera
    assert camera.resized(32, None).depth_per_width == pytest.approx(camera.depth_per_width)


@pytest.mark.parametrize("name", CHALLENGES)
def test_each_challenge_records_without_saturating(name):
    recording = challenge(name, N, looks=2)
    assert recording.truth.shape == (N, N, N)
    assert recording.truth.any() == (name != "empty")
    assert np.isin(recording.frames, (0, 255)).mean() < 1e-4


@pytest.mark.parametrize("name, returns", [("painted", 1), ("netting", 2), ("foliage", 3)])
def test_layered_challenges_have_several_returns_in_a_pixel(name, returns):
    lit = challenge(name, looks=1, frames=32).truth > 0
    assert np.quantile((lit[1:] & ~lit[:-1]).sum(axis=0), 0.85) == returns


def test_glints_are_20_db_up_and_sheets_have_the_gap_asked_for():
    assert challenge("glints", looks=1).truth.sum(axis=0).max() > 70
    assert np.flatnonzero(challenge("sheets", N, gap=5, looks=1).truth[:, 16, 16]).tolist() == [16, 21]


@pytest.mark.parametrize(
    "call, words",
    [
        (lambda: sample("boat"), "train, nut"),
        (lambda: simulate("trian"), "train, nut"),
        (lambda: sample("train", looks=0), "looks = 0"),
        (lambda: sample("train", lokos=3), "lokos"),
        (lambda: challenge("fog"), "netting"),
        (lambda: Camera(PAPER_CAMERA.instrument, 100_000, 1000).check_fits(9), "smaller size"),
    ],
)
def test_bad_requests_say_what_is_wrong(call, words):
    with pytest.raises(InputError, match=words):
        call()


def test_the_shipped_recording_is_the_one_the_docs_describe():
    shipped = load(Path(__file__).parents[2] / "sample_data" / "train.npy")
    made = sample("train", size=64, frames=24, light="bright")
    assert dict(shipped.instrument) == pytest.approx(dict(made.instrument))
    assert np.mean(abs(shipped.frames.astype(float) - made.frames)) < 0.2  # rounding differs between processors


def test_a_simulation_can_be_stopped():
    with pytest.raises(InterruptedRunError):
        simulate("nut", SimulationOptions(size=N), should_stop=lambda: True)
