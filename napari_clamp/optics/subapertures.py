"""Parts of one aperture as looks. Each sees the whole scene with speckle of its own, and with less detail."""

from dataclasses import replace

import numpy as np

from napari_clamp.errors import InputError
from napari_clamp.message import Message, Setting
from napari_clamp.model import Measurement
from napari_clamp.optics.grid import field_of_view

FEWEST_SAMPLES = 8
LARGE = 192  # samples a side


def as_looks(measurement: Measurement, count: int | None) -> Measurement:
    """With no `count`, only one large lensless hologram is cut, as its speckle would hide the detail that it loses."""
    if count is not None:
        return measurement if count == 1 else _split(measurement, count)
    looks, frames, *sides = measurement.samples.shape
    if measurement.setup.object_box is None or looks * frames > 1 or min(sides) < LARGE:
        return measurement
    note = "The hologram was cut into 2 x 2 sub-apertures, as looks. "
    note += Message("For all its detail, set ", Setting("subapertures", 1), ".")
    return _split(replace(measurement, notes=(*measurement.notes, note)), 2)


def _split(measurement: Measurement, count: int) -> Measurement:
    """Cut each look into `count` x `count` equal tiles, from the largest centred rectangle that the aperture fills."""
    aperture = measurement.aperture
    rows, columns, share = _filled_rectangle(aperture)
    height, width = ((part.stop - part.start) // count for part in (rows, columns))
    if min(height, width) < FEWEST_SAMPLES:
        raise InputError(
            f"the aperture has no room for {count} x {count} sub-apertures of {FEWEST_SAMPLES} samples a side"
            f"{'' if share else ', as its middle is blocked'}. " + Message("Lower ", Setting("subapertures"), ".")
        )
    samples = measurement.samples[..., rows, columns][..., : count * height, : count * width]
    looks, frames = samples.shape[:2]
    tiles = samples.reshape(looks, frames, count, height, count, width).transpose(0, 2, 4, 1, 3, 5)
    notes = measurement.notes
    if (used := samples[0, 0].size / aperture.sum()) < 0.9:
        notes += (f"Sub-apertures must all have one shape, so they use {used:.0%} of this aperture.",)
    return replace(
        measurement,
        samples=tiles.reshape(-1, frames, height, width),
        aperture=np.ones((height, width), bool),
        pupil=measurement.pupil._replace(radius=measurement.pupil.radius * share / count),
        field_of_view=field_of_view(measurement),
        setup=measurement.setup._replace(pupil_shape="rectangle", subapertures=count),
        notes=notes,
        undivided=measurement,
    )


def _filled_rectangle(aperture: np.ndarray) -> tuple[slice, slice, float]:
    """Its rows, its columns, and its size over that of the aperture's bounding box."""
    spans = [np.flatnonzero(aperture.any(axis=1 - axis))[[0, -1]] + (0, 1) for axis in (0, 1)]
    for share in np.linspace(1, 0.3, 71):
        rims = [round((stop - start) * (1 - share) / 2) for start, stop in spans]
        rows, columns = (slice(start + rim, stop - rim) for (start, stop), rim in zip(spans, rims, strict=True))
        if aperture[rows, columns].mean() > 0.995:
            return rows, columns, float(share)
    return slice(0, 0), slice(0, 0), 0.0
