"""Small batches of single frames, recorded under random conditions."""

import math

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from napari_clamp.optics.operator import LidarOperator
from napari_clamp.solver.problem import Problem
from napari_clamp.training import instruments
from napari_clamp.training.batches import Batch, per_scene, pupil_field
from napari_clamp.training.patch import FINE, Patch, Sheet
from napari_clamp.training.pictures import random_picture
from napari_clamp.training.scenes import SceneMaker

LAYOUTS = [(6, 64), (4, 80)]  # pictures in a batch, and their side
LOOKS = {1: 0.32, 2: 0.1, 3: 0.07, 4: 0.3, 6: 0.05, 9: 0.09, 16: 0.05, 32: 0.02}


def record_frames(maker: SceneMaker, rng: np.random.Generator) -> Batch:
    count, size = LAYOUTS[rng.integers(len(LAYOUTS))]
    shape, pictures = (1, size, size), [random_picture(Patch(size, size, rng), maker) for _ in range(count)]
    q = 2.0 if rng.random() < 0.7 else rng.choice([1.0, 1.5, rng.uniform(1, 2.15), rng.uniform(1.85, 2.15)])
    looks, radius = int(rng.choice(list(LOOKS), p=list(LOOKS.values()))), size / q / 2
    side = min(2 * math.ceil(radius), size)
    frequency = torch.arange(side) - side // 2
    aperture = instruments.disk(frequency, radius)
    if rng.random() < 0.45:
        aperture = (instruments.ring if rng.random() < 0.1 else instruments.rectangle)(frequency, radius, rng)
    generator = torch.Generator().manual_seed(int(rng.integers(2**62)))

    recorded, variances = [], []
    for picture in pictures:
        correlation = rng.uniform(0, 0.6) if rng.random() < 0.08 else 0.0
        scene = [Sheet(np.zeros_like(picture), picture)]
        signal = pupil_field(scene, shape, 1, frequency, looks, correlation, generator)
        if rng.random() < 0.25:
            signal *= instruments.shading(frequency, aperture, rng)
        if rng.random() < 0.08:  # the true pupil is not quite the one assumed
            signal *= instruments.disk(frequency, radius * rng.uniform(0.9, 1.3), radius * rng.normal(0, 0.03, 2))
        if rng.random() < 0.2:
            signal *= torch.exp(1j * instruments.residual_phase(looks, 1, frequency, shape, rng))
        variance = 10 ** (rng.uniform(-4.5, -1.7) if rng.random() < 0.7 else rng.uniform(-1.7, 0))
        noise = torch.randn(signal.shape, dtype=signal.dtype, generator=generator) * math.sqrt(variance)
        recorded.append((signal + noise) * aperture)
        variances.append(variance * (2 ** rng.uniform(-1, 0.7) if rng.random() < 0.2 else 1))

    operator = LidarOperator(aperture[None], shape)
    problem = Problem.create(torch.stack(recorded, 1), operator, per_scene(variances), float(aperture.sum()) / size**2)
    truth: Tensor = functional.avg_pool2d(torch.from_numpy(np.stack(pictures))[:, None], FINE)
    scale = problem.bright_level()
    return Batch(problem.divided_by(scale), truth / scale)
