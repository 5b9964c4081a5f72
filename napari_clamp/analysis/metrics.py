"""The paper's figures of merit, two that it lacks, and three that need no truth."""

from typing import NamedTuple

import numpy as np

from napari_clamp.analysis.alignment import find_alignment, resample
from napari_clamp.analysis.projection import around_peak, maps, return_level
from napari_clamp.errors import InputError
from napari_clamp.model import Geometry, Result

NAN = float("nan")
RAYLEIGH_CELLS = 1.22
# The paper's noise floor, 0.001 / alpha at q = 2, is this share of its brightest surface.
TRUTH_FLOOR = 0.01


class Metric(NamedTuple):
    label: str
    higher_is_better: bool
    unit: str = ""  # "length" stands for the unit of the result's geometry

    def heading(self, length_unit: str) -> str:
        return f"{self.label} ({self.unit.replace('length', length_unit)})" if self.unit else self.label


METRICS = {
    "psnr": Metric("PSNR", True, "dB"),
    "nrmse": Metric("Surface NRMSE", False),
    "distance": Metric("Euclidean distance", False, "length"),
    "false_positive_rate": Metric("False-positive rate", False),
    "surface_found": Metric("Surface found", True),
    "depth_error": Metric("Depth error", False, "length"),
    "speckle_contrast": Metric("Speckle contrast", False),
    "misfit": Metric("Misfit", False),
    "held_out_score": Metric("Held-out score", True),
}


class Cloud(NamedTuple):
    points: np.ndarray  # (n, 3) as z, y, x
    reflectivity: np.ndarray


def score(result: Result, truth: np.ndarray | None = None) -> dict[str, float]:
    """Every metric that can be had, keyed as in METRICS; NaN where one is undefined, as for an empty volume.

    The truth covers the same field and depth range on any grid. Lengths are metres, or else the truth's voxels.
    """
    blind = {"speckle_contrast": speckle_contrast(result), "misfit": float(result.misfit)}
    if result.held_out_score is not None:
        blind["held_out_score"] = result.held_out_score
    if truth is None:
        return blind
    truth = checked_truth(truth)
    stretch = np.divide(truth.shape, result.volume.shape)
    voxel = np.divide(result.geometry.voxel_size, stretch) if result.geometry.unit == "m" else np.ones(3)
    on_grid = resample(result.volume, truth.shape)
    move = find_alignment(on_grid, truth)
    on_grid = move.apply(on_grid)

    # The cloud keeps the result's own voxels, so that interpolation adds no points.
    points, reflectivity = _cloud(result.volume, result.noise_floor)
    points = points * stretch
    points[:, 0] = (move.direction * points[:, 0] + move.shift) % len(truth)
    true_level = return_level(truth, TRUTH_FLOOR)
    true_points, true_reflectivity = _cloud(truth, true_level)
    surface = surface_metrics(
        Cloud(points * voxel, reflectivity),
        Cloud(true_points * voxel, true_reflectivity),
        _rayleigh_limit(result, voxel[2] * stretch[2]),
    )
    depth_error = _depth_error(on_grid, result.return_level, truth, true_level) * voxel[0]
    return {"psnr": psnr(on_grid, truth), **surface, "depth_error": float(depth_error), **blind}


def checked_truth(truth: np.ndarray) -> np.ndarray:
    """The truth as a float32 volume, scaled down to a peak of 1 if it is brighter."""
    truth = np.asarray(truth)
    if truth.ndim not in (2, 3) or truth.size == 0 or truth.dtype.kind not in "buif":
        raise InputError(
            f"The ground truth must be a real (z, y, x) volume of reflectivity, not {truth.dtype} of shape "
            f"{truth.shape}. Choose another file or layer."
        )
    if not np.isfinite(truth).all():
        raise InputError("The ground truth holds NaN or infinite values. Set its empty voxels to 0.")
    return (truth.reshape(-1, *truth.shape[-2:]) / max(1.0, float(truth.max()))).astype(np.float32, copy=False)


def best_scale(estimate: np.ndarray, truth: np.ndarray) -> float:
    """The factor that brings the estimate nearest the truth, in least squares."""
    estimate = estimate.astype(np.float64, copy=False)
    energy = np.vdot(estimate, estimate)
    return float(np.vdot(estimate, truth) / energy) if energy else 0.0


def psnr(volume: np.ndarray, truth: np.ndarray) -> float:
    """In dB, for a peak of 1, after the best scale factor. The two must be aligned already."""
    volume = volume.astype(np.float64)
    error = np.mean(np.square(best_scale(volume, truth) * volume - truth))
    return float(-10 * np.log10(error)) if error else float("inf")


def surface_metrics(cloud: Cloud, truth: Cloud, rayleigh_limit: float) -> dict[str, float]:
    """Pairs each point with the nearest true one. Those over three Rayleigh limits away are false positives."""
    from scipy.spatial import KDTree

    def nearest(among: Cloud, to: Cloud, reach: float) -> tuple[np.ndarray, np.ndarray]:
        tree = KDTree(among.points, balanced_tree=False)
        return tree.query(to.points, distance_upper_bound=np.nextafter(reach, np.inf))

    distance, partner = nearest(truth, cloud, 3 * rayleigh_limit)
    kept = np.isfinite(distance)
    nrmse = mean_distance = found = NAN
    if kept.any():
        estimate, true = cloud.reflectivity[kept], truth.reflectivity[partner[kept]]
        nrmse = float(np.linalg.norm(best_scale(estimate, true) * estimate - true) / np.linalg.norm(true))
        mean_distance = float(distance[kept].mean())
    if len(truth.points):
        near = Cloud(cloud.points[kept], cloud.reflectivity[kept])
        found = float(np.isfinite(nearest(near, truth, rayleigh_limit)[0]).mean())
    return {
        "nrmse": nrmse,
        "distance": mean_distance,
        "false_positive_rate": float(1 - kept.mean()) if kept.size else 0.0,
        "surface_found": found,
    }


def speckle_contrast(result: Result) -> float:
    """The spread of the surface's reflectivity about its local mean, as a share of it. One raw look gives nearly 1."""
    from scipy.ndimage import binary_erosion, gaussian_filter

    cell = result.settings.q
    # Three voxels, lest a surface that lies between two count as darker.
    brightness = around_peak(result.volume)[1].mean(axis=0)
    outline = gaussian_filter(result.volume.max(axis=0), cell) > result.return_level
    surface = binary_erosion(outline, iterations=round(cell), border_value=1)
    surface = surface if surface.any() else outline
    if not surface.any():
        return NAN
    total, weight = (gaussian_filter(plane, 2 * cell)[surface] for plane in (brightness * surface, 1.0 * surface))
    return float(np.std(np.divide(brightness[surface] * weight, total, out=np.zeros_like(total), where=total > 0)))


def _cloud(volume: np.ndarray, level: float) -> Cloud:
    above = volume > max(level, 0)
    return Cloud(np.argwhere(above).astype(np.float64), volume[above].astype(np.float64))


def _rayleigh_limit(result: Result, voxel_width: float) -> float:
    lidar = result.instrument
    if result.geometry.unit == "m" and lidar.wavelength and lidar.range and lidar.aperture:
        return RAYLEIGH_CELLS * lidar.wavelength * lidar.range / lidar.aperture
    return RAYLEIGH_CELLS * result.settings.q * voxel_width


def _depth_error(volume: np.ndarray, level: float, truth: np.ndarray, true_level: float) -> float:
    """The median gap between the two depth maps where both have a return, in voxels."""
    gap = maps(volume, Geometry(), level)[0] - maps(truth, Geometry(), true_level)[0]
    gap = gap[np.isfinite(gap)]
    half = len(truth) / 2
    return float(np.median(abs((gap + half) % len(truth) - half))) if gap.size else NAN
