"""Small batches of scenes, recorded under random conditions."""

import math
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from napari_clamp.optics.operator import LidarOperator
from napari_clamp.solver.problem import Problem
from napari_clamp.training import instruments, materials
from napari_clamp.training.patch import FINE, Patch, Sheet
from napari_clamp.training.scenes import SceneMaker

Shape = tuple[int, int, int]
# Scenes in a batch, and their shape. Several shapes, so that the network cannot lean on the period of one.
LAYOUTS: list[tuple[int, Shape]] = [
    (3, (32, 32, 32)),
    (2, (24, 48, 48)),
    (2, (32, 40, 40)),
    (2, (48, 32, 32)),
    (2, (16, 64, 64)),
    (1, (48, 48, 48)),
]
LAYOUT_SHARES = [0.3, 0.2, 0.15, 0.15, 0.1, 0.1]
ON_GRID = 0.2  # the share of scenes made of whole voxels and recorded by the forward model itself, as the paper's are
MISCALIBRATED = 0.2
MIRRORED = 0.15  # the share of scenes reversed in depth, as by the other sideband
LOOKS = {1: 0.13, 2: 0.06, 3: 0.1, 4: 0.06, 6: 0.08, 9: 0.47, 12: 0.04, 16: 0.04, 32: 0.02}


class Batch(NamedTuple):
    problem: Problem
    truth: Tensor


def draw_scenes(maker: SceneMaker, rng: np.random.Generator) -> tuple[list[list[Sheet]], Shape]:
    count, shape = LAYOUTS[rng.choice(len(LAYOUTS), p=LAYOUT_SHARES)]
    scenes = [maker(Patch(shape[1], shape[2], rng)) for _ in range(count)]
    # A level surface often lies exactly on the grid in simulations, and hardly ever by chance.
    offsets = np.where(rng.random(count) < 0.1, rng.integers(16, size=count) / 2, rng.uniform(0, 8, count))
    signs = np.where(rng.random(count) < MIRRORED, -1, 1)
    placed = zip(scenes, signs, offsets, strict=True)
    return [[Sheet(sign * z + offset, r) for z, r in scene] for scene, sign, offset in placed], shape


def voxelize(scene: list[Sheet], shape: Shape) -> Tensor:
    """Each sample goes to its two nearest depths, in proportion."""
    y, x = np.indices(scene[0].depth.shape) // FINE
    column, volume = y * shape[2] + x, np.zeros(math.prod(shape))
    for depth, reflectivity in scene:
        nearer = np.floor(depth)
        for z, share in ((nearer, 1 - depth + nearer), (nearer + 1, depth - nearer)):
            index = z.astype(int) % shape[0] * shape[1] * shape[2] + column
            volume += np.bincount(index.ravel(), (share * reflectivity).ravel(), volume.size)
    return torch.from_numpy(volume.reshape(shape) / FINE**2).float()


def record_batch(maker: SceneMaker, rng: np.random.Generator) -> Batch:
    scenes, shape = draw_scenes(maker, rng)
    on_grid = rng.random(len(scenes)) < ON_GRID
    scenes = [_of_some_material(scene, whole, rng) for scene, whole in zip(scenes, on_grid, strict=True)]
    truth = torch.stack([voxelize(scene, shape) for scene in scenes])
    q = 2.0 if rng.random() < 0.75 else rng.choice([1.0, 1.5, rng.uniform(1, 2.15)])
    looks = int(rng.choice(list(LOOKS), p=list(LOOKS.values())))
    frames, radius = round(shape[0] / q), shape[1] / q / 2
    side = min(2 * math.ceil(radius), shape[1])
    frequency = torch.arange(side) - side // 2
    aperture = instruments.disk(frequency, radius)
    if rng.random() < 0.08:
        aperture = (instruments.ring, instruments.rectangle)[rng.integers(2)](frequency, radius, rng)
    aperture = aperture.expand(frames, side, side)
    operator = LidarOperator(aperture, shape)
    generator = torch.Generator().manual_seed(int(rng.integers(2**62)))

    recorded, variances = [], []
    for scene, volume, whole in zip(scenes, truth, on_grid, strict=True):
        if whole:
            speckle = torch.randn(looks, *shape, dtype=torch.complex64, generator=generator)
            signal = operator.forward(speckle * volume.clamp(min=0).sqrt())
        else:
            correlation = rng.uniform(0, 0.7) if rng.random() < 0.08 else 0.0
            signal = pupil_field(scene, shape, frames, frequency, looks, correlation, generator)
        if rng.random() < 0.1:  # the true pupil is not quite the one assumed
            signal *= instruments.disk(frequency, radius * rng.uniform(0.93, 1.03), radius * rng.normal(0, 0.03, 2))
        if rng.random() < MISCALIBRATED:
            signal *= torch.exp(1j * instruments.residual_phase(looks, frames, frequency, shape, rng))
        variance = 10 ** rng.uniform(*[(-5.5, -3.5), (-3.5, -2.5), (-2.5, -0.6)][rng.choice(3, p=[0.38, 0.4, 0.22])])
        noise = torch.randn(signal.shape, dtype=signal.dtype, generator=generator) * math.sqrt(variance)
        recorded.append((signal + noise) * aperture)
        variances.append(variance * (2 ** rng.uniform(-1.1, 1.1) if rng.random() < 0.25 else 1))

    alpha = float(aperture.sum()) / operator.voxels
    problem = Problem.create(torch.stack(recorded, 1), operator, per_scene(variances), alpha)
    # A patch may be a dim or a bright corner of the scene that sets the scale.
    spread = [np.exp(rng.uniform(0.5, 2.5) if rng.random() < 0.15 else rng.normal(0.08, 0.28)) for _ in scenes]
    scale = problem.bright_level() * per_scene(spread)
    return Batch(problem.divided_by(scale), truth / scale)


def _of_some_material(scene: list[Sheet], on_grid: bool, rng: np.random.Generator) -> list[Sheet]:
    if on_grid:
        scene = materials.stepped(scene)
        return materials.thick(scene, rng) if rng.random() < 0.75 else scene
    if rng.random() < 0.1:
        return (materials.thick, materials.translucent, materials.rough)[rng.integers(3)](scene, rng)
    return scene


def per_scene(values: list[float]) -> Tensor:
    return torch.tensor(values, dtype=torch.float32).view(-1, 1, 1, 1)


def pupil_field(
    scene: list[Sheet],
    shape: Shape,
    frames: int,
    frequency: Tensor,
    looks: int,
    correlation: float,
    generator: torch.Generator,
) -> Tensor:
    """Noise-free (look, frame, y, x) samples of the scene's spectrum."""
    field = torch.zeros(looks, frames, *scene[0].depth.shape, dtype=torch.complex64)
    for depth, reflectivity in scene:
        angle = torch.from_numpy(depth).float() * torch.arange(frames).view(-1, 1, 1) * (-2 * math.pi / shape[0])
        draws = torch.randn(looks + 1, 1, *depth.shape, dtype=torch.complex64, generator=generator)
        speckle = math.sqrt(1 - correlation) * draws[1:] + math.sqrt(correlation) * draws[:1]
        amplitude = torch.from_numpy(np.maximum(reflectivity, 0)).float().sqrt() / FINE
        field.addcmul_(speckle * amplitude, torch.complex(angle.cos(), angle.sin()))
    spectrum = torch.fft.fft2(field)[..., frequency[:, None], frequency]
    # Fine samples straddle the centre of their voxel.
    recentre = torch.exp(1j * math.pi * (1 - 1 / FINE) * (frequency[:, None] / shape[1] + frequency / shape[2]))
    return spectrum * (recentre / math.sqrt(math.prod(shape)))
