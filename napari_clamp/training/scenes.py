"""Random training scenes, each a few sheets of returns."""

from collections.abc import Callable

import numpy as np

from napari_clamp.training.patch import FINE, Patch, Sheet, facing
from napari_clamp.training.solids import assembly

SceneMaker = Callable[[Patch], list[Sheet]]


def solids(patch: Patch) -> list[Sheet]:
    depth, reflectivity = assembly(patch)
    if patch.chance(0.1):
        reflectivity = reflectivity * patch.paint()
    elif patch.chance(0.05):
        reflectivity = reflectivity ** patch.rng.choice([0.01, 2, 3])
    front = Sheet(depth, reflectivity)
    return _in_front(patch, front, reflectivity > 0, ground(patch)) if patch.chance(0.08) else [front]


def ground(patch: Patch) -> list[Sheet]:
    depth = patch.plane(0.4)
    for _ in range(patch.rng.integers(1, 3)):
        length = patch.log_uniform(0.7, 12)
        depth = depth + patch.clouds(length) * length * patch.log_uniform(0.08, 0.9)
    if patch.chance(0.4):
        depth = depth + patch.clouds(patch.log_uniform(0.5, 2.5)) * patch.log_uniform(0.2, 1.2)
    reflectivity = facing(depth) if patch.chance(0.6) else np.ones_like(depth)
    return [Sheet(depth, reflectivity * patch.paint() if patch.chance(0.35) else reflectivity)]


def board(patch: Patch) -> list[Sheet]:
    depth = patch.plane(patch.rng.choice([0, 0.1, 0.4]))
    albedo = patch.paint() if patch.chance(0.92) else np.ones_like(depth)
    if patch.chance(0.3):
        u, v = patch.turned()
        albedo = albedo * ((abs(u) < 20) & (abs(v) < 20))
    return [Sheet(depth, albedo)]


def dense_print(patch: Patch) -> list[Sheet]:
    """A board covered in detail near the limit of resolution."""
    dark = 0.0 if patch.chance(0.2) else patch.log_uniform(0.04, 0.4)
    inked, angle = np.zeros(patch.y.shape, bool), 0.0 if patch.chance(0.6) else patch.rng.uniform(0, np.pi)
    for index in range(patch.rng.integers(1, 7)):
        (u, v), bar = patch.turned(angle + patch.rng.integers(2) * np.pi / 2), patch.log_uniform(1.3, 8)
        bar = round(bar) if patch.chance(0.3) else bar
        patterns = [
            u // bar % 2 > 0,
            (u // bar % 2 > 0) & (u // bar % 8 < 6) & (v // bar % 7 < 5),
            (u // bar + v // bar) % 2 > 0,
            np.hypot(u, v) // bar % 2 > 0,
            patch.rng.random((64, 64))[(u // bar).astype(int) % 64, (v // bar).astype(int) % 64] < 0.5,
            patch.clouds(bar) > 0,
        ]
        area = (abs(u) < patch.rng.uniform(6, 20)) & (abs(v) < patch.rng.uniform(6, 20)) | (index == 0)
        inked = np.where(area, patterns[patch.rng.choice(6, p=[0.25, 0.25, 0.15, 0.1, 0.15, 0.1])], inked)
    albedo = np.where(inked ^ patch.chance(0.5), dark, 1.0)
    return [Sheet(patch.plane(patch.rng.choice([0, 0.1, 0.4])), albedo)]


def gratings(patch: Patch) -> list[Sheet]:
    """Fine stripes, painted on a surface or carved into it, beside parts that are plain."""
    if patch.chance(0.3):
        depth, shading = assembly(patch)
    else:
        depth = patch.plane(patch.rng.choice([0.03, 0.1, 0.4])) + patch.chance(0.3) * patch.clouds(16) * 2
        shading = facing(depth)
    relief, albedo = np.zeros_like(depth), np.full_like(depth, patch.rng.uniform(0.5, 1))
    for index in range(patch.rng.integers(1, 3 + patch.width // 32)):
        u, v = patch.turned()
        area = (abs(u) < patch.rng.uniform(10, 28)) & (abs(v) < patch.rng.uniform(10, 28))
        area |= index == 0 and patch.chance(0.6)
        carved = patch.chance(0.45)
        relief[area] = carved * patch.log_uniform(0.3, 1.8) * patch.ripple()[area]
        albedo[area] = 0.55 * (1 + (not carved) * patch.rng.uniform(0.35, 1) * patch.ripple()[area])
    return [Sheet(depth + relief, albedo * shading * (facing(relief) if patch.chance(0.5) else 1))]


def specks(patch: Patch) -> list[Sheet]:
    depth, reflectivity = np.zeros_like(patch.y), np.zeros_like(patch.y)
    radius = patch.log_uniform(0.3, 1.5)
    for _ in range(int(patch.log_uniform(2, 30))):
        seen = np.hypot(*patch.turned()) < radius
        depth[seen], reflectivity[seen] = patch.rng.uniform(0, 64), patch.rng.uniform(0.4, 1)
    return [Sheet(depth, reflectivity)]


def wires(patch: Patch) -> list[Sheet]:
    depth, reflectivity = np.zeros_like(patch.y), np.zeros_like(patch.y)
    typical, dots, rounded = patch.log_uniform(0.25, 1.5), patch.chance(0.25), patch.chance(0.4)
    for _ in range(patch.rng.integers(1, 12 if dots else 6)):
        (u, v), radius = patch.turned(), typical * patch.rng.uniform(0.8, 1.3)
        if patch.chance(0.4):
            v = v + patch.log_uniform(1, 8) * np.sin(u / patch.rng.uniform(6, 25))
        across = (np.hypot(u, v) / 1.4 if dots else abs(v)) / radius
        bulge = np.sqrt(np.maximum(1 - across**2, 0))
        seen = across < 1
        along = patch.rng.uniform(0, 40) + patch.rng.normal(0, 0.5) * u
        depth[seen] = (along - rounded * radius * bulge)[seen]
        reflectivity[seen] = (bulge[seen] if rounded else 1) * patch.rng.uniform(0.5, 1)
    front = Sheet(depth, reflectivity)
    return _in_front(patch, front, reflectivity > 0, _backdrop(patch)) if patch.chance(0.2) else [front]


def screens(patch: Patch) -> list[Sheet]:
    """Netting, foliage or gauze in front of something: two or three returns in a pixel."""
    scene = _backdrop(patch)
    for _ in range(patch.rng.integers(1, 3)):
        depth, style = patch.plane(patch.rng.choice([0, 0.3])), patch.rng.integers(3)
        if patch.chance(0.5):
            depth = depth + patch.clouds(8) * patch.log_uniform(0.3, 3)
        if style == 0:
            (u, v), mesh = patch.turned(), patch.log_uniform(2, 12)
            thread = mesh * patch.rng.uniform(0.12, 0.4)
            cover = 1.0 * ((u % mesh < thread) | (v % mesh < thread))
        elif style == 1:
            cover, depth = _leaves(patch, depth)
        else:
            cover = np.full_like(depth, patch.rng.uniform(0.2, 0.6))
            if patch.chance(0.5):
                depth = scene[0].depth - patch.log_uniform(1.5, 12)
                cover = cover * (scene[0].reflectivity > 0)
                scene = [Sheet(depth, cover), *(Sheet(z, r * (1 - cover)) for z, r in scene)]
                continue
        front = Sheet(depth, cover * patch.rng.uniform(0.4, 1))
        scene = _in_front(patch, front, cover * patch.chance(0.75), scene)
    return scene


def _leaves(patch: Patch, depth: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    size = patch.log_uniform(1, 5)
    if patch.chance(0.5):
        cover = 1.0 * (patch.clouds(size) > patch.rng.uniform(-0.2, 1))
        return cover, depth + patch.clouds(2 * size) * patch.log_uniform(0.3, 4)
    cover, leaves, spread = np.zeros_like(depth), depth.copy(), patch.log_uniform(1, 10)
    for _ in range(min(60, 1 + int(patch.height * patch.width * patch.rng.uniform(0.05, 0.25) / size**2))):
        u, v = patch.turned()
        leaf = np.hypot(u, 1.5 * v) < size * patch.rng.uniform(0.7, 1.4)
        tilt = patch.rng.normal(0, 0.5, 2)
        leaves[leaf] = depth[leaf] + patch.rng.normal(0, spread) + tilt[0] * u[leaf] + tilt[1] * v[leaf]
        cover[leaf] = 1 / np.sqrt(1 + tilt @ tilt)
    return cover, leaves


def nothing(patch: Patch) -> list[Sheet]:
    return [Sheet(np.zeros_like(patch.y), np.zeros_like(patch.y))]


def _backdrop(patch: Patch) -> list[Sheet]:
    return (solids, ground, board)[patch.rng.integers(3)](patch)


def _in_front(patch: Patch, front: Sheet, cover: np.ndarray, behind: list[Sheet]) -> list[Sheet]:
    gap = patch.rng.uniform(3, 28)
    return [front, *(Sheet(depth + gap, reflectivity * (1 - cover)) for depth, reflectivity in behind)]


def _with_glints(patch: Patch, sheet: Sheet) -> Sheet:
    reflectivity = sheet.reflectivity.astype(np.float32)
    lit = np.argwhere(reflectivity > 0)
    radius, brightness = patch.log_uniform(0.3, 1.4), patch.log_uniform(10, 250)
    for y, x in lit[patch.rng.integers(len(lit), size=patch.rng.integers(1, 7))] if len(lit) else ():
        dy, dx = patch.rng.uniform(-0.5, 0.5, 2) / FINE
        spot = np.hypot(patch.y - patch.y[y, x] - dy, patch.x - patch.x[y, x] - dx) < radius * patch.rng.uniform(1, 1.3)
        reflectivity[spot & (reflectivity > 0)] = brightness * patch.log_uniform(0.6, 1.6)
    return Sheet(sheet.depth, reflectivity)


SHARES: dict[SceneMaker, float] = {
    solids: 0.57,
    gratings: 0.08,
    dense_print: 0.06,
    board: 0.04,
    ground: 0.09,
    screens: 0.055,
    wires: 0.04,
    specks: 0.055,
    nothing: 0.01,
}
WITH_GLINTS = 0.13


def random_scene(patch: Patch) -> list[Sheet]:
    front, *rest = list(SHARES)[patch.rng.choice(len(SHARES), p=list(SHARES.values()))](patch)
    return [_with_glints(patch, front) if patch.chance(WITH_GLINTS) else front, *rest]
