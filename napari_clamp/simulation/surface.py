"""A scene as the sensor sees it: one or more surfaces, sampled finer than the voxel grid."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

SAMPLES_PER_VOXEL = 2


class Surface(NamedTuple):
    """Two square maps. Depth is continuous, a share of the depth range; reflectivity is 0 where there is nothing."""

    depth: np.ndarray
    reflectivity: np.ndarray


Scene = Sequence[Surface]


def sample_positions(voxels: int) -> tuple[np.ndarray, np.ndarray]:
    """The (y, x) of every sample of a surface, in voxels. A voxel's samples lie evenly around it."""
    along = (np.arange(voxels * SAMPLES_PER_VOXEL) + 0.5) / SAMPLES_PER_VOXEL - 0.5
    y, x = np.meshgrid(along, along, indexing="ij")
    return y, x


def voxelize(scene: Scene, depth_voxels: int) -> np.ndarray:
    """The (z, y, x) ground truth. A sample between two depths is shared between them."""
    side = len(scene[0].depth) // SAMPLES_PER_VOXEL
    total = np.zeros(depth_voxels * side * side)
    for surface in scene:
        rows, columns = np.nonzero(surface.reflectivity)
        pixel = rows // SAMPLES_PER_VOXEL * side + columns // SAMPLES_PER_VOXEL
        plane, beyond = np.divmod(surface.depth[rows, columns] * depth_voxels, 1)
        for offset, share in enumerate((1 - beyond, beyond)):
            voxel = (plane.astype(int) + offset) % depth_voxels * side * side + pixel
            total += np.bincount(voxel, share * surface.reflectivity[rows, columns], len(total))
    return (total / SAMPLES_PER_VOXEL**2).reshape(depth_voxels, side, side).astype(np.float32)
