"""How well a volume predicts data that it has not seen.

The speckle average of such data is the true reflectivity, blurred by the aperture, plus speckle of its own. With the
blur undone, its product with a volume is on average the truth's. That product over the volume's norm fixes the PSNR.
"""

import torch
from torch import Tensor
from torch.nn import functional

from napari_clamp.optics.operator import LidarOperator, power
from napari_clamp.solver.problem import Checkpoint, Problem

FAINT_TRANSFER = 0.05  # the blur is undone down to about here, below which speckle would swamp the gain
UNSEEN_WEIGHT = 0.4  # of detail that the aperture does not pass. At 0 inventing it is free, and at 1 all of it is wrong
SMOOTHING = 5  # voxels across
STEPS = 25
TINY = 1e-30


class Scorer:
    """The cosine between a volume and the deblurred speckle average of a problem: at most 1, and free of scale."""

    def __init__(self, unseen: Problem) -> None:
        transfer = _transfer(unseen.operator)
        restored = transfer / (transfer + FAINT_TRANSFER)
        self._weights = (restored + UNSEEN_WEIGHT * (1 - restored)).sqrt()
        deblurred = torch.fft.fftn(unseen.average - unseen.noise) / (transfer + FAINT_TRANSFER)
        self._target = _unit(deblurred / self._weights)

    def __call__(self, volume: Tensor) -> float:
        """For a volume on the problem's grid. An empty one scores 0."""
        spectrum = _unit(torch.fft.fftn(volume / volume.max().clamp(min=TINY)) * self._weights)
        return float((spectrum.conj() * self._target).real.sum())


def predicted_samples(seen: Problem, elsewhere: LidarOperator, checkpoint: Checkpoint = lambda: None) -> Tensor:
    """What the speckle in one part of a look's aperture tells of the samples in another: A' diag(d) Aᴴ S⁻¹ y.

    The guess d depends on no method. It is smooth across, since one that followed the speckle would pass it on.
    """
    d, operator = _smooth_surfaces(seen), seen.operator
    u, residual = torch.zeros_like(seen.samples), seen.samples
    direction, size = residual, power(residual).sum()
    for _ in range(STEPS):
        checkpoint()
        image = operator.forward(d * operator.adjoint(direction)) + seen.noise * direction
        length = size / (direction.conj() * image).real.sum().clamp(min=TINY)
        u, residual = u + length * direction, residual - length * image
        size, before = power(residual).sum(), size
        direction = residual + size / before.clamp(min=TINY) * direction
    return elsewhere.forward(d * operator.adjoint(u))


def _smooth_surfaces(problem: Problem) -> Tensor:
    """The speckle average, smoothed across and squared along depth, with each column's sum kept."""
    signal = problem.average - problem.noise
    smooth = functional.avg_pool2d(functional.pad(signal, [SMOOTHING // 2] * 4, "circular"), SMOOTHING, 1).clamp(min=0)
    d = smooth.square() * (smooth.sum(0) / smooth.square().sum(0).clamp(min=TINY))
    return d * (signal.mean().clamp(min=0) / d.mean().clamp(min=TINY))


def _transfer(operator: LidarOperator) -> Tensor:
    """The share of each spatial frequency of the reflectivity that reaches the speckle average."""
    point = operator.aperture.new_zeros(operator.shape)
    point[tuple(size // 2 for size in operator.shape)] = 1
    spread = power(operator.adjoint(operator.forward(point)))
    return torch.fft.fftn(spread / spread.sum()).abs()


def _unit(spectrum: Tensor) -> Tensor:
    return spectrum / power(spectrum).sum().sqrt().clamp(min=TINY)
