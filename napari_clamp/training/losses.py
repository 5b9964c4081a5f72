"""What each network is asked to do in one training step, and the loss that scores it."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import torch
from torch import Tensor

from napari_clamp.networks.unet import UNet, from_blocks, to_blocks
from napari_clamp.networks.unet_2d import UNet2D
from napari_clamp.solver.frame_likelihood import FrameLikelihood
from napari_clamp.solver.likelihood import ProbedLikelihood
from napari_clamp.solver.priors.denoiser import NOISE_AT_UNIT_STRENGTH, TRAINED_STRENGTHS, denoise
from napari_clamp.solver.priors.guided import SHIFTS, GuidedPrior, local_level
from napari_clamp.solver.priors.guided_2d import Guided2DPrior
from napari_clamp.training.batches import draw_scenes, record_batch, voxelize
from napari_clamp.training.frame_batches import record_frames
from napari_clamp.training.scenes import SceneMaker

Objective = Callable[[Any, SceneMaker, np.random.Generator], Iterator[Tensor]]  # yields one loss a step
POOL = 16
HAZE_PENALTY = 0.002
CUT_SHORT = 0.4  # the share of runs that stop after four passes, so that the early ones get more of the training


def _loss(prediction: Tensor, truth: Tensor, weight: Tensor | float = 1.0) -> Tensor:
    """The mean over scenes of the log of the squared error: a decibel counts the same in each.

    Any negative prediction is right for an empty voxel. A positive one also pays a linear price,
    which the square alone would not charge for a faint haze.
    """
    empty = truth == 0
    error = torch.where(empty, prediction.relu(), prediction - truth)
    cost = (weight * error * (error + HAZE_PENALTY * empty)).sum((1, 2, 3))
    energy = (weight * truth * truth).sum((1, 2, 3))
    # The offsets stop a nearly perfect or nearly empty scene from taking over the step.
    return torch.log((cost + 0.01 * energy + 2) / (energy + 2)).mean()


def _one_run(network: UNet, maker: SceneMaker, rng: np.random.Generator) -> Iterator[Tensor]:
    """The loss of each pass of one reconstruction. No gradient flows from a pass to the one before."""
    problem, truth = record_batch(maker, rng)
    prior = GuidedPrior(problem, network)
    likelihood = ProbedLikelihood(problem, probes=0, seed=0)  # the network reads e, and not s
    # Dim surfaces count for more, and glints for less. The weight depends on the input alone, so adds no bias.
    average = to_blocks(problem.average)
    weight = from_blocks((1.3 / (0.3 + local_level(average))).expand_as(average), truth.shape)
    for _ in range(4 if rng.random() < CUT_SHORT else prior.passes_left):
        terms = likelihood(prior.prediction + prior.floor) if prior.passes else None
        with torch.enable_grad():
            loss = _loss(prior.refresh(terms, SHIFTS[prior.passes]), truth, weight)
        yield loss


def _frame_loss(prediction: Tensor, truth: Tensor, noise: Tensor) -> Tensor:
    """The logarithms of the squared error, which minds the bright parts, and of the I-divergence, which minds the dim.

    The posterior mean minimises both.
    """
    found, true = (picture + 0.2 * noise + 1e-3 for picture in (prediction, truth))
    squares = (found - true).square().mean((1, 2, 3)) / (true.square().mean((1, 2, 3)) + 0.01)
    divergence = (true * (true / found).log() - true + found).mean((1, 2, 3)) / (true.mean((1, 2, 3)) + 0.01)
    return ((squares + 0.02).log() + 0.5 * (divergence + 0.01).log()).mean()


def _one_frame_run(network: UNet2D, maker: SceneMaker, rng: np.random.Generator) -> Iterator[Tensor]:
    problem, truth = record_frames(maker, rng)
    prior, likelihood = Guided2DPrior(problem, network), FrameLikelihood(problem)
    likelihood.looks_at_once = 4
    while prior.passes_left:
        terms = likelihood(prior.prediction + prior.floor) if prior.passes else None
        with torch.enable_grad():
            loss = _frame_loss(prior.refresh(terms), truth, problem.noise)
        yield loss


def guided_losses(network: UNet, maker: SceneMaker, rng: np.random.Generator) -> Iterator[Tensor]:
    return _interleaved(lambda: _one_run(network, maker, rng), rng)


def guided_2d_losses(network: UNet2D, maker: SceneMaker, rng: np.random.Generator) -> Iterator[Tensor]:
    return _interleaved(lambda: _one_frame_run(network, maker, rng), rng)


def _interleaved(new_run: Callable[[], Iterator[Tensor]], rng: np.random.Generator) -> Iterator[Tensor]:
    """Trains on the solver's own iterates. A pool of runs in progress keeps successive steps unrelated."""
    pool = [new_run() for _ in range(POOL)]
    while True:
        index = rng.integers(POOL)
        loss = next(pool[index], None)
        if loss is None:
            pool[index] = new_run()
        else:
            yield loss


def denoiser_losses(network: UNet, maker: SceneMaker, rng: np.random.Generator) -> Iterator[Tensor]:
    generator = torch.Generator().manual_seed(int(rng.integers(2**62)))
    while True:
        scenes, shape = draw_scenes(maker, rng)
        truth = torch.stack([voxelize(scene, shape).clamp(max=4) * np.exp(rng.normal(0, 0.35)) for scene in scenes])
        weakest, strongest = np.log(TRAINED_STRENGTHS)
        strength = torch.tensor(np.exp(rng.uniform(weakest, strongest, len(scenes))), dtype=torch.float32)
        noise = torch.randn(truth.shape, generator=generator) * (NOISE_AT_UNIT_STRENGTH * strength.view(-1, 1, 1, 1))
        with torch.enable_grad():
            loss = _loss(denoise(network, truth + noise, strength), truth)
        yield loss
