"""Puts a solver together from a measurement and the settings."""

from collections.abc import Callable
from typing import Protocol

import numpy as np
import torch
from torch import Tensor

from napari_clamp.config.defaults import SLIDERS, unused
from napari_clamp.config.settings import ResolvedSettings, Settings
from napari_clamp.errors import InputError
from napari_clamp.model import Measurement
from napari_clamp.networks.weight_files import NETWORKS, lacks, load_network
from napari_clamp.optics.operator import LidarOperator
from napari_clamp.resources.devices import looks_that_fit
from napari_clamp.solver.clamp import Clamp
from napari_clamp.solver.clamp_paper import PaperClamp
from napari_clamp.solver.frame_likelihood import FrameLikelihood
from napari_clamp.solver.likelihood import ApertureFreeLikelihood, Likelihood, ProbedLikelihood
from napari_clamp.solver.priors.base import PriorAgent
from napari_clamp.solver.priors.denoiser import ApertureFreeDenoiserPrior, DenoiserPrior
from napari_clamp.solver.priors.guided import FirstPassPrior, GuidedPrior
from napari_clamp.solver.priors.guided_2d import Guided2DPrior
from napari_clamp.solver.priors.simple import CustomPrior, MixedNormPrior, NoPrior, VolumeFilter
from napari_clamp.solver.priors.tv import TotalVariationPrior
from napari_clamp.solver.problem import Checkpoint, Problem

PRIORS: dict[str, Callable[..., PriorAgent]] = {
    "guided": GuidedPrior,
    "denoiser": DenoiserPrior,
    "tv": TotalVariationPrior,
    "l21": MixedNormPrior,
    "none": NoPrior,
}
LEAST_NOISE = 1e-9  # of the mean pupil power; the solvers divide by the noise


class Solver(Protocol):
    @property
    def estimate(self) -> Tensor: ...

    def step(self, sigma2: float, rho: float, strength: float) -> Tensor: ...


def pose_problem(
    measurement: Measurement, shape: tuple[int, int, int], device: torch.device, checkpoint: Checkpoint = lambda: None
) -> tuple[Problem, float]:
    """The problem at about unit power, where float32 is safe, and the power that was divided out."""
    # Near q = 1 the volume may be a little narrower than the window, and the outermost samples go.
    rows, columns = (
        slice(size // 2 - min(size, room) // 2, size // 2 - min(size, room) // 2 + room)
        for size, room in zip(measurement.aperture.shape, shape[1:], strict=True)
    )
    aperture = measurement.used_frames[:, None, None] & measurement.aperture[rows, columns]
    samples = measurement.samples[..., rows, columns]
    bend = measurement.calibration.bend if measurement.calibration else None
    amplitude = max(float(abs(samples.real).mean(dtype=np.float64)), measurement.noise_variance**0.5)
    problem = Problem.create(
        torch.from_numpy((samples / amplitude).astype(np.complex64, copy=False)).to(device),
        LidarOperator(torch.from_numpy(aperture).to(device), shape, bend),
        torch.full((1, 1, 1), max(measurement.noise_variance / amplitude**2, LEAST_NOISE), device=device),
        float(aperture.sum() / np.prod(shape)),
        checkpoint,
    )
    return problem, amplitude**2


def build_prior(problem: Problem, settings: ResolvedSettings, custom: VolumeFilter | None = None) -> PriorAgent:
    name = settings.prior
    if name == "custom":
        if custom is None:
            raise InputError("These settings were made with a prior written in Python. Pass it again, or pick another.")
        return CustomPrior(problem, custom)
    if name not in NETWORKS:
        return PRIORS[name](problem)
    if name == "guided" and problem.operator.shape[0] == 1:
        weights = None if lacks(settings.weights, "guided-2d") else settings.weights
        return Guided2DPrior(problem, load_network("guided-2d", weights, problem.samples.device))
    network = load_network(name, settings.weights, problem.samples.device)
    if not settings.aperture:
        return (FirstPassPrior if name == "guided" else ApertureFreeDenoiserPrior)(problem, network)
    if settings.method == "clamp-paper":
        return DenoiserPrior(problem, network, peak=max(0.1, problem.alpha / 3))  # its volume is about that dim
    return PRIORS[name](problem, network)


def iteration_tuning(settings: ResolvedSettings) -> list[float]:
    """The sigma2, rho and strength for `Solver.step`. With the guided prior, the user's sigma2 is for the detail."""
    defaults = Settings(method=settings.method, prior=settings.prior, aperture=settings.aperture).resolved()
    fixed = [*unused(settings.method, settings.prior), *["sigma2"] * (settings.prior == "guided")]
    return [getattr(defaults if name in fixed else settings, name) for name in SLIDERS]


def build_solver(prior: PriorAgent, settings: ResolvedSettings, start: Tensor | None, checkpoint: Checkpoint) -> Solver:
    """With no `start`, the method takes its own."""
    problem = prior.problem
    start = None if start is None else start.to(problem.samples.device)
    if settings.method == "clamp-paper":
        return PaperClamp(problem, prior, start, settings.aperture, settings.proximal == "cubic", checkpoint)
    if start is None:
        start = prior.first_guess()
    if not settings.aperture:
        return Clamp(ApertureFreeLikelihood(problem), prior, start)
    likelihood: Likelihood
    if isinstance(prior, Guided2DPrior):
        likelihood = FrameLikelihood(problem, checkpoint)
    else:
        likelihood = ProbedLikelihood(problem, settings.probes, settings.seed, checkpoint, prior.reach)
    likelihood.looks_at_once = looks_that_fit(problem.samples.device, problem.operator.voxels)
    return Clamp(likelihood, prior, start)
