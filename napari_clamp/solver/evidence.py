"""What the data say about each voxel, given a guess at all of them.

With d the guess plus a floor, and S = A diag(d) Aᴴ + noise I,

    e = mean over looks of |Aᴴ S⁻¹ y|²        s = diag(Aᴴ S⁻¹ A)

and the gradient of the mean negative log likelihood is s - e.
"""

import math
from typing import NamedTuple, Protocol

import torch
from torch import Tensor

from napari_clamp.optics.operator import VOLUME_AXES
from napari_clamp.solver.problem import Checkpoint, Problem, pupil_power

TINY = 1e-30


class Evidence(NamedTuple):
    d: Tensor
    e: Tensor
    s: Tensor
    mu_residual: Tensor


class EvidenceSource(Protocol):
    looks_at_once: int

    def __call__(self, d: Tensor) -> Evidence: ...


class ProbedEvidence:
    """Keeps u = S⁻¹ y for each look, and refines it by warm-started conjugate gradients in the pupil.

    Probes are synthetic looks, A(√d g) + noise, whose covariance is S: their e estimates s.
    They are drawn once, since fresh ones would never let the iteration settle.
    """

    def __init__(self, problem: Problem, probes: int, seed: int, checkpoint: Checkpoint = lambda: None) -> None:
        self.problem, self.probes, self.checkpoint = problem, probes, checkpoint
        self.looks_at_once = 1
        self.steps = 4  # from a cold start
        device = problem.samples.device
        generator = torch.Generator().manual_seed(seed)
        angles = 2 * math.pi * torch.rand(probes, *problem.average.shape, generator=generator).to(device)
        self.phases = torch.stack([angles.cos(), angles.sin()], -1)
        hiss = torch.randn(probes, *problem.samples.shape[1:], dtype=torch.complex64, generator=generator).to(device)
        self.targets = torch.cat([problem.samples, hiss * problem.noise.sqrt() * problem.operator.aperture])
        self.u = torch.zeros_like(self.targets)
        # Aᴴ u, as real pairs: multiplying those by a real volume is several times faster.
        self.back = torch.zeros(len(self.u), *problem.average.shape, 2, device=device)

    def __call__(self, d: Tensor) -> Evidence:
        looks = self.problem.looks
        d_pairs = torch.stack([d, d], -1)
        e, residual = self._mean_square(0, looks, d_pairs, None)
        if self.probes:
            s, _ = self._mean_square(looks, looks + self.probes, d_pairs, d_pairs.sqrt())
        else:
            s = self.problem.alpha / (self.problem.alpha * d + self.problem.noise)
        self.steps = 2
        return Evidence(d, e, s, residual)

    def _mean_square(self, first: int, last: int, d_pairs: Tensor, root: Tensor | None) -> tuple[Tensor, Tensor]:
        squares, residuals = torch.zeros_like(d_pairs), []
        for start in range(first, last, self.looks_at_once):
            part = slice(start, min(start + self.looks_at_once, last))
            field = self.back[part] * d_pairs
            if root is not None:
                field.addcmul_(self.phases[part.start - first : part.stop - first], root, value=-1)
            residuals.append(self._refine(part, field, d_pairs))
            for back in self.back[part]:
                squares.addcmul_(back, back, value=1 / (last - first))
        return squares[..., 0] + squares[..., 1], torch.cat(residuals).mean()

    def _refine(self, part: slice, field: Tensor, d_pairs: Tensor) -> Tensor:
        """Returns |y - S u| / |y| before the last step: after it, that would cost another transform."""
        operator, noise = self.problem.operator, self.problem.noise
        residual = self.targets[part] - operator.forward(torch.view_as_complex(field)) - noise * self.u[part]
        direction, size = residual, pupil_power(residual)
        for step in range(self.steps):
            self.checkpoint()
            back = torch.view_as_real(operator.adjoint(direction))
            torch.mul(back, d_pairs, out=field)
            if step < self.steps - 1:
                image = operator.forward(torch.view_as_complex(field)) + noise * direction
                curvature = _dot(torch.view_as_real(direction) * torch.view_as_real(image))
            else:
                curvature = _dot(field.mul_(back)) + noise * pupil_power(direction)
            length = size / curvature.clamp(min=TINY)
            self.u[part].addcmul_(direction, length.to(direction.dtype))
            self.back[part].addcmul_(back, length[..., None])
            if step < self.steps - 1:
                residual = residual - length * image
                size, before = pupil_power(residual), size
                direction = residual + direction * (size / before.clamp(min=TINY))
        return (size / pupil_power(self.targets[part]).clamp(min=TINY)).sqrt()


def _dot(products: Tensor) -> Tensor:
    return products.flatten(-2).sum(VOLUME_AXES, keepdim=True)


class ApertureFreeEvidence:
    """With no aperture A is unitary, S is diagonal, and nothing needs solving."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.looks_at_once = 1

    def __call__(self, d: Tensor) -> Evidence:
        s = 1 / (d + self.problem.noise)
        return Evidence(d, self.problem.average * s * s, s, torch.zeros((), device=d.device))
