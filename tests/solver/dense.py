"""A problem small enough to write out as matrices, built from the definition of the DFT."""

import numpy as np
import torch

from napari_clamp.optics.operator import LidarOperator
from napari_clamp.solver.problem import Problem

SHAPE = (4, 6, 4)
NOISE = 0.02


def aperture():
    mask = np.ones((2, 3, 3), bool)
    mask[:, 0, 0] = mask[:, 2, 2] = False
    return mask


def matrix(mask, shape=SHAPE):
    """A, with a row for every sample of the window; those outside the aperture are zero."""
    z, y, x = (
        np.exp(-2j * np.pi * np.outer(np.arange(kept), np.arange(size)) / size) / np.sqrt(size)
        for kept, size in zip(mask.shape, shape, strict=True)
    )
    return mask.reshape(-1, 1) * np.kron(z, np.kron(y, x))


def complex_normal(rng, *shape):
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)


def tiny(looks=3, seed=0):
    """The problem, its matrix, its looks as rows, and a reflectivity."""
    rng, mask = np.random.default_rng(seed), aperture()
    a = matrix(mask)
    r = rng.exponential(0.3, a.shape[1]) * (rng.random(a.shape[1]) < 0.4) + 0.01
    y = (complex_normal(rng, looks, len(r)) * np.sqrt(r)) @ a.T
    y += complex_normal(rng, looks, len(a)) * np.sqrt(NOISE) * mask.ravel()
    problem = Problem.create(
        torch.tensor(y.reshape(looks, *mask.shape), dtype=torch.complex64),
        LidarOperator(torch.tensor(mask), SHAPE),
        torch.full((1, 1, 1), NOISE),
        mask.sum() / len(r),
    )
    return problem, a, y, r


def volume(flat):
    return torch.tensor(flat.reshape(SHAPE), dtype=torch.float32)
