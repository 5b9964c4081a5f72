"""What the data say about each voxel, given a guess at all of them.

With d the guess plus a floor, and S = A diag(d) Aᴴ + noise I,

    e = mean over looks of |Aᴴ S⁻¹ y|²        s = diag(Aᴴ S⁻¹ A)

and the gradient of the mean negative log likelihood is s - e.
"""

import math
from typing import NamedTuple, Protocol

import torch
from torch import Tensor

from napari_clamp.files.memory import KEPT_BYTES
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
        self.cold = True
        device, shape = problem.samples.device, problem.average.shape
        generator = torch.Generator().manual_seed(seed)
        angles = torch.rand(probes, *shape, generator=generator).to(device).mul_(2 * math.pi)
        self.phases = torch.view_as_real(torch.complex(angles.cos(), angles.sin_()))
        hiss = torch.randn(probes, *problem.samples.shape[1:], dtype=torch.complex64, generator=generator).to(device)
        self.probe_noise = hiss * problem.noise.sqrt() * problem.operator.aperture
        self.u = torch.zeros(problem.looks + probes, *problem.samples.shape[1:], dtype=hiss.dtype, device=device)
        # Aᴴ u, as real pairs: multiplying those by a real volume is several times faster.
        # Keeping it saves one transform in five, which is worth only so much memory.
        keep = 8 * len(self.u) * shape.numel() <= KEPT_BYTES
        self.back = torch.zeros(len(self.u), *shape, 2, device=device) if keep else None

    def __call__(self, d: Tensor) -> Evidence:
        problem, d_pairs = self.problem, _pairs(d)
        e, residual = self._mean_square(0, problem.samples, d_pairs, None)
        if self.probes:
            s, _ = self._mean_square(problem.looks, self.probe_noise, d_pairs, _pairs(d.sqrt()))
        else:
            s = problem.alpha / (problem.alpha * d + problem.noise)
        self.cold = False
        return Evidence(d, e, s, residual)

    def _mean_square(self, first: int, samples: Tensor, d_pairs: Tensor, root: Tensor | None) -> tuple[Tensor, Tensor]:
        """Over the real looks or, given the root of d, over the probes. Also their mean residual."""
        squares, residuals = torch.zeros_like(d_pairs), []
        for start in range(0, len(samples), self.looks_at_once):
            self.checkpoint()
            part = slice(start, min(start + self.looks_at_once, len(samples)))
            u = self.u[first:][part]
            back = (
                torch.view_as_real(self.problem.operator.adjoint(u)) if self.back is None else self.back[first:][part]
            )
            field = back * d_pairs
            if root is not None:
                field.addcmul_(self.phases[part], root, value=-1)
            residuals.append(self._refine(samples[part], u, back, field, d_pairs))
            for look in back:
                squares.addcmul_(look, look, value=1 / len(samples))
        return squares[..., 0] + squares[..., 1], torch.cat(residuals).mean()

    def _refine(self, samples: Tensor, u: Tensor, back: Tensor, field: Tensor, d_pairs: Tensor) -> Tensor:
        """Improve u and `back` in place, using up `field`.

        Returns |y - S u| / |y| before the last step: after it, that would cost another transform.
        """
        operator, noise, steps = self.problem.operator, self.problem.noise, 4 if self.cold else 2
        residual = samples - operator.forward(torch.view_as_complex(field)) - noise * u
        direction, size = residual, pupil_power(residual)
        for step in range(steps):
            spread = torch.view_as_real(operator.adjoint(direction))
            torch.mul(spread, d_pairs, out=field)
            if step < steps - 1:
                image = operator.forward(torch.view_as_complex(field)).add_(noise * direction)
                curvature = _dot(torch.view_as_real(direction) * torch.view_as_real(image))
            else:
                curvature = _dot(field.mul_(spread)) + noise * pupil_power(direction)
            length = size / curvature.clamp(min=TINY)
            torch.view_as_real(u).addcmul_(torch.view_as_real(direction), length[..., None])
            back.addcmul_(spread, length[..., None])
            if step < steps - 1:
                residual = residual - length * image
                size, before = pupil_power(residual), size
                direction = residual + direction * (size / before.clamp(min=TINY))
        return (size / pupil_power(samples).clamp(min=TINY)).sqrt()


def _pairs(volume: Tensor) -> Tensor:
    return torch.view_as_real(torch.complex(volume, volume))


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
