"""CLAMP as the paper prints it, in Algorithm 2: a data agent for each look, all run in parallel with the prior."""

import functools
import math

import torch
from torch import Tensor

from napari_clamp.optics.operator import power
from napari_clamp.solver.mace import Agent, MajorizedMACE
from napari_clamp.solver.priors.base import PriorAgent
from napari_clamp.solver.problem import Checkpoint, Problem
from napari_clamp.solver.proximal import em_surrogate_prox, quadratic_surrogate_prox

SMALLEST_REFLECTIVITY = 1e-8  # the surrogates divide by it


class PosteriorMean:
    """One look's mu, moved by one exact line search an iteration."""

    def __init__(self, problem: Problem, samples: Tensor) -> None:
        self.problem = problem
        self.mu = problem.operator.adjoint(samples) / problem.alpha
        self.unexplained = samples - problem.operator.forward(self.mu)
        self.size = power(samples).sum().clamp(min=1e-30)
        self.residual = torch.zeros_like(self.size)

    def second_moment(self, r: Tensor) -> Tensor:
        """Update mu for reflectivity r, and return |mu|² + c."""
        operator, noise, alpha = self.problem.operator, self.problem.noise, self.problem.alpha
        # The objective and its gradient are both multiplied by the noise, which may be tiny.
        damping = noise / (r + noise / alpha)
        descent = operator.adjoint(self.unexplained).addcmul_(self.mu, damping, value=-1)
        image, steepness = operator.forward(descent), power(descent)
        slope = steepness.sum()
        length = slope / (power(image).sum() + steepness.mul_(damping).sum()).clamp(min=1e-30)
        self.unexplained = self.unexplained - length * image
        self.mu.addcmul_(descent, length.to(descent.dtype))
        self.residual = (slope / self.size).sqrt()
        return power(self.mu).addcmul_(damping, r, value=1 / alpha)


class ClosedFormMean:
    """One look's mu with no aperture, where A is unitary: mu = r Aᴴ y / (r + noise)."""

    def __init__(self, problem: Problem, samples: Tensor) -> None:
        self.noise = problem.noise
        # Dividing by alpha keeps the units of the other methods.
        self.intensity = power(problem.operator.adjoint(samples)) / problem.alpha
        self.residual = torch.zeros((), device=samples.device)

    def second_moment(self, r: Tensor) -> Tensor:
        share = r / (r + self.noise)
        return (share * self.intensity).add_(self.noise).mul_(share)


class PaperClamp:
    """The looks share half of the weight, and the prior has the other half."""

    def __init__(
        self,
        problem: Problem,
        prior: PriorAgent,
        start: Tensor | None = None,
        aperture: bool = True,
        cubic: bool = False,
        checkpoint: Checkpoint = lambda: None,
    ) -> None:
        self.prior, self.cubic, self.checkpoint = prior, cubic, checkpoint
        self.means = [(PosteriorMean if aperture else ClosedFormMean)(problem, look) for look in problem.samples]
        if start is None:
            start = problem.average * (problem.alpha if aperture else 1)
        agents: list[Agent] = [*(functools.partial(self._data_agent, mean) for mean in self.means), self._prior_agent]
        self.mace = MajorizedMACE(agents, start, [1.0] * problem.looks + [problem.looks])
        self.iteration = 1

    @property
    def estimate(self) -> Tensor:
        return self.mace.estimate.clamp(min=0)

    def step(self, sigma2: float, rho: float, strength: float) -> Tensor:
        """Returns the convergence error and the mu-residual, still on the device."""
        self.sigma2, self.mace.rho, self.strength = sigma2, rho, strength
        error = self.mace.step()
        self.iteration += 1
        return torch.stack([error, torch.stack([mean.residual for mean in self.means]).mean()])

    def _data_agent(self, mean: PosteriorMean | ClosedFormMean, w: Tensor, previous: Tensor) -> Tensor:
        self.checkpoint()
        previous = previous.clamp(min=SMALLEST_REFLECTIVITY)
        b = mean.second_moment(previous)
        if self.cubic:
            return em_surrogate_prox(w, b, self.sigma2)
        return quadratic_surrogate_prox(w, previous, b, self.sigma2, beta=1 + 2 / math.log(self.iteration + 1))

    def _prior_agent(self, w: Tensor, _: Tensor) -> Tensor:
        return self.prior(w, self.strength)
