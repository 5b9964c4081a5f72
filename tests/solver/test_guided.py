"""The guided prior on tiles and boxes, against the same on the whole volume."""

import numpy as np
import pytest
import torch
from torch.nn import functional

import napari_clamp as clamp
from napari_clamp.analysis import score
from napari_clamp.networks.weight_files import load_network
from napari_clamp.optics.operator import LidarOperator
from napari_clamp.pipeline.measurement import measure
from napari_clamp.simulation import challenges
from napari_clamp.simulation.surface import Surface
from napari_clamp.solver import slabs
from napari_clamp.solver.priors import guided
from napari_clamp.solver.problem import Problem


def faint_and_far(canvas):
    """A bright patch and, well away from it and each other, one 17 dB fainter and a dim point."""
    return [
        Surface(canvas.plane(0.2, 0.1), 1.0 * (np.hypot(canvas.u + 0.25, canvas.v + 0.25) < 0.15)),
        Surface(canvas.plane(0.7, 0.1), 0.02 * (np.hypot(canvas.u - 0.25, canvas.v - 0.25) < 0.1)),
        Surface(canvas.plane(0.5, 0), 0.1 * (np.hypot(canvas.u - 0.3, canvas.v + 0.3) * canvas.side < 0.9)),
    ]


@pytest.fixture(autouse=True)
def in_float32(monkeypatch):
    monkeypatch.setattr(guided, "network_dtype", lambda _: torch.float32)


@pytest.mark.parametrize("light", ["dim", "bright"])
def test_working_only_round_the_scene_loses_no_faint_or_isolated_return(monkeypatch, light):
    monkeypatch.setitem(challenges.CHALLENGES, "faint", faint_and_far)
    recording = challenges.challenge("faint", size=48, light=light)
    measurement, shares, choose = measure(recording, clamp.Settings()), [], guided.GuidedPrior._tiles

    def recorded(prior, shift):
        tiles = choose(prior, shift)
        shares.append(tiles.share if tiles else 1)
        return tiles

    with monkeypatch.context() as plainly:
        plainly.setattr(guided.GuidedPrior, "_tiles", lambda *_: None)
        expected = clamp.reconstruct(measurement)
    monkeypatch.setattr(slabs, "WHOLE_VOXELS", 0)
    monkeypatch.setattr(slabs, "SLAB_VOXELS", 4 * 48**2)
    monkeypatch.setattr(guided.GuidedPrior, "_tiles", recorded)
    found = clamp.reconstruct(measurement)
    plain, fast = expected.volume, found.volume

    assert np.median(shares) < 0.5
    assert score(found, recording.truth)["psnr"] > score(expected, recording.truth)["psnr"] - 0.03
    assert np.linalg.norm(fast - plain) < 0.01 * np.linalg.norm(plain)
    for quarter in (np.s_[:, 24:, 24:], np.s_[:, :24, 24:]):
        assert plain[quarter].max() > 0.005 * plain.max()
        assert fast[quarter].max() == pytest.approx(plain[quarter].max(), rel=0.1)
    lost = plain * (functional.max_pool3d(torch.from_numpy(fast)[None], 3, 1, 1)[0].numpy() == 0)
    assert lost.max() < 0.002 * plain.max()


def prior_of(average, noise):
    operator = LidarOperator(torch.ones(4, 4, 4), average.shape)
    problem = Problem(torch.zeros(9, 4, 4, 4), operator, torch.full((1, 1, 1), noise), 0.1, average)
    return guided.GuidedPrior(problem, load_network("guided"))


def test_with_no_tile_to_run_the_prediction_is_empty():
    assert not prior_of(torch.full((8, 12, 16), 0.001), 0.001).first_guess().any()


def test_noise_that_is_given_too_high_hides_nothing():
    average = torch.full((16, 16, 16), 0.001)
    average[4:6, 4:6, 4:6] = 0.01
    assert torch.equal(guided._over_noise(prior_of(average, 0.05).problem), average > 0.001)


def test_a_scene_that_fills_the_volume_is_run_whole():
    assert prior_of(torch.ones(8, 8, 8), 0.001)._tiles((0, 0, 0)) is None


def test_tiles_are_not_used_where_torch_may_round_matrix_products(monkeypatch):
    prior = prior_of(torch.zeros(8, 8, 8), 0.001)
    assert prior._tiles((0, 0, 0))
    monkeypatch.setattr(torch, "get_float32_matmul_precision", lambda: "medium")
    assert prior._tiles((0, 0, 0)) is None
