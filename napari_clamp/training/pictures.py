"""Random reflectivities for single frames, with the edges, shading and texture that photographs have."""

import numpy as np
from scipy.ndimage import gaussian_filter

from napari_clamp.training.patch import FINE, Patch
from napari_clamp.training.scenes import SceneMaker


def dead_leaves(patch: Patch) -> np.ndarray:
    """Shaded and textured shapes that hide one another, with sizes that follow a power law (Lee et al., 2001)."""
    rng, side = patch.rng, patch.width
    count = max(1, int(patch.log_uniform(3, 160) * (side / 64) ** 2))
    smallest, contrast = max(1, side / count**0.5 * patch.log_uniform(0.12, 0.8)), patch.log_uniform(0.35, 1.5)
    textures = [patch.clouds(patch.log_uniform(0.4, 3)), patch.clouds(patch.log_uniform(2, 12)), patch.ripple()]
    grain, leaning, tidy = patch.log_uniform(0.03, 0.5), rng.uniform(0, np.pi), rng.random()
    bounded, lines = patch.chance(0.6), rng.uniform(0, 0.35)

    def tone() -> float:
        """Its logarithm. A camera's grey levels are about evenly spread, and are a power of the reflectivity."""
        return float(1.5 * contrast * np.log(rng.uniform(0.06, 1)) if bounded else rng.normal(0, contrast))

    logarithm = tone() + patch.plane(0.008) + 0.5 * grain * textures[rng.integers(2)]
    radii = np.minimum(smallest * rng.random(count) ** -0.6, 0.7 * side)
    for radius in radii[np.argsort(-radii * np.exp(rng.normal(0, 0.7, count)))]:
        line = patch.chance(lines)
        length = 3 * radius if line else radius
        breadth = patch.log_uniform(0.4, 2) if line else radius * rng.uniform(0.35, 1)
        y, x = rng.uniform(-0.55, 0.55, 2) * side
        reach = length + breadth
        box = tuple(slice(*(max(0, int(FINE * (at + side / 2 + by))) for by in (-reach, reach))) for at in (y, x))
        angle = leaning + rng.integers(2) * np.pi / 2 if patch.chance(tidy) else rng.uniform(0, np.pi)
        cos, sin = float(np.cos(angle)), float(np.sin(angle))
        dy, dx = patch.y[box[0], :1] - float(y), patch.x[:1, box[1]] - float(x)
        u, v = (cos * dx + sin * dy) / float(length), (cos * dy - sin * dx) / float(breadth)
        style = rng.integers(4)
        extent = np.maximum(u * u, v * v) if style == 0 else u * u + v * v
        if style == 1:
            extent = extent + 0.3 * textures[1][box]
        slope, dome = rng.normal(0, 0.25, 2).tolist()
        texture = textures[rng.choice([0, 0, 0, 1, 1, 1, 1, 2])][box] * float(grain * rng.exponential())
        np.copyto(logarithm[box], tone() + slope * u + dome * extent + texture, where=extent < 1)
    return np.exp(logarithm)


def clouds(patch: Patch) -> np.ndarray:
    """From plain to strongly mottled. The plain ones teach that speckle is not detail."""
    return np.exp(patch.log_uniform(0.02, 1.2) * patch.clouds(patch.log_uniform(1, 20)))


def random_picture(patch: Patch, maker: SceneMaker) -> np.ndarray:
    kind = patch.rng.choice(3, p=[0.65, 0.1, 0.25])
    if kind == 2:
        picture = np.sum([sheet.reflectivity for sheet in maker(patch)], 0)
    else:
        picture = (dead_leaves, clouds)[kind](patch)
        picture = picture / np.quantile(picture, 0.9)
        if patch.chance(0.12):  # an object with nothing behind it
            picture = picture * (patch.clouds(patch.log_uniform(6, 20)) > patch.rng.normal(0, 0.6))
    if patch.chance(0.25):  # uneven light
        picture = picture * np.exp(patch.log_uniform(0.1, 1.5) * (patch.clouds(patch.log_uniform(8, 30)) - 1))
    if patch.chance(0.35):
        picture = gaussian_filter(picture, FINE * patch.log_uniform(0.3, 1.5))
    return picture.clip(0).astype(np.float32)
