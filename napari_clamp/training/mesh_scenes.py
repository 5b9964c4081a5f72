"""Training scenes cut from views of the user's own meshes."""

from pathlib import Path

import numpy as np

from napari_clamp.errors import InputError
from napari_clamp.simulation import MESH_SUFFIXES, load_mesh, render_mesh
from napari_clamp.training.patch import FINE, Patch, Sheet
from napari_clamp.training.scenes import random_scene

VIEWS = 200
MARGIN = 32  # fine samples of empty space round a view, so that patches also see its outline


class MeshScenes:
    """Half of its scenes are patches of the meshes. The rest stay procedural, or the network would forget them."""

    def __init__(self, folder: Path, seed: int, views: int = VIEWS) -> None:
        paths = sorted(
            path for path in folder.rglob("*") if path.suffix.lower() in MESH_SUFFIXES and path.name[0] != "."
        )
        if not paths:
            raise InputError(f"{folder}: not a folder of meshes. Looked for {', '.join(MESH_SUFFIXES)}.")
        rng = np.random.default_rng(seed)
        self.views: list[Sheet] = []
        for path in paths:
            mesh = load_mesh(path)
            for _ in range(min(max(2, views // len(paths)), 50)):
                voxels, (yaw, pitch, roll) = int(rng.integers(64, 160)), rng.uniform(-180, 180, 3)
                depth, reflectivity = render_mesh(mesh, FINE * voxels, yaw=yaw, pitch=pitch, roll=roll)
                if reflectivity.any():
                    self.views.append(Sheet(*(np.pad(part, MARGIN) for part in (depth * voxels, reflectivity))))
        if not self.views:
            raise InputError(f"{folder}: none of its meshes has a surface to see.")

    def __call__(self, patch: Patch) -> list[Sheet]:
        if patch.chance(0.5):
            return random_scene(patch)
        view = self.views[patch.rng.integers(len(self.views))]
        size = np.array(patch.y.shape)
        centre = patch.rng.choice(np.argwhere(view.reflectivity > 0))
        top, left = np.clip(centre - size // 2, 0, view.depth.shape - size)
        return [Sheet(*(part[top : top + size[0], left : left + size[1]] for part in view))]
