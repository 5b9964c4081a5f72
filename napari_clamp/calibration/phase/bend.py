"""The chirp's bend, from how the step in phase between frames grows with a pixel's depth.

On a straight chirp that step has one mean all along it, whatever the scene, so this has no bias. The sharpness has:
the nearest returns have their neighbours behind them and the furthest in front, which it takes for a cubic bend.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from napari_clamp.calibration.phase.columns import Columns
from napari_clamp.calibration.phase.errors import PhaseErrors
from napari_clamp.calibration.phase.sharpness import fetched, on_device, phasor
from napari_clamp.calibration.phase.shear import shear_products
from napari_clamp.calibration.phase.significance import LEAST, Ratio
from napari_clamp.optics.operator import power

SAME_SURFACE = 3.0  # cells
LEAST_SPREAD = 0.7  # cells rms. A thinner scene cannot show a bend, nor does one blur it


class BendStep(NamedTuple):
    """What to add to the bend, in steps, and about which depth it turns the phase, as a share of the range."""

    bend: np.ndarray
    middle: float
    is_seen: bool


def bend_step(errors: PhaseErrors, columns: Columns) -> BendStep | None:
    """None for a scene that is too thin. The looks must be registered, and none may lie across the seam in depth."""
    places = np.flatnonzero(errors.chirp.mask)
    gaps, strays = (on_device(np.diff(values), errors.device) for values in (places, errors.bend[places]))
    stride = int(np.diff(places).min())
    adjacent = (gaps == stride).float()
    looks = []
    for field, pixels, pistons in zip(columns.fields, columns.pixels, errors.along, strict=True):
        errors.checkpoint()
        products = shear_products(field * phasor(-pistons, errors.device), places)
        products /= power(products).sqrt().mean(1, keepdim=True).clamp(min=1e-20)
        own = (products * adjacent).sum(1) / adjacent.sum()
        # The speckle that moves a pixel's own depth also moves its steps, so its neighbours say where it is.
        near = _of_neighbours(own, pixels, errors.pupil.mask.shape)
        depths = (_angle(near) / (-2 * math.pi * stride)) % (1 / stride)
        agrees = _angle(own * near.conj()).abs() < 2 * math.pi * stride * SAME_SURFACE / errors.frames
        products *= phasor(2 * math.pi * depths[:, None] * strays, errors.device)
        own = (products * adjacent).sum(1) / adjacent.sum()
        purity = power(own).clamp(max=1)
        weights = agrees * purity / (1.02 - purity)
        departures = (products * phasor(-_angle(own)[:, None] / stride * gaps, errors.device)).imag
        looks.append((depths, weights, power(own).sqrt(), departures, columns.signs[pixels]))
    depths, weights, sizes, departures, signs = (torch.cat(parts) for parts in zip(*looks, strict=True))
    total = (weights * sizes).sum().clamp(min=1e-20)
    middle = (weights * sizes * depths).sum() / total
    variance = (weights * sizes * (depths - middle).square()).sum() / total
    if (spread := math.sqrt(float(variance))) * errors.frames < LEAST_SPREAD:
        return None
    # The slope against depth and, with a random sign for each tile, draws of what speckle makes of it.
    levers = weights * (depths - middle) / (-2 * math.pi * variance * total)
    slope = levers @ departures
    departures += 2 * math.pi * torch.outer(sizes * (depths - middle), slope)
    slopes = fetched([slope, *((signs.T * levers) @ departures)])
    bends = np.zeros((len(slopes), errors.frames))
    bends[:, places[1:]] = slopes.cumsum(axis=1)
    bend, *chance = errors.chirp.shaped(bends)
    size, noise = errors.chirp.rms(bend), errors.chirp.rms(np.array(chance)) + 1e-12
    is_seen = Ratio((size / noise) ** 2, 2, 2 * len(chance)).is_beyond_chance and 2 * math.pi * spread * size > LEAST
    return BendStep(np.interp(np.arange(errors.frames), places, bend[places]), float(middle), is_seen)


def _of_neighbours(values: Tensor, pixels: Tensor, shape: tuple[int, ...]) -> Tensor:
    """For each of these pixels, the sum over those of them that are next to it."""
    image = values.new_zeros(math.prod(shape)).index_put_((pixels,), values).view(shape)
    steps = [step for step in itertools.product((-1, 0, 1), repeat=2) if any(step)]
    return torch.stack([image.roll(step, (0, 1)) for step in steps]).sum(0).flatten()[pixels]


def _angle(values: Tensor) -> Tensor:
    return torch.atan2(values.imag, values.real)
