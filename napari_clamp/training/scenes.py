"""Random training scenes, each a few sheets of returns."""

from collections.abc import Callable

import numpy as np

from napari_clamp.training.canvas import FINE, Canvas, Sheet, facing
from napari_clamp.training.solids import assembly

SceneMaker = Callable[[Canvas], list[Sheet]]


def solids(canvas: Canvas) -> list[Sheet]:
    depth, reflectivity = assembly(canvas)
    if canvas.chance(0.1):
        reflectivity = reflectivity * canvas.paint()
    elif canvas.chance(0.05):
        reflectivity = reflectivity ** canvas.rng.choice([0.01, 2, 3])
    front = Sheet(depth, reflectivity)
    return _in_front(canvas, front, reflectivity > 0, ground(canvas)) if canvas.chance(0.08) else [front]


def ground(canvas: Canvas) -> list[Sheet]:
    depth = canvas.plane(0.4)
    for _ in range(canvas.rng.integers(1, 3)):
        length = canvas.log_uniform(0.7, 12)
        depth = depth + canvas.clouds(length) * length * canvas.log_uniform(0.08, 0.9)
    reflectivity = facing(depth) if canvas.chance(0.6) else np.ones_like(depth)
    return [Sheet(depth, reflectivity * canvas.paint() if canvas.chance(0.35) else reflectivity)]


def board(canvas: Canvas) -> list[Sheet]:
    depth = canvas.plane(canvas.rng.choice([0, 0.1, 0.4]))
    albedo = canvas.paint() if canvas.chance(0.92) else np.ones_like(depth)
    if canvas.chance(0.3):
        u, v = canvas.turned()
        albedo = albedo * ((abs(u) < 20) & (abs(v) < 20))
    return [Sheet(depth, albedo)]


def dense_print(canvas: Canvas) -> list[Sheet]:
    """A board covered in detail near the limit of resolution."""
    dark = 0.0 if canvas.chance(0.2) else canvas.log_uniform(0.04, 0.4)
    inked, angle = np.zeros(canvas.y.shape, bool), 0.0 if canvas.chance(0.6) else canvas.rng.uniform(0, np.pi)
    for patch in range(canvas.rng.integers(1, 7)):
        (u, v), bar = canvas.turned(angle + canvas.rng.integers(2) * np.pi / 2), canvas.log_uniform(1.3, 8)
        bar = round(bar) if canvas.chance(0.3) else bar
        patterns = [
            u // bar % 2 > 0,
            (u // bar % 2 > 0) & (u // bar % 8 < 6) & (v // bar % 7 < 5),
            (u // bar + v // bar) % 2 > 0,
            np.hypot(u, v) // bar % 2 > 0,
            canvas.rng.random((64, 64))[(u // bar).astype(int) % 64, (v // bar).astype(int) % 64] < 0.5,
            canvas.clouds(bar) > 0,
        ]
        area = (abs(u) < canvas.rng.uniform(6, 20)) & (abs(v) < canvas.rng.uniform(6, 20)) | (patch == 0)
        inked = np.where(area, patterns[canvas.rng.choice(6, p=[0.25, 0.25, 0.15, 0.1, 0.15, 0.1])], inked)
    albedo = np.where(inked ^ canvas.chance(0.5), dark, 1.0)
    return [Sheet(canvas.plane(canvas.rng.choice([0, 0.1, 0.4])), albedo)]


def specks(canvas: Canvas) -> list[Sheet]:
    depth, reflectivity = np.zeros_like(canvas.y), np.zeros_like(canvas.y)
    radius = canvas.log_uniform(0.3, 1.5)
    for _ in range(int(canvas.log_uniform(2, 30))):
        seen = np.hypot(*canvas.turned()) < radius
        depth[seen], reflectivity[seen] = canvas.rng.uniform(0, 64), canvas.rng.uniform(0.4, 1)
    return [Sheet(depth, reflectivity)]


def wires(canvas: Canvas) -> list[Sheet]:
    depth, reflectivity = np.zeros_like(canvas.y), np.zeros_like(canvas.y)
    typical, dots, rounded = canvas.log_uniform(0.25, 1.5), canvas.chance(0.25), canvas.chance(0.4)
    for _ in range(canvas.rng.integers(1, 12 if dots else 6)):
        (u, v), radius = canvas.turned(), typical * canvas.rng.uniform(0.8, 1.3)
        if canvas.chance(0.4):
            v = v + canvas.log_uniform(1, 8) * np.sin(u / canvas.rng.uniform(6, 25))
        across = (np.hypot(u, v) / 1.4 if dots else abs(v)) / radius
        bulge = np.sqrt(np.maximum(1 - across**2, 0))
        seen = across < 1
        along = canvas.rng.uniform(0, 40) + canvas.rng.normal(0, 0.5) * u
        depth[seen] = (along - rounded * radius * bulge)[seen]
        reflectivity[seen] = (bulge[seen] if rounded else 1) * canvas.rng.uniform(0.5, 1)
    front = Sheet(depth, reflectivity)
    return _in_front(canvas, front, reflectivity > 0, _backdrop(canvas)) if canvas.chance(0.2) else [front]


def screens(canvas: Canvas) -> list[Sheet]:
    """Netting, foliage or gauze in front of something: two or three returns in a pixel."""
    scene = _backdrop(canvas)
    for _ in range(canvas.rng.integers(1, 3)):
        depth, style = canvas.plane(canvas.rng.choice([0, 0.3])), canvas.rng.integers(3)
        if canvas.chance(0.5):
            depth = depth + canvas.clouds(8) * canvas.log_uniform(0.3, 3)
        if style == 0:
            (u, v), mesh = canvas.turned(), canvas.log_uniform(2, 12)
            thread = mesh * canvas.rng.uniform(0.12, 0.4)
            cover = 1.0 * ((u % mesh < thread) | (v % mesh < thread))
        elif style == 1:
            cover, depth = _leaves(canvas, depth)
        else:
            cover = np.full_like(depth, canvas.rng.uniform(0.2, 0.6))
            if canvas.chance(0.5):
                depth = scene[0].depth - canvas.log_uniform(1.5, 12)
                cover = cover * (scene[0].reflectivity > 0)
                scene = [Sheet(depth, cover), *(Sheet(z, r * (1 - cover)) for z, r in scene)]
                continue
        front = Sheet(depth, cover * canvas.rng.uniform(0.4, 1))
        scene = _in_front(canvas, front, cover * canvas.chance(0.75), scene)
    return scene


def _leaves(canvas: Canvas, depth: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    size = canvas.log_uniform(1, 5)
    if canvas.chance(0.5):
        cover = 1.0 * (canvas.clouds(size) > canvas.rng.uniform(-0.2, 1))
        return cover, depth + canvas.clouds(2 * size) * canvas.log_uniform(0.3, 4)
    cover, leaves, spread = np.zeros_like(depth), depth.copy(), canvas.log_uniform(1, 10)
    for _ in range(min(60, 1 + int(canvas.height * canvas.width * canvas.rng.uniform(0.05, 0.25) / size**2))):
        u, v = canvas.turned()
        leaf = np.hypot(u, 1.5 * v) < size * canvas.rng.uniform(0.7, 1.4)
        tilt = canvas.rng.normal(0, 0.5, 2)
        leaves[leaf] = depth[leaf] + canvas.rng.normal(0, spread) + tilt[0] * u[leaf] + tilt[1] * v[leaf]
        cover[leaf] = 1 / np.sqrt(1 + tilt @ tilt)
    return cover, leaves


def nothing(canvas: Canvas) -> list[Sheet]:
    return [Sheet(np.zeros_like(canvas.y), np.zeros_like(canvas.y))]


def _backdrop(canvas: Canvas) -> list[Sheet]:
    return (solids, ground, board)[canvas.rng.integers(3)](canvas)


def _in_front(canvas: Canvas, front: Sheet, cover: np.ndarray, behind: list[Sheet]) -> list[Sheet]:
    gap = canvas.rng.uniform(3, 28)
    return [front, *(Sheet(depth + gap, reflectivity * (1 - cover)) for depth, reflectivity in behind)]


def _with_glints(canvas: Canvas, sheet: Sheet) -> Sheet:
    reflectivity = sheet.reflectivity.astype(np.float32)
    lit = np.argwhere(reflectivity > 0)
    for y, x in lit[canvas.rng.integers(len(lit), size=canvas.rng.integers(1, 4))] if len(lit) else ():
        side = int(canvas.log_uniform(1, 3 * FINE + 1))
        spot = reflectivity[y : y + side, x : x + side]
        spot[spot > 0] = canvas.log_uniform(8, 300)
    return Sheet(sheet.depth, reflectivity)


SHARES: dict[SceneMaker, float] = {
    solids: 0.54,
    dense_print: 0.1,
    board: 0.07,
    ground: 0.08,
    screens: 0.08,
    wires: 0.065,
    specks: 0.045,
    nothing: 0.02,
}
WITH_GLINTS = 0.12


def random_scene(canvas: Canvas) -> list[Sheet]:
    front, *rest = list(SHARES)[canvas.rng.choice(len(SHARES), p=list(SHARES.values()))](canvas)
    return [_with_glints(canvas, front) if canvas.chance(WITH_GLINTS) else front, *rest]
