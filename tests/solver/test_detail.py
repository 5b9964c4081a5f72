"""The restoring of detail, given a smooth estimate and speckle drawn from the true scene. No network is run."""

import numpy as np
import pytest
import torch

from napari_clamp.optics.operator import LidarOperator
from napari_clamp.solver import windows
from napari_clamp.solver.detail import restore_detail
from napari_clamp.solver.problem import Problem
from napari_clamp.solver.returns import Returns

SIDE, DEPTH, NOISE, DEFAULT = 48, 24, 1e-4, 0.003
Y, X = np.indices((SIDE, SIDE))
INSIDE = np.s_[6:-6, 6:-6]
SLOPE, EVEN = 6 + 0.04 * X + 0.03 * Y, np.full((SIDE, SIDE), 0.6)


def ripple(period, angle):
    return np.cos(2 * np.pi * (X * np.cos(angle) + Y * np.sin(angle)) / period)


def voxels(*surfaces, depth=DEPTH):
    z = np.arange(depth)[:, None, None]
    return torch.tensor(sum(paint * (1 - abs(z - at)).clip(0) for at, paint in surfaces), dtype=torch.float32)


def recorded(*surfaces, looks=9, depth=DEPTH, missing=(), repeats=1, seed=0):
    """Each surface lies at its exact depth, and each look is given `repeats` times."""
    rng, frames, middle = np.random.default_rng(seed), np.arange(max(1, depth // 2)), (SIDE // 2 - 1) / 2
    disk = np.hypot(*(np.indices((SIDE // 2,) * 2) - middle)) < SIDE / 4
    aperture = disk & ~np.isin(frames, missing)[:, None, None]

    def normal(variance, *shape):
        return np.sqrt(variance / 2) * (rng.normal(size=(looks, *shape, 2)) @ [1, 1j])

    chirp = -2j * np.pi * frames[:, None, None] / depth
    field = sum(normal(paint, 1, SIDE, SIDE) * np.exp(chirp * at) for at, paint in surfaces) / np.sqrt(depth)
    samples = np.fft.fft2(field, norm="ortho")[..., : SIDE // 2, : SIDE // 2] + normal(NOISE, *aperture.shape)
    return Problem.create(
        torch.tensor(samples.repeat(repeats, 0) * aperture, dtype=torch.complex64),
        LidarOperator(torch.tensor(aperture), (depth, SIDE, SIDE)),
        torch.full((1, 1, 1), NOISE),
        aperture.sum() / (depth * SIDE**2),
    )


def paint_of(volume):
    return volume.sum(0).numpy()


def depth_of(volume):
    return paint_of(volume * torch.arange(len(volume)).view(-1, 1, 1)) / paint_of(volume)


def amplitude(picture, wave):
    return np.polyfit(wave[INSIDE].ravel(), picture[INSIDE].ravel(), 1)[0]


@pytest.mark.parametrize(("period", "angle", "missing"), [(3.2, 0, ()), (3.6, 2.2, ()), (5, 1.0, (3, 4, 9))])
def test_paint_and_relief_come_back_and_neither_is_taken_for_the_other(period, angle, missing):
    wave, smooth = ripple(period, angle), voxels((SLOPE, EVEN))
    painted = restore_detail(recorded((SLOPE, EVEN + 0.4 * wave), missing=missing), smooth, DEFAULT)
    assert amplitude(paint_of(painted), wave) == pytest.approx(0.4, rel=0.3)
    assert abs(depth_of(painted) - SLOPE)[INSIDE].mean() < 0.03
    carved = restore_detail(recorded((SLOPE + 0.4 * wave, EVEN), missing=missing), smooth, DEFAULT)
    assert amplitude(depth_of(carved) - SLOPE, wave) == pytest.approx(0.4, rel=0.3)
    assert paint_of(carved).std() < 0.04


def test_two_returns_in_a_pixel_keep_their_own_paint():
    waves, behind = (ripple(4, 0.3), ripple(4.5, 1.9)), SLOPE + 10
    problem = recorded((SLOPE, EVEN + 0.4 * waves[0]), (behind, EVEN + 0.4 * waves[1]))
    layers = restore_detail(problem, voxels((SLOPE, EVEN), (behind, EVEN)), DEFAULT).split(13)
    found = [[amplitude(paint_of(layer), wave) for wave in waves] for layer in layers]
    np.testing.assert_allclose(found, 0.4 * np.eye(2), atol=0.12)


def test_a_single_frame_has_its_paint_restored():
    wave = ripple(4, 0.7)
    problem = recorded((0, EVEN + 0.4 * wave), depth=1)
    restored = restore_detail(problem, voxels((0, EVEN), depth=1), DEFAULT)
    assert amplitude(paint_of(restored), wave) == pytest.approx(0.4, rel=0.3)


@pytest.mark.parametrize(("looks", "repeats", "glint"), [(9, 1, 1), (1, 1, 1), (3, 3, 1), (9, 1, 100)])
def test_nothing_is_invented_on_a_plain_patch_or_beside_it(looks, repeats, glint):
    paint = EVEN * (X < 36)
    paint[20, 20] *= glint
    truth = voxels((SLOPE, paint))
    problems = (recorded((SLOPE, paint), looks=looks, repeats=repeats, seed=seed) for seed in range(6))
    restored = np.array([paint_of(restore_detail(problem, truth, DEFAULT)) for problem in problems])
    assert not restored[..., 36:].any()
    errors = restored[..., :36] / paint[:, :36] - 1
    # A tenth of the speckle's own contrast.
    assert np.sqrt(np.mean(errors**2)) < 0.1 / np.sqrt(looks) and abs(errors[:, 20, 20]).max() < 0.2


def test_sigma2_trades_detail_against_speckle_over_its_whole_range():
    wave, plain = ripple(3.6, 0.5), recorded((SLOPE, EVEN))
    painted = recorded((SLOPE, EVEN + 0.3 * wave))
    # As a network does, the estimate has kept a little of the speckle.
    kept = paint_of(plain.average)
    estimate = voxels((SLOPE, 0.8 * EVEN + 0.2 * kept))
    values = 10.0 ** np.arange(-6, 3)
    speckle = [paint_of(restore_detail(plain, estimate, sigma2))[INSIDE].std() for sigma2 in values]
    detail = [amplitude(paint_of(restore_detail(painted, estimate, sigma2)), wave) for sigma2 in values]
    assert (np.diff(speckle) > 0).all() and speckle[-1] > 4 * speckle[0]
    assert (np.diff(detail) > 0).all() and detail[0] < 0.03
    assert detail[-1] > 2 * amplitude(paint_of(painted.average), wave)


def test_a_thin_surface_moves_exactly_even_round_the_end_of_the_volume():
    depth, shift = SLOPE - 6, 0.9 * ripple(7, 1)
    volume = voxels((depth + 2, EVEN)).roll(-3, 0)
    moved = Returns.of(volume, 3).changed(volume, torch.tensor(2.0), torch.tensor(shift, dtype=torch.float32))
    np.testing.assert_allclose(moved, voxels((depth + 2 + shift, 2 * EVEN)).roll(-3, 0), atol=1e-5)


@pytest.mark.parametrize("at_once", [1, 2**30])
def test_windows_that_are_left_alone_give_the_maps_back(monkeypatch, at_once):
    monkeypatch.setattr(windows, "PIXELS_AT_ONCE", at_once)
    maps = torch.rand(2, 23, 9, generator=torch.Generator().manual_seed(0))
    np.testing.assert_allclose(windows.filter_windows(maps, 5, lambda cut: cut), maps, atol=1e-6)
