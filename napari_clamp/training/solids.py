"""Random machine-like assemblies: convex parts stuck on one another, with holes and ribs, seen from one side."""

from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from napari_clamp.training.patch import Patch, Sheet, facing


class _Crossing(NamedTuple):
    """Where each line of sight enters and leaves a convex part. It misses where near >= far."""

    near: np.ndarray
    far: np.ndarray
    near_cosine: np.ndarray
    far_cosine: np.ndarray


def assembly(patch: Patch) -> Sheet:
    rng = patch.rng
    angles = [rng.uniform(0, 90), rng.uniform(-50, 50), 0 if patch.chance(0.5) else rng.uniform(0, 360)]
    if patch.chance(0.06):
        angles = [0, 0, 0]
    pose = Rotation.from_euler("yxz", angles, degrees=True).as_matrix()
    depth, back, cosine = (np.full(patch.y.shape, value, np.float32) for value in (np.inf, np.inf, 0))
    bodies, detail, tidy = rng.integers(1, 4), patch.log_uniform(3, 12), rng.choice([1, 0.85, 0.3], p=[0.4, 0.4, 0.2])
    for index in range(bodies + rng.integers(0, 13) * patch.y.size // 4096):
        is_body = index < bodies
        half = np.exp(rng.normal(np.log(14 if is_body else detail), 0.6, 3))
        if patch.chance(0.25):
            half[rng.integers(3)] = patch.log_uniform(0.5, 3)
        axes = pose[:, rng.permutation(3)] if patch.chance(tidy) else Rotation.random(rng=rng).as_matrix()
        spot = tuple(rng.integers(patch.y.shape))
        on_surface = np.isfinite(depth[spot])
        centre = np.array([patch.x[spot], patch.y[spot], depth[spot] if on_surface else rng.normal(0, 8)])
        centre[2] += rng.normal(0.4, 0.5) * half.min()
        part = _ellipsoid(patch, axes, half, centre) if patch.chance(0.07) else _polytope(patch, axes, half, centre)
        if on_surface and not is_body and patch.chance(0.35):
            cut = (part.near < depth) & (depth < part.far)
            through = part.far >= back
            depth[cut] = np.where(through, np.inf, part.far)[cut]
            cosine[cut] = np.where(through, 0, part.far_cosine)[cut]
        else:
            seen = (part.near < part.far) & (part.near < depth)
            depth[seen], back[seen], cosine[seen] = part.near[seen], part.far[seen], part.near_cosine[seen]
    return Sheet(np.where(np.isfinite(depth), depth, 0), cosine)


def _faces(patch: Patch, half: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Outward normals n and offsets c of a box, prism or frustum: inside is n . p <= c."""
    rng = patch.rng
    sides = rng.choice([4, 4, 4, 4, 4, 3, 6, 8, 8, 12, 16, 24, 48])
    if sides != 4:
        half[1] = half[0]
    turn = 2 * np.pi * np.arange(sides) / sides
    taper = rng.uniform(0, 0.8) if patch.chance(0.2) else 0
    walls = np.stack([np.cos(turn), np.sin(turn), np.full(sides, taper)], 1)
    normals, offsets = np.vstack([walls, [[0, 0, 1], [0, 0, -1]]]) / half, np.ones(sides + 2)
    lengths = np.linalg.norm(normals, axis=1)
    normals, offsets = normals / lengths[:, None], offsets / lengths
    if sides <= 16 and patch.chance(0.35):
        bevel = min(patch.log_uniform(0.7, 5), 0.7 * half.min())
        pairs = [(i, sides + cap) for i in range(sides) for cap in (0, 1)]
        pairs += [(i, (i + 1) % 4) for i in range(4)] if sides == 4 else []
        first, second = np.transpose(pairs)
        normals = np.vstack([normals, normals[first] + normals[second]])
        offsets = np.concatenate([offsets, offsets[first] + offsets[second] - bevel])
    return normals, offsets


def _polytope(patch: Patch, axes: np.ndarray, half: np.ndarray, centre: np.ndarray) -> _Crossing:
    normals, offsets = _faces(patch, half)
    normals = normals @ axes.T
    offsets = (offsets + normals @ centre).astype(np.float32)
    normals = normals.astype(np.float32)
    toward = np.where(abs(normals[:, 2]) < 1e-6, np.float32(1e-6), normals[:, 2])
    cosines = abs(toward) / np.linalg.norm(normals, axis=1)
    near, far = np.full_like(patch.y, -1e9), np.full_like(patch.y, 1e9)
    near_cosine, far_cosine = np.zeros_like(near), np.zeros_like(near)
    for (nx, ny, _), nz, offset, cosine in zip(normals, toward, offsets, cosines, strict=True):
        z = (offset - nx * patch.x[:1]) / nz - (ny / nz) * patch.y[:, :1]
        bound, bound_cosine, tighter = (near, near_cosine, z > near) if nz < 0 else (far, far_cosine, z < far)
        np.copyto(bound, z, where=tighter)
        np.copyto(bound_cosine, cosine, where=tighter)
    if patch.chance(0.1):
        ribs = _ribs(patch, axes[:, 2], near)
        near, far = near + ribs, far + ribs
        near_cosine = facing(near)
    if patch.chance(0.03):
        ribs = _ribs(patch, axes[:, 2], far)
        near, far = near + ribs, far + ribs
        far_cosine = facing(far)
    return _Crossing(near, far, near_cosine, far_cosine)


def _ribs(patch: Patch, axis: np.ndarray, depth: np.ndarray) -> np.ndarray:
    pitch = patch.log_uniform(3, 14)
    along = (axis[0] * patch.x + axis[1] * patch.y + axis[2] * depth) / pitch
    return np.clip(abs(along % 1 - 0.5), 0.06, 0.44) * pitch * patch.rng.uniform(0.4, 1.8)


def _ellipsoid(patch: Patch, axes: np.ndarray, half: np.ndarray, centre: np.ndarray) -> _Crossing:
    form = (axes / half**2) @ axes.T
    x, y = patch.x - centre[0], patch.y - centre[1]
    linear = form[0, 2] * x + form[1, 2] * y
    constant = form[0, 0] * x * x + 2 * form[0, 1] * x * y + form[1, 1] * y * y - 1
    reach = np.sqrt(np.maximum(linear**2 - form[2, 2] * constant, 0)) / form[2, 2]
    middle = -linear / form[2, 2]

    def cosine(z: np.ndarray) -> np.ndarray:
        normal = np.tensordot(form, np.stack([x, y, z]), 1)
        return abs(normal[2]) / (np.linalg.norm(normal, axis=0) + 1e-30)

    near, far = middle - reach, middle + reach
    return _Crossing(near + centre[2], far + centre[2], cosine(near), cosine(far))
