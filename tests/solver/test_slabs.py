import pytest
import torch

from napari_clamp.networks.architectures import guided_network
from napari_clamp.networks.unet import fold, to_blocks
from napari_clamp.optics.operator import LidarOperator
from napari_clamp.solver import boxes, depth_transform, likelihood, slabs
from napari_clamp.solver.priors.guided import GuidedPrior, rolled
from napari_clamp.solver.problem import Problem
from tests.solver.dense import tiny

SHAPE = (11, 8, 10)


def guesses():
    """Slabs light up and go dark from one guess to the next, and the last is dark throughout."""
    generator = torch.Generator().manual_seed(0)
    for lit in ([2, 3], [2, 3, 10], [0, 10], [2, 5], []):
        d = torch.full(SHAPE, 0.02)
        d[lit] += torch.rand(len(lit), *SHAPE[1:], generator=generator)
        yield d


def course(looks_at_once):
    aperture = torch.rand(5, 4, 5, generator=torch.Generator().manual_seed(1)) < 0.8
    samples = torch.randn(3, 5, 4, 5, dtype=torch.complex64, generator=torch.Generator().manual_seed(2)) * aperture
    problem = Problem.create(samples, LidarOperator(aperture, SHAPE), torch.full((1, 1, 1), 0.01), 0.09)
    source = likelihood.ProbedLikelihood(problem, probes=2, seed=0)
    source.looks_at_once = looks_at_once
    return [source(d) for d in guesses()]


@pytest.mark.parametrize("fft_cost", [0, 1000])
@pytest.mark.parametrize("kept_bytes", [0, 1e9])
@pytest.mark.parametrize("looks_at_once", [1, 2])
def test_passing_over_dark_slabs_gives_what_the_whole_volume_does(monkeypatch, looks_at_once, kept_bytes, fft_cost):
    whole = course(1)
    monkeypatch.setattr(slabs, "WHOLE_VOXELS", 0)
    monkeypatch.setattr(slabs, "SLAB_VOXELS", 1)
    monkeypatch.setattr(likelihood, "KEPT_BYTES", kept_bytes)
    monkeypatch.setattr(depth_transform, "FFT_COST", fft_cost)
    every_slab = boxes.Boxes(LidarOperator(torch.ones(5, 4, 5), SHAPE), reach=None)
    assert [len(every_slab.around(d).dark) for d in guesses()] == [5, 4, 4, 4, 6]
    torch.testing.assert_close(course(looks_at_once), whole, rtol=2e-3, atol=1e-4)


def test_some_rows_of_the_dft_give_what_the_fft_does():
    generator = torch.Generator().manual_seed(0)
    operator = LidarOperator(torch.rand(5, 4, 5, generator=generator) < 0.8, SHAPE)
    samples = torch.randn(2, 5, 4, 5, dtype=torch.complex64, generator=generator)
    some = [slabs.Slab(2, 4), slabs.Slab(6, 8), slabs.Slab(10, 11)]
    matrix, fft = depth_transform.depth_transform(operator, some), depth_transform.DepthFFT(operator, some)
    assert isinstance(matrix, depth_transform.DepthMatrix)
    parts = fft.split(samples)
    torch.testing.assert_close(matrix.split(samples), parts)
    torch.testing.assert_close(matrix.join(parts.items(), samples), fft.join(parts.items(), samples))


@pytest.mark.parametrize("share", [0, 0.3, 1])
def test_working_only_where_the_network_allows_is_masking_the_whole(share):
    prior = GuidedPrior(tiny()[0], guided_network())
    chance, a, b = torch.rand(3, *prior.first_guess().shape, generator=torch.Generator().manual_seed(0))
    prior.prediction = (chance < share).float()
    assert torch.equal(prior.confined(torch.sub, a, b), (a - b) * prior.prediction)


def test_folding_by_words_is_the_plain_fold():
    volume = torch.randn(2, 8, 16, 24, generator=torch.Generator().manual_seed(0))
    assert torch.equal(to_blocks(volume), fold(volume[..., None]))


@pytest.mark.parametrize("shift", [(0, 0, 0), (1, 0, -2), (5, 2, 7), (-5, -4, -6)])
def test_rolling_in_one_copy_is_the_plain_roll(shift):
    volume = torch.randn(2, 3, 4, 9, generator=torch.Generator().manual_seed(0))
    assert torch.equal(rolled(volume, shift), volume.roll(shift, (1, 2, 3)))
