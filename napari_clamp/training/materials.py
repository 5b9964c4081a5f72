"""Surfaces that are not thin and smooth."""

import numpy as np

from napari_clamp.training.patch import FINE, Sheet


def thick(scene: list[Sheet], rng: np.random.Generator) -> list[Sheet]:
    """Scatters evenly from 2 to 4 voxels of depth."""
    return _layered(scene, np.ones(rng.choice([2, 3, 4], p=[0.3, 0.45, 0.25])))


def translucent(scene: list[Sheet], rng: np.random.Generator) -> list[Sheet]:
    """Scatters less and less below its surface, which may itself be brighter than what lies under it."""
    reach = rng.uniform(0.6, 2.5)
    profile = np.exp(-np.arange(int(2 + 2.5 * reach)) / reach)
    profile[0] *= rng.choice([1, rng.uniform(1, 4)])
    return _layered(scene, profile)


def rough(scene: list[Sheet], rng: np.random.Generator) -> list[Sheet]:
    """Has relief too fine to resolve."""
    height = rng.uniform(0.3, 1.3)
    return [Sheet(depth + rng.normal(0, height, depth.shape), reflectivity) for depth, reflectivity in scene]


def stepped(scene: list[Sheet]) -> list[Sheet]:
    """Made of whole voxels."""

    def whole(samples: np.ndarray) -> np.ndarray:
        return samples[::FINE, ::FINE].repeat(FINE, 0).repeat(FINE, 1)

    return [Sheet(np.floor(whole(depth) + 0.5), whole(reflectivity)) for depth, reflectivity in scene]


def _layered(scene: list[Sheet], profile: np.ndarray) -> list[Sheet]:
    shares = profile / profile.sum()
    return [Sheet(z + below, r * share) for z, r in scene for below, share in enumerate(shares)]
