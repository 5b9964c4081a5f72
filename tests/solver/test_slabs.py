import pytest
import torch

from napari_clamp.optics.operator import LidarOperator
from napari_clamp.solver import evidence, slabs
from napari_clamp.solver.network import fold, to_blocks
from napari_clamp.solver.problem import Problem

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
    source = evidence.ProbedEvidence(problem, probes=2, seed=0)
    source.looks_at_once = looks_at_once
    return [source(d) for d in guesses()]


@pytest.mark.parametrize("kept_bytes", [0, 1e9])
@pytest.mark.parametrize("looks_at_once", [1, 2])
def test_passing_over_dark_slabs_gives_what_the_whole_volume_does(monkeypatch, looks_at_once, kept_bytes):
    whole = course(1)
    monkeypatch.setattr(slabs, "WHOLE_VOXELS", 0)
    monkeypatch.setattr(slabs, "SLAB_VOXELS", 1)
    monkeypatch.setattr(evidence, "KEPT_BYTES", kept_bytes)
    assert [len(slabs.cut(d).dark) for d in guesses()] == [5, 4, 4, 4, 6]
    torch.testing.assert_close(course(looks_at_once), whole, rtol=2e-3, atol=1e-4)


def test_folding_by_words_is_the_plain_fold():
    volume = torch.randn(2, 8, 16, 24, generator=torch.Generator().manual_seed(0))
    assert torch.equal(to_blocks(volume), fold(volume[..., None]))
