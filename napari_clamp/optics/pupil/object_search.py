"""Find what stands apart from the halo in a hologram's spectrum. With no lens, that is the object."""

import numpy as np

from napari_clamp.model import Pupil
from napari_clamp.optics.disk import ORIGIN, centre_of, distance, offsets
from napari_clamp.optics.pupil.binning import blurred, coarsened, relative_scatter, without_streaks

Box = tuple[float, float, float, float]  # top, bottom, left, right, in cycles per pixel
RISE = 0.4  # log of the power over the halo's, from which a cell is the object's
MINOR_PART = 0.02  # of the largest part's power, under which a part is a stray reflection
FARTHEST_PART = 1.5  # the gap to another part of the object, over the largest part's width
MARGIN = 0.08  # of the box's size, on each side


class Relief:
    """A power spectrum in FFT order as coarse cells, and the halo under them."""

    def __init__(self, power: np.ndarray) -> None:
        cells = coarsened(without_streaks(power / (power.mean() or 1) + 1e-6))
        scatter = relative_scatter(cells)
        self._reach = reach = 1 if scatter < 0.3 else 2
        self.level = blurred(cells, reach)
        # It only ever falls outward, but not into the hole that taking out the background leaves at zero frequency.
        self.halo = np.clip(_least_on_the_way(self.level), np.quantile(self.level, 0.2), None).clip(max=self.level)
        self.rise = np.log(self.level / self.halo) - RISE - 5 * scatter / (2 * reach + 1)
        self.rise[distance(cells.shape) < (reach + 2) / min(cells.shape)] = -1

    def side(self) -> np.ndarray | None:
        """The half of the cells that holds one of the two images, or None if nothing rises from the halo."""
        weights = np.sqrt(self.level - self.halo) * (self.rise > 0)
        if not weights.any():
            return None
        fy, fx = offsets(weights.shape, ORIGIN)
        angle = np.angle((weights * (fx + 1j * fy) ** 2 / (fx**2 + fy**2 + 1e-9)).sum()) / 2
        along = fx * np.cos(angle) + fy * np.sin(angle)
        return (along if angle >= 0 or abs(angle) < 0.02 else -along) > 0

    def object_cells(self, side: np.ndarray) -> np.ndarray:
        """The largest part that rises from the halo on this side, and those of some weight that lie close to it."""
        from scipy import ndimage

        # The twin, if it is near the spectrum's edge, spills round it on to this side.
        inner = np.pad(np.ones(np.subtract(side.shape, 2 * self._reach), bool), self._reach)
        parts, count = ndimage.label(np.fft.fftshift((self.rise > 0) & side) & inner, np.ones((3, 3)))
        if not count:
            return np.zeros(parts.shape, bool)
        weights = np.bincount(parts.ravel(), np.fft.fftshift(self.level - self.halo).ravel())[1:]
        main = parts == weights.argmax() + 1
        gaps = ndimage.minimum(ndimage.distance_transform_edt(~main), parts, np.arange(count) + 1)
        kept = (weights > MINOR_PART * weights.max()) & (gaps < FARTHEST_PART * np.sqrt(main.sum()))
        kept[np.setdiff1d(parts[~ndimage.binary_erosion(inner)], [0, weights.argmax() + 1]) - 1] = False
        return np.fft.ifftshift(np.append(False, kept)[parts])

    def zero_order_gain(self, cells: np.ndarray) -> np.ndarray:
        """The amplitude that dims the halo in front of the object's `cells` to its level in the valley between."""
        in_front = _least_on_the_way(~cells)
        valley = np.median(self.halo[cells]) if cells.any() else np.inf
        return np.sqrt(np.where(in_front, np.minimum(valley / self.level, 1), 1))


def box_round(cells: np.ndarray) -> Box:
    """The box that holds these cells, with a margin. It may run past ±0.5, where the spectrum wraps round."""
    middle = Pupil(*centre_of(cells), 0.0)
    edges: list[float] = []
    for axis, offset in enumerate(offsets(cells.shape, middle)):
        held = offset.ravel()[cells.any(axis=1 - axis)]
        half = min((0.5 + MARGIN) * np.ptp(held) + 1 / cells.shape[axis], 0.5)
        centre = middle[axis] + (held.min() + held.max()) / 2
        edges += [float(centre - half), float(centre + half)]
    return edges[0], edges[1], edges[2], edges[3]


def _least_on_the_way(level: np.ndarray) -> np.ndarray:
    """The lowest level on the way from zero frequency to each cell."""
    rows, columns = (offset * size for offset, size in zip(offsets(level.shape, ORIGIN), level.shape, strict=True))
    lowest = level
    for share in np.linspace(0.1, 1, 40):
        lowest = np.minimum(lowest, level[np.round(share * rows).astype(int), np.round(share * columns).astype(int)])
    return lowest
