"""What an estimate leaves unexplained in the speckle average, as maps of paint and relief over its surfaces."""

from typing import NamedTuple

import torch
from torch import Tensor

from napari_clamp.solver.problem import Problem
from napari_clamp.solver.returns import FAINT, TINY, Returns

HALO = 0.03  # a fainter return is lost in the sidelobes of the bright ones, whose speckle has another spectrum
STEP = 0.3  # voxels by which the blur moves a return that lies beside a step


class Residuals(NamedTuple):
    """Each is (layer, 1, y, x)."""

    lit: Tensor  # from 0 to 1, as the return stands clear of the halo
    paint: Tensor  # how much brighter the data are, as a share of what is expected
    relief: Tensor  # how much deeper they lie, in voxels
    roughness: Tensor  # how far the blurred return spreads through depth: 0 on a flat surface that faces the sensor
    noise_share: Tensor  # of what is expected


def residuals_of(problem: Problem, estimate: Tensor, returns: Returns, spread: Tensor) -> Residuals:
    """Compares the speckle average with the blurred estimate, in a gate about each return."""
    blurred = torch.fft.irfftn(torch.fft.rfftn(estimate).mul_(torch.fft.rfftn(spread)), estimate.shape)
    offsets, lit = returns.offsets, 1 - 1 / (1 + (returns.brightness / HALO) ** 4)
    depth = returns.centroid(returns.profiles)
    gate = _gate(offsets - depth)
    expected, noise = gate * returns.sample(blurred).clamp(min=0), gate * problem.noise
    level = _total(expected + noise) + FAINT
    excess = (gate * returns.sample(problem.average) - expected - noise) * (lit / level)
    # More than speckle reaches is a return that the estimate lacks. It would ring through a whole window.
    excess /= (_total(excess) / (2 + 6 / problem.looks)).clamp(min=1)

    blurred_depth = returns.centroid(expected)
    behind = offsets - blurred_depth
    # At a step in depth, an error in either side's paint would pass for one in relief.
    relief = _total(excess * behind) / (1 + ((depth - blurred_depth) / STEP) ** 4)
    variance = _total(expected * behind**2) / _total(expected).clamp(min=TINY)
    thin = _gate(offsets) * spread.sum((1, 2), keepdim=True).roll(len(offsets) // 2, 0).narrow(0, 0, len(offsets))
    least = (thin * offsets**2).sum() / thin.sum() + 0.25  # a surface between two voxels is shared by both
    roughness = (variance / least - 1).clamp(min=0) * lit
    return Residuals(lit, _total(excess), relief, roughness, problem.noise / level)


def _gate(distance: Tensor) -> Tensor:
    """1 about a return, falling softly to 0 before the last offset."""
    edge = max(distance.shape[-3] // 2 - 0.5, 0.5)
    return ((edge - distance.abs()) / min(1.5, edge)).clamp(0, 1)


def _total(profiles: Tensor) -> Tensor:
    return profiles.sum(1, keepdim=True)
