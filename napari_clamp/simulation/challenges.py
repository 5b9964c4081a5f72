"""Scenes that are hard for a network raised on matte solids, and targets that measure what is resolved.

They are test scenes: training must not use them.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from napari_clamp.errors import InputError
from napari_clamp.model import Recording
from napari_clamp.simulation.holography import record
from napari_clamp.simulation.options import SimulationOptions
from napari_clamp.simulation.samples import PAPER_CAMERA
from napari_clamp.simulation.surface import SAMPLES_PER_VOXEL, Scene, Surface, sample_positions

GLINT = 100.0
PATCH_REFLECTIVITIES = (1.0, 0.5, 0.1)
# In voxels at q = 2, each in a band of rows of its own.
BAR_WIDTHS = (1.0, 1.5, 2.0, 2.5, 3.0, 4.0)
SHEET_GAPS = (2.0, 2.5, 3.0, 4.0, 5.0, 6.0)


class Canvas:
    """Where the samples of a scene lie: `y` and `x` in voxels, `v` and `u` from -0.5 to 0.5 across the frame."""

    def __init__(self, shape: tuple[int, int, int], seed: int) -> None:
        self.depth_voxels, self.side = shape[:2]
        self.y, self.x = sample_positions(self.side)
        self.v, self.u = self.y / self.side - 0.5, self.x / self.side - 0.5
        self.rng = np.random.default_rng([seed, 1])  # apart from the speckle's

    def texture(self, grain: float) -> np.ndarray:
        """A random field of unit spread, smooth over `grain` voxels."""
        from scipy.ndimage import gaussian_filter

        field = gaussian_filter(self.rng.standard_normal(self.x.shape), grain * SAMPLES_PER_VOXEL, mode="wrap")
        return (field - field.mean()) / field.std()

    def plane(self, depth: float = 0.5, tilt: float = 0.2) -> np.ndarray:
        heading = self.rng.uniform(0, 2 * np.pi)
        return depth + tilt * (self.u * np.cos(heading) + self.v * np.sin(heading))

    def square(self, half_width: float = 0.4) -> np.ndarray:
        return np.maximum(abs(self.u), abs(self.v)) < half_width

    def spots(self, count: int, radius: float, reach: float = 0.4) -> list[np.ndarray]:
        centres = self.rng.uniform(0.5 - reach, 0.5 + reach, (count, 2)) * self.side
        return [np.hypot(self.y - y, self.x - x) < radius for y, x in centres]

    def bands(self, values: Sequence[float]) -> np.ndarray:
        """Each value fills one of equal bands of rows."""
        return np.asarray(values)[((self.y + 0.5) * len(values) / self.side).astype(int)]

    def matte(self, depth: np.ndarray, albedo: np.ndarray | float = 1.0) -> Surface:
        """A surface that is darker where it slants."""
        slopes = np.gradient(depth * self.depth_voxels * SAMPLES_PER_VOXEL)
        return Surface(depth, albedo / np.sqrt(1 + slopes[0] ** 2 + slopes[1] ** 2))


def rough_ground(canvas: Canvas) -> Scene:
    relief = (3.0 * canvas.texture(6) + 1.0 * canvas.texture(2) + 0.4 * canvas.texture(0.7)) / canvas.depth_voxels
    albedo = (0.8 + 0.15 * canvas.texture(3)).clip(0.2, 1)
    return [canvas.matte(canvas.plane(tilt=0.35) + relief, albedo * canvas.square(0.45))]


def painted(canvas: Canvas) -> Scene:
    """Checks, rings, stripes and blots, a quarter of a board each."""
    checks = (canvas.x // 5 + canvas.y // 5) % 2
    rings = np.hypot(canvas.u - 0.2, canvas.v + 0.2) * canvas.side // 3 % 2
    stripes = (canvas.x + 0.6 * canvas.y) // 4 % 3 / 2
    quarter = 2 * (canvas.v > 0) + (canvas.u > 0)
    paint = np.choose(quarter, [checks, rings, stripes, 1.0 * (canvas.texture(2) > 0)])
    return [Surface(canvas.plane(), (0.1 + 0.9 * paint) * canvas.square())]


def wires(canvas: Canvas) -> Scene:
    """Sagging wires, from half a voxel to a voxel and a half wide."""
    depth, reflectivity = np.ones_like(canvas.x), np.zeros_like(canvas.x)
    for _ in range(max(3, canvas.side // 8)):
        heading, offset, sag, width = canvas.rng.uniform((0, -0.3, -0.4, 0.5), (np.pi, 0.3, 0.4, 1.5))
        along = canvas.u * np.cos(heading) + canvas.v * np.sin(heading)
        across = canvas.v * np.cos(heading) - canvas.u * np.sin(heading) - offset - sag * along**2
        wire_depth = canvas.rng.uniform(0.35, 0.65) + canvas.rng.uniform(-0.3, 0.3) * along
        seen = (abs(across) * canvas.side < width / 2) & canvas.square(0.45) & (wire_depth < depth)
        depth[seen], reflectivity[seen] = wire_depth[seen], canvas.rng.uniform(0.7, 1)
    return [Surface(depth, reflectivity)]


def points(canvas: Canvas) -> Scene:
    depth, reflectivity = np.zeros_like(canvas.x), np.zeros_like(canvas.x)
    for spot in canvas.spots(max(4, canvas.side**2 // 100), radius=0.8):
        depth[spot], reflectivity[spot] = canvas.rng.uniform((0.25, 0.5), (0.75, 1))
    return [Surface(depth, reflectivity)]


def netting(canvas: Canvas) -> Scene:
    """A mound seen through a draped net too fine to resolve: two returns in a pixel."""
    cover = 0.4 * canvas.square(0.42)
    net = Surface(canvas.plane(0.32, 0.1) + 1.5 * canvas.texture(8) / canvas.depth_voxels, cover)
    mound = canvas.plane(0.65, 0.1) - 0.15 * np.exp(-(canvas.u**2 + canvas.v**2) / 0.03)
    return [net, canvas.matte(mound, (1 - cover) * canvas.square(0.36))]


def foliage(canvas: Canvas) -> Scene:
    """Two storeys of leaves, each letting half the light through, over the ground: up to three returns."""
    scene, light = [], 1.0 * canvas.square(0.44)
    for storey in (0.3, 0.47):
        depth, cover = np.zeros_like(canvas.x), np.zeros_like(canvas.x)
        for leaf in canvas.spots(canvas.side**2 // 50, radius=3):
            blade = canvas.plane(0, 0.5)[leaf]
            depth[leaf], cover[leaf] = blade - blade.mean() + canvas.rng.normal(storey, 0.035), 0.5
        scene.append(Surface(depth, cover * light))
        light = light * (1 - cover)
    return [*scene, canvas.matte(canvas.plane(0.7, 0.1) + canvas.texture(5) / canvas.depth_voxels, light)]


def dome(canvas: Canvas) -> Scene:
    """A matte cap and a slab behind it: the easy case."""
    off_axis = np.hypot(canvas.u + 0.1, canvas.v - 0.05)
    cap = canvas.matte(0.8 - np.sqrt((0.4**2 - off_axis**2).clip(0)), 1.0 * (off_axis < 0.3))
    slab = (abs(canvas.u - 0.2) < 0.2) & (abs(canvas.v + 0.1) < 0.28) & (off_axis >= 0.3)
    return [cap, canvas.matte(canvas.plane(0.66, 0.25), 0.8 * slab)]


def glints(canvas: Canvas) -> Scene:
    """The dome, with a few spots 20 dB brighter."""
    cap, slab = dome(canvas)
    shiny = np.any(canvas.spots(5, radius=0.8, reach=0.14), axis=0)
    return [Surface(cap.depth, np.where(shiny, GLINT, cap.reflectivity)), slab]


def frame_filling(canvas: Canvas) -> Scene:
    """A wall that runs off every edge, with a recess and a pillar."""
    wall = canvas.matte(canvas.plane(0.52, 0.3) + canvas.texture(10) / canvas.depth_voxels, 0.9)
    recess = (abs(canvas.u - 0.18) < 0.14) & (abs(canvas.v) < 0.22)
    pillar = abs(canvas.u + 0.25) < 0.08
    return [Surface(wall.depth + 0.1 * recess - 0.15 * pillar, wall.reflectivity * np.where(recess, 0.6, 1))]


def empty(canvas: Canvas) -> Scene:
    return [Surface(np.zeros_like(canvas.x), np.zeros_like(canvas.x))]


def patches(canvas: Canvas) -> Scene:
    """A patch of each of PATCH_REFLECTIVITIES, each in a band of rows."""
    inside = (abs((canvas.v + 0.5) * len(PATCH_REFLECTIVITIES) % 1 - 0.5) < 0.38) & (abs(canvas.u) < 0.38)
    return [Surface(canvas.plane(tilt=0.15), canvas.bands(PATCH_REFLECTIVITIES) * inside)]


def bars(canvas: Canvas, widths: Sequence[float] = BAR_WIDTHS) -> Scene:
    """Upright bars with gaps as wide as themselves."""
    lit = (canvas.x + 0.5) // canvas.bands(widths) % 2 == 0
    return [Surface(0.5 + 0.1 * canvas.v, 1.0 * (lit & (abs(canvas.u) < 0.42)))]


def sheets(canvas: Canvas, gaps: Sequence[float] = SHEET_GAPS) -> Scene:
    """Two equally bright sheets. The nearer is at mid-depth."""
    reflectivity = 0.5 * (abs(canvas.u) < 0.42)
    near = np.full_like(canvas.x, 0.5)
    return [Surface(near, reflectivity), Surface(near + canvas.bands(gaps) / canvas.depth_voxels, reflectivity)]


CHALLENGES: dict[str, Callable[[Canvas], Scene]] = {
    build.__name__.replace("_", "-"): build
    for build in (
        dome,
        rough_ground,
        painted,
        wires,
        points,
        netting,
        foliage,
        glints,
        frame_filling,
        empty,
        patches,
        bars,
        sheets,
    )
}


def challenge(name: str, size: int = 64, gap: float | None = None, **options: Any) -> Recording:
    """One of CHALLENGES, with its truth. `gap`, in voxels, gives the sheets that one gap all over.

    The other keywords are those of SimulationOptions. The seed also varies the scene.
    """
    if name not in CHALLENGES:
        raise InputError(f"There is no challenge named {name!r}. Choose from {', '.join(CHALLENGES)}.")
    checked = SimulationOptions.checked(size=size, **options)
    camera = PAPER_CAMERA.resized(size, checked.frames)
    camera.check_fits(checked.looks)
    build = partial(sheets, gaps=[gap]) if name == "sheets" and gap is not None else CHALLENGES[name]
    return record(build(Canvas(camera.truth_shape, checked.seed)), camera, checked, name)
