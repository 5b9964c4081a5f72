"""Outlines to draw on a spectrum, in cycles per pixel. Each is (x, y), with NaN where the pen lifts."""

import numpy as np

from napari_clamp.model import Measurement, Pupil

POINTS = 360


def circle(pupil: Pupil) -> np.ndarray:
    angles = np.linspace(0, 2 * np.pi, POINTS)
    return np.array([pupil.fx + pupil.radius * np.cos(angles), pupil.fy + pupil.radius * np.sin(angles)])


def rectangle(top: float, bottom: float, left: float, right: float) -> np.ndarray:
    along = np.linspace(0, 4, POINTS + 1)
    corners = (left, right, right, left, left), (top, top, bottom, bottom, top)
    return np.array([np.interp(along, range(5), places) for places in corners])


def wrapped_part(line: np.ndarray) -> np.ndarray:
    """What runs off one edge of the spectrum, where it comes back at the other."""
    turns = np.round(line)
    crosses = np.diff(turns, append=turns[:, :1]).any(axis=0)
    return np.where(turns.any(axis=0) & ~crosses, line - turns, np.nan)


def whole_pupil(measurement: Measurement, shape: tuple[int, ...]) -> Pupil:
    """The pupil before any cut into sub-apertures, on a spectrum of this shape."""
    if measurement.setup.subapertures == 1:
        return measurement.pupil
    across = np.ptp(np.argwhere(_uncut(measurement)), axis=0) + 1
    return measurement.pupil._replace(radius=float(max(across / shape)) / 2)


def aperture(measurement: Measurement, shape: tuple[int, ...], other_sideband: bool, is_complex: bool) -> np.ndarray:
    """The edge of the bins in use, or of each sub-aperture, on a centred spectrum of this shape."""
    count, mask = measurement.setup.subapertures, measurement.aperture
    if mask.shape == shape and mask.all():  # the whole spectrum has no edge but its rim, wherever its centre is
        (top, left), (bottom, right) = (np.multiply(end, shape) - np.array(shape) // 2 - 0.5 for end in (0, 1))
        return rectangle(top / shape[0], bottom / shape[0], left / shape[1], right / shape[1])
    if count == 1:
        edges = _edges(mask) - np.array(mask.shape) // 2
        is_turned = other_sideband and is_complex  # complex data is turned where it lies, and has no twin to move to
    else:
        uncut = _uncut(measurement)
        bins = np.argwhere(uncut) - np.array(uncut.shape) // 2
        corner = np.ceil((bins.min(axis=0) + bins.max(axis=0) - count * np.array(mask.shape)) / 2)
        tiles = [corner + np.multiply(place, mask.shape) for place in np.ndindex(count, count)]
        edges = np.concatenate([_edges(mask) + tile for tile in tiles])
        is_turned = other_sideband and not is_complex
    edges = (np.round(np.multiply(measurement.pupil[:2], shape)) + (-edges if is_turned else edges)) / shape
    # An edge along the spectrum's own rim stays on the side of the bins that it bounds.
    middles, centre = edges.mean(axis=1, keepdims=True), np.array(measurement.pupil[:2])
    edges -= np.floor(middles + 1e-6 * np.sign(centre - middles) + (np.array(shape) // 2 + 0.5) / shape)
    lifts = np.full((len(edges), 1, 2), np.nan)
    return np.concatenate([edges, lifts], axis=1).reshape(-1, 2).T[::-1]


def _uncut(measurement: Measurement) -> np.ndarray:
    """The focus keeps the whole aperture, as it was before any change of sideband."""
    return measurement.aperture if measurement.focus is None else np.any(measurement.focus.slices, axis=0)


def _edges(mask: np.ndarray) -> np.ndarray:
    """Every side between a bin in the mask and one outside it, as (side, end, (y, x)) in bins."""
    padded = np.pad(mask, 1)
    level = np.argwhere(padded[1:, 1:-1] != padded[:-1, 1:-1])[:, None] + np.array([[0, 0], [0, 1]])
    upright = np.argwhere(padded[1:-1, 1:] != padded[1:-1, :-1])[:, None] + np.array([[0, 0], [1, 0]])
    return np.concatenate([level, upright]) - 0.5
