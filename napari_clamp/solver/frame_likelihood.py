"""The likelihood's terms for a single frame, in which every pixel is lit and brightness spans decades."""

import torch
from torch import Tensor

from napari_clamp.optics.operator import power
from napari_clamp.solver.likelihood import TINY, LikelihoodTerms
from napari_clamp.solver.problem import Checkpoint, Problem, pupil_power

STEPS = 3


class FrameLikelihood:
    """Finds S⁻¹ y by conjugate gradients, preconditioned by the local brightness.

    Plain ones would spend every step on the brightest part of the frame. No probes are needed: s is α over
    the speckle average that d predicts, which is exact where d is even.
    """

    def __init__(self, problem: Problem, checkpoint: Checkpoint = lambda: None) -> None:
        self.problem, self.checkpoint = problem, checkpoint
        self.looks_at_once = 1
        spread = power(problem.operator.adjoint(problem.operator.aperture[None])[0])
        self._transfer = torch.fft.rfft2(spread / spread.sum()).real.contiguous()
        self._last: LikelihoodTerms | None = None

    def __call__(self, d: Tensor) -> LikelihoodTerms:
        # On a GPU, comparing would mean waiting for it.
        if self._last is not None and d.device.type == "cpu" and torch.equal(d, self._last.d):
            return self._last
        self._last, problem = None, self.problem
        blurred = torch.fft.irfft2(torch.fft.rfft2(d) * self._transfer, d.shape[-2:])
        s = problem.alpha / (torch.maximum(blurred, d.amin((-2, -1), keepdim=True)) + problem.noise)
        variance, e, residuals = d + problem.noise, torch.zeros_like(d), []
        for samples in problem.samples.split(self.looks_at_once):
            self.checkpoint()
            back, residual = self._solve(samples, variance)
            e += power(back).sum(0)
            residuals.append(residual)
        self._last = LikelihoodTerms(d, e / problem.looks, s, torch.cat(residuals).mean())
        return self._last

    def _solve(self, samples: Tensor, variance: Tensor) -> tuple[Tensor, Tensor]:
        """Aᴴ S⁻¹ y, and |y - S S⁻¹ y| / |y|."""
        operator, residual, inverse = self.problem.operator, samples, 1 / variance
        back = field = samples.new_zeros(())
        size = variance.new_ones(())
        for _ in range(STEPS):
            guess = operator.forward(operator.adjoint(residual) * inverse)
            size, before = _inner(residual, guess), size
            field = operator.adjoint(guess).addcmul_(field, size / before.clamp(min=TINY))
            weighted = field * variance
            length = size / _inner(field, weighted).clamp(min=TINY)
            back = torch.addcmul(back, field, length)
            residual = residual - length * operator.forward(weighted)
        return back, (pupil_power(residual) / pupil_power(samples).clamp(min=TINY)).sqrt()


def _inner(first: Tensor, second: Tensor) -> Tensor:
    return (torch.view_as_real(first) * torch.view_as_real(second)).sum((-4, -3, -2, -1))[..., None, None, None]
