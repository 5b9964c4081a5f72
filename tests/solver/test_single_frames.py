import numpy as np
import pytest
import torch
from scipy.ndimage import gaussian_filter

import napari_clamp as clamp
from napari_clamp.config.settings import resolve
from napari_clamp.networks import unet_2d, weight_files
from napari_clamp.optics.operator import LidarOperator
from napari_clamp.solver import frame_likelihood
from napari_clamp.solver.problem import Problem

NOISE = 1e-3
AS_PUPIL = {"axes": "ltyx", "pupil": (0, 0, 0.5), "noise_variance": NOISE}


def recorded(reflectivity, looks):
    """Pupil data at q = 2, and its speckle average."""
    rng, side = np.random.default_rng(0), len(reflectivity)
    field = rng.normal(size=(looks, side, side, 2)) @ [1, 1j] * np.sqrt((reflectivity + NOISE) / 2)
    frequency = np.arange(side // 2) - side // 4
    disk = frequency[:, None] ** 2 + frequency**2 < (side / 4) ** 2
    pupil = np.fft.fft2(field, norm="ortho")[:, frequency][:, :, frequency] * disk
    return pupil[:, None].astype(np.complex64), np.mean(abs(np.fft.ifft2(pupil, (side, side))) ** 2, 0)


def error(picture, truth):
    return np.linalg.norm(picture * np.vdot(picture, truth) / np.vdot(picture, picture) - truth)


@pytest.fixture(scope="module")
def shapes():
    y, x = np.indices((96, 96))
    return np.where(np.hypot(y - 34, x - 38) < 22, 1.0, np.where((y > 64) & (x % 32 < 20), 0.5, 0.08))


@pytest.mark.parametrize("looks", [1, 4])
def test_the_default_beats_the_best_blur_and_tv(shapes, looks):
    pupil, average = recorded(shapes, looks)
    result, tv = (clamp.reconstruct(pupil, prior=prior, **AS_PUPIL) for prior in (None, "tv"))
    blur = min(error(gaussian_filter(average, width, mode="wrap"), shapes) for width in np.arange(0.5, 5, 0.5))
    assert (result.settings.prior, result.volume.shape) == ("guided", (1, 96, 96))
    assert not any("network" in note for note in result.notes)
    assert error(result.volume[0], shapes) < min(0.85 * blur, 0.9 * error(tv.volume[0], shapes))


def test_no_wave_is_invented_on_a_plain_frame():
    picture = clamp.reconstruct(recorded(np.ones((320, 320)), 4)[0], **AS_PUPIL).volume[0]
    ripple = np.sqrt(gaussian_filter((picture / gaussian_filter(picture, 3) - 1) ** 2, 4))
    assert ripple.max() < 0.1  # the network leaves 0.07, and a false wave makes it 0.14


def test_plain_patches_stay_plain_and_keep_their_ratio_and_nothing_stays_empty():
    truth = np.repeat([1, 0.05, 0, 0.25], 40) * np.ones((160, 1))
    pupil, average = recorded(truth, 4)
    picture = clamp.reconstruct(pupil, **AS_PUPIL).volume[0]
    bright, dim, empty, grey = (picture[:, left + 10 : left + 30] for left in range(0, 160, 40))
    speckle = average[:, 10:30].std() / average[:, 10:30].mean()
    assert bright.std() / bright.mean() < speckle / 5
    assert max(patch.std() / patch.mean() for patch in (dim, grey)) < speckle / 3
    assert [patch.mean() for patch in (bright, dim, grey)] == pytest.approx([1, 0.05, 0.25], rel=0.1)
    assert empty.max() < 3 * NOISE


def test_tiles_give_what_the_whole_frame_does(monkeypatch):
    pupil = recorded(np.exp(np.sin(np.indices((180, 180)).prod(0) / 900)), 1)[0]
    whole = clamp.reconstruct(pupil, iterations=1, **AS_PUPIL).volume
    monkeypatch.setattr(unet_2d, "TILE", 96)
    assert len(list(unet_2d.tiles(*whole.shape[1:]))) == 4
    np.testing.assert_allclose(clamp.reconstruct(pupil, iterations=1, **AS_PUPIL).volume, whole, rtol=1e-4)


def test_the_likelihood_matches_dense_matrices(monkeypatch):
    monkeypatch.setattr(frame_likelihood, "STEPS", 16)
    generator, operator = torch.Generator().manual_seed(0), LidarOperator(torch.ones(1, 4, 3), (1, 8, 6))
    y = torch.randn(3, 1, 4, 3, dtype=torch.complex64, generator=generator)
    likelihood = frame_likelihood.FrameLikelihood(Problem.create(y, operator, torch.full((1, 1, 1), NOISE), 0.25))
    likelihood.looks_at_once = 2
    a = operator.forward(torch.eye(48, dtype=torch.complex64).view(48, 1, 8, 6)).flatten(1).T
    for d in (torch.randn(48, generator=generator).exp(), torch.full((48,), 0.3)):
        back = a.mH @ torch.linalg.inv((a * d) @ a.mH + NOISE * torch.eye(12))
        terms = likelihood(d.view(1, 8, 6))
        np.testing.assert_allclose(terms.e.flatten(), (back @ y.flatten(1).T).abs().square().mean(1), rtol=1e-3)
    np.testing.assert_allclose(terms.s.flatten(), (back @ a).diagonal().real, rtol=1e-4)  # exact where d is even


def test_a_result_stored_when_tv_was_the_default_runs_again_as_tv(shapes, tmp_path):
    pupil = recorded(shapes, 1)[0]
    then = resolve(clamp.Settings(iterations=1, **AS_PUPIL), "tv")
    clamp.save(first := clamp.reconstruct(pupil, then), tmp_path / "old.clamp")
    stored = clamp.load_settings(tmp_path / "old.clamp")
    again = clamp.reconstruct(pupil, stored)
    assert stored.chosen().prior is None and again.settings.prior == "tv"
    np.testing.assert_array_equal(again.volume, first.volume)
    assert clamp.reconstruct(pupil, stored, prior="guided").settings.prior == "guided"


@pytest.mark.parametrize("options", [{"prior": "denoiser"}, {"aperture": False}, {"method": "clamp-paper"}])
def test_what_has_no_2d_network_falls_back_to_tv_and_says_so(shapes, options):
    result = clamp.reconstruct(recorded(shapes, 1)[0], iterations=1, **options, **AS_PUPIL)
    assert result.settings.prior == "tv"
    assert any("single frame" in note for note in result.notes)


def test_weights_for_volumes_alone_leave_the_shipped_2d_network_and_a_note(shapes, tmp_path):
    pupil = recorded(shapes, 1)[0]
    given, shipped = (
        clamp.reconstruct(pupil, iterations=0, weights=weights, **AS_PUPIL)
        for weights in (str(weight_files.SHIPPED / "guided.safetensors"), None)
    )
    np.testing.assert_array_equal(given.volume, shipped.volume)
    assert any("the shipped one is used" in note for note in given.notes)
    with pytest.raises(clamp.InputError, match="no such weights file"):
        clamp.reconstruct(pupil, weights=str(tmp_path / "missing.safetensors"), **AS_PUPIL)
