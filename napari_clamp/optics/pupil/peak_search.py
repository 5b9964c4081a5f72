"""Find a sideband that has no edge, as smooth objects and lensless holograms give: a hill apart from the halo."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from napari_clamp.model import Pupil
from napari_clamp.optics.disk import ORIGIN, carrier, distance, inside, offsets, twin_distance, wrap
from napari_clamp.optics.pupil.binning import blurred, coarsened, relative_scatter, round_part

PROMINENCE = 1.0  # log of the power over that of the valley on the way to zero frequency
COARSE_FRINGES = 0.08  # cycles per pixel
NEAREST = 4  # cells from the origin
LEAST_SHARE = 0.005  # of the spectrum's power; fainter hills are a texture's, or a compression artefact's
FEWEST_FRINGES = 8  # across the frame
LINE_SHARE = 0.04  # of the spectrum's power, in three bins by three
ENCLOSED = 0.97  # share of the sideband's power that the pupil should hold


def find_hill(power: np.ndarray) -> Pupil | None:
    """A disk round the brightest hill of a positive power spectrum, or None if it only falls away from the origin."""
    cells = coarsened(power)
    scatter = relative_scatter(cells)
    hills = [_brightest_hill(np.log(blurred(cells, reach)), scatter / (2 * reach + 1)) for reach in (1, 3, 6)]
    found = [hill for hill in hills if hill]
    if (pupil := max(found)[1] if found else _carrier_line(power)) is None:
        return None
    for _ in range(6):
        pupil = pupil._replace(radius=carrier(pupil) / 2)
        weights = power * inside(power.shape, pupil._replace(radius=min(pupil.radius, _room(pupil))))
        if not weights.any():
            break
        fy, fx = (float((weights * offset).sum() / weights.sum()) for offset in offsets(power.shape, pupil))
        pupil = Pupil(wrap(pupil.fy + fy), wrap(pupil.fx + fx), pupil.radius)
        if np.hypot(fy, fx) < 0.002:
            break
    pupil = pupil._replace(radius=max(min(_extent(power, pupil), _room(pupil)), 1.5 / min(power.shape)))
    return pupil if power[inside(power.shape, pupil)].sum() > LEAST_SHARE * power.sum() else None


def _brightest_hill(level: np.ndarray, scatter: float) -> tuple[float, Pupil] | None:
    """The height and place of the highest summit that stands clear of the origin and of its own ring."""
    height, width = level.shape
    neighbours = np.max([np.roll(level, (y, x), (0, 1)) for y in (-1, 0, 1) for x in (-1, 0, 1)], axis=0)
    needed = PROMINENCE + 6 * scatter
    rows, columns = np.nonzero(((level >= neighbours) & (level - round_part(level) > needed))[: height // 2 + 1])
    along_y, along_x = (offset.ravel() for offset in offsets(level.shape, ORIGIN))
    fy, fx, way = along_y[rows], along_x[columns], np.linspace(0.25, 1, 48)[:, None]
    path = level[np.round(way * fy * height).astype(int), np.round(way * fx * width).astype(int)]
    valleys = sliding_window_view(path, 12, axis=0).mean(axis=-1).min(axis=0)
    # A plain image's spectrum is at its most rugged near the origin.
    apart = level[rows, columns] - valleys > needed + PROMINENCE * (np.hypot(fy, fx) < COARSE_FRINGES)
    apart &= np.hypot(fy * height, fx * width) >= NEAREST
    summits = np.where(apart, level[rows, columns], -np.inf)
    if not np.isfinite(summits).any():
        return None
    best = summits.argmax()
    return float(summits[best]), Pupil(float(fy[best]), float(fx[best]), 0.0)


def _carrier_line(power: np.ndarray) -> Pupil | None:
    """Fringes too coarse to leave a valley beside the halo still gather much of the power at one frequency."""
    lines, radii = 9 * blurred(power), distance(power.shape)
    along_y, along_x = offsets(power.shape, ORIGIN)
    cycles = np.hypot(along_y * power.shape[0], along_x * power.shape[1])
    row, column = np.unravel_index(np.where(cycles >= FEWEST_FRINGES, lines, 0).argmax(), power.shape)
    ring = np.median(lines[abs(radii - radii[row, column]) <= 1 / min(power.shape)])
    if lines[row, column] < max(LINE_SHARE * power.sum(), 50 * ring):
        return None
    return Pupil(float(along_y[row, 0]), float(along_x[0, column]), 0.0)


def _room(pupil: Pupil) -> float:
    """The radius that keeps clear of the twin, unless the sideband lies on top of it."""
    return max(twin_distance(pupil) / 2, carrier(pupil) / 8)


def _extent(power: np.ndarray, pupil: Pupil) -> float:
    """From a third of the carrier, which is what fits beside a halo twice as wide, up to half of it."""
    near = inside(power.shape, pupil._replace(radius=carrier(pupil) / 2))
    radii = distance(power.shape, pupil)[near]
    enclosing = np.quantile(radii, ENCLOSED, weights=power[near], method="inverted_cdf") if near.any() else 0
    return float(max(enclosing, carrier(pupil) / 3))
