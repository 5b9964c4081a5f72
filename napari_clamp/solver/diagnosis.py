"""Checks of a problem, and of an answer to it, that need no ground truth."""

import math
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional

from napari_clamp.optics.local_statistics import chance_ratio
from napari_clamp.solver.problem import Problem

DEVIATIONS = 5.8  # noise alone passes this about once in 300 million tries


def is_noise_alone(problem: Problem) -> bool:
    """Whether no point, patch or plane of the speckle average stands out further than noise does by chance."""
    mean = problem.average.mean()
    if mean > 2.5 * problem.noise:  # leaves room for a noise estimate that is off by two
        return False
    cells_per_pixel = float(problem.operator.aperture.real.amax(0).sum()) / math.prod(problem.operator.shape[1:])
    for side in (1, 4, 12, 32):
        if side <= min(problem.operator.shape[1:]):
            samples = problem.looks * max(1, side**2 * cells_per_pixel)
            limit = chance_ratio(samples, DEVIATIONS)
            pooled = functional.avg_pool2d(problem.average, side, side // 2) if side > 1 else problem.average
            if pooled.max() > limit * mean:
                return False
    return True


class Fit(NamedTuple):
    misfit: float  # the share of the speckle average left unexplained beyond speckle, at the best scale
    brightness: float  # the estimate's, over what the data call for


def fit(problem: Problem, estimate: Tensor) -> Fit:
    """Compares the speckle average with the one that the estimate predicts."""
    operator, signal = problem.operator, problem.average - problem.noise
    blurred = torch.fft.irfftn(torch.fft.rfftn(estimate) * torch.fft.rfftn(operator.point_spread()), operator.shape)
    scale = ((signal * blurred).sum() / blurred.square().sum().clamp(min=1e-30)).clamp(min=0)
    energy = problem.average.square().sum()
    speckle = energy / (problem.looks + 1)
    excess = (signal - scale * blurred).square().sum() - speckle
    misfit = (excess.clamp(min=0) / (energy - speckle).clamp(min=1e-30)).sqrt()
    return Fit(float(misfit), 1 / float(scale) if scale else math.nan)
