"""The returns in a volume as points, and as a PLY file."""

from pathlib import Path

import numpy as np

from napari_clamp.model import Geometry, Result


def point_cloud(volume: np.ndarray, geometry: Geometry, level: float) -> tuple[np.ndarray, np.ndarray]:
    """Every voxel above `level`: its (z, y, x) in the geometry's unit, and its reflectivity."""
    returns = volume > level
    return np.argwhere(returns) * np.asarray(geometry.voxel_size, float), volume[returns]


def write_ply(result: Result, path: Path) -> None:
    points, reflectivity = point_cloud(result.volume, result.geometry, result.return_level)
    header = [
        "ply",
        "format binary_little_endian 1.0",
        f"comment unit: {'metre' if result.geometry.unit == 'm' else 'voxel'}",
        "comment x runs right, y down and z away from the sensor",
        f"element vertex {len(points)}",
        *(f"property float {name}" for name in ("x", "y", "z", "reflectivity")),
        "end_header\n",
    ]
    vertices = np.column_stack([points[:, ::-1], reflectivity]).astype("<f4")
    path.write_bytes("\n".join(header).encode() + vertices.tobytes())
