import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from napari_clamp.analysis import align, maps, psnr, resample, score
from napari_clamp.config.instrument import Instrument
from napari_clamp.config.settings import Settings
from napari_clamp.errors import InputError
from napari_clamp.model import Geometry, Pupil, Result

VOXEL = (0.008, 0.005, 0.005)
LIDAR = Instrument(wavelength=1e-6, range=50, aperture=5e-3)  # a Rayleigh limit of 12.2 mm


def result_of(volume, voxel=VOXEL, unit="m", q=2, floor=0.01):
    volume, geometry = volume.astype(np.float32), Geometry(voxel, unit)
    lidar = LIDAR if unit == "m" else Instrument()
    return Result(
        volume, *maps(volume, geometry, floor), floor, geometry, (), Settings(q=q), lidar, Pupil(0, 0, 0.25), 1, floor
    )


def steps():
    truth = np.zeros((24, 16, 16), np.float32)
    truth[8, 2:8, 2:14], truth[12, 8:14, 2:14] = 1, 0.5
    return truth


def test_psnr_follows_the_papers_formula():
    # The best scale is 1/2, which leaves a squared error of 1/2 over four voxels.
    assert psnr(np.array([3.0, 3, 0, 0]), np.array([1.0, 0, 0, 0])) == pytest.approx(10 * np.log10(8))


@given(st.booleans(), st.integers(0, 23), st.sampled_from([1e-20, 1.0, 1e20]))
def test_a_flipped_shifted_scaled_truth_scores_perfectly(flip, shift, scale):
    truth = steps()
    volume = scale * np.roll(truth[::-1] if flip else truth, shift, axis=0)
    np.testing.assert_array_equal(align(volume, truth), scale * truth)
    metrics = score(result_of(volume, floor=0.01 * scale), truth)
    assert metrics["psnr"] > 100
    assert metrics["surface_found"] == 1
    for name in ("nrmse", "distance", "false_positive_rate", "depth_error"):
        assert metrics[name] == pytest.approx(0, abs=1e-6)


def test_cloud_metrics_agree_with_a_search_of_every_pair():
    rng, truth = np.random.default_rng(0), steps()
    truth[12] = np.where(truth[12], 1, 0)  # equal values, so that a tie between neighbours cannot matter
    volume = truth * rng.uniform(0, 2, truth.shape) + 0.3 * (rng.random(truth.shape) < 0.03)
    volume[:, 2:7, 2:7] = 0
    gaps = np.linalg.norm((np.argwhere(volume > 0.01)[:, None] - np.argwhere(truth)) * VOXEL, axis=2)
    kept = gaps.min(axis=1) <= 3 * 0.0122
    values = volume[volume > 0.01][kept]
    metrics = score(result_of(volume), truth)
    assert 0 < metrics["false_positive_rate"] == pytest.approx(1 - kept.mean())
    assert metrics["distance"] == pytest.approx(gaps.min(axis=1)[kept].mean())
    assert metrics["nrmse"] == pytest.approx(np.sqrt(np.mean((values * values.sum() / (values @ values) - 1) ** 2)))
    assert 1 > metrics["surface_found"] == pytest.approx(np.mean(gaps.min(axis=0) <= 0.0122))


@pytest.mark.parametrize("voxel, unit", [(tuple(2 * side for side in VOXEL), "m"), ((1, 1, 1), "voxel")])
def test_a_coarser_volume_is_scored_in_the_truths_place(voxel, unit):
    truth = steps()
    metrics = score(result_of(np.roll(truth[::2, ::2, ::2][::-1], 3, axis=0), voxel, unit, q=1), truth)
    assert metrics["distance"] == metrics["false_positive_rate"] == metrics["depth_error"] == 0
    assert metrics["surface_found"] == 1


def test_depth_error_is_in_metres():
    truth = steps()
    assert score(result_of(0.75 * truth + 0.25 * np.roll(truth, 1, 0)), truth)["depth_error"] == pytest.approx(0.002)


def test_an_empty_volume_has_no_false_positives_and_finds_nothing():
    metrics = score(result_of(0 * steps()), steps())
    assert metrics["false_positive_rate"] == metrics["surface_found"] == 0
    assert np.isnan([metrics["nrmse"], metrics["depth_error"], metrics["speckle_contrast"]]).all()


def test_every_point_is_false_in_an_empty_scene():
    assert score(result_of(steps()), 0 * steps())["false_positive_rate"] == 1


@pytest.mark.parametrize("looks", [1, 9])
def test_speckle_contrast_falls_as_the_root_of_the_looks(looks):
    volume = np.zeros((4, 64, 64))
    volume[2] = np.random.default_rng(0).exponential(size=(looks, 64, 64)).mean(axis=0)
    metrics = score(result_of(volume))
    assert set(metrics) == {"speckle_contrast", "misfit"}
    assert metrics["speckle_contrast"] == pytest.approx(looks**-0.5, rel=0.07)


@pytest.mark.parametrize("size", [6, 18, 40])
def test_resampling_keeps_a_wave_in_place(size):
    def wave(count):
        return np.cos(2 * np.pi * np.arange(count) / count + 1)

    np.testing.assert_allclose(resample(wave(24), (size,)), wave(size), atol=0.1 if size < 10 else 0.02)


@pytest.mark.parametrize("truth", [np.ones(5), np.full((4, 4, 4), np.nan), np.ones((4, 4, 4), complex)])
def test_an_unusable_truth_is_refused(truth):
    with pytest.raises(InputError, match="ground truth"):
        score(result_of(steps()), truth)
