"""How many voxels a volume has, and how large they are."""

from collections.abc import Sequence
from itertools import count

from napari_clamp.config.instrument import Instrument
from napari_clamp.model import Geometry, Measurement

SPEED_OF_LIGHT = 299_792_458.0


def volume_shape(measurement: Measurement, q: float) -> tuple[int, int, int]:
    """(z, y, x): q times the frames, and the fast size nearest to q times the pupil's diameter."""
    frames = len(measurement.used_frames)
    cells_y, cells_x = _cells_across(measurement)
    return 1 if frames == 1 else int(q * frames + 0.5), fast_size(q * cells_y), fast_size(q * cells_x)


def geometry(measurement: Measurement, shape: Sequence[int]) -> Geometry:
    """The voxel of a volume of this shape: in metres if the instrument gives every axis, else 1."""
    field, step = field_of_view(measurement), measurement.instrument.step
    if field is None:
        return Geometry()
    size_y, size_x = field[0] / shape[1], field[1] / shape[2]
    if len(measurement.used_frames) == 1:
        return Geometry((size_x, size_y, size_x), "m")  # there is no depth to measure, so any thickness serves
    if step is None:
        return Geometry()
    return Geometry((SPEED_OF_LIGHT / (2 * step * shape[0]), size_y, size_x), "m")


def unit_notes(measurement: Measurement) -> list[str]:
    """Say what the instrument lacks for sizes in metres, or where those sizes apply."""
    instrument, missing = measurement.instrument, []
    if field_of_view(measurement) is None and _is_lensless(measurement):
        has_both = instrument.wavelength and instrument.pixel_pitch
        missing.append("the range, which the focus does not tell" if has_both else "the wavelength and the pixel pitch")
    elif field_of_view(measurement) is None:
        missing.append("the wavelength, range and aperture (or the pixel pitch)")
    if len(measurement.used_frames) > 1 and instrument.step is None:
        missing.append("the frequency step (or the chirp rate and frame rate)")
    if missing:
        return [f"Sizes are in voxels. For metres, give the instrument {', and '.join(missing)}."]
    if _is_lensless(measurement):
        flat_reference = "Sizes take the reference beam as collimated. If it was not, give the instrument the range."
        return [] if instrument.range else [flat_reference]
    if cell_width(instrument) is None and not (instrument.range and instrument.focal_length):
        return ["Widths are those on the camera. For the target's, give the range, and the aperture or focal length."]
    return []


def cell_width(instrument: Instrument) -> float | None:
    """One resolution cell on the target, in metres."""
    if instrument.wavelength and instrument.range and instrument.aperture:
        return instrument.wavelength * instrument.range / instrument.aperture
    return None


def _cells_across(measurement: Measurement) -> tuple[float, float]:
    """Resolution cells across the frame, which is the pupil's diameter in DFT bins."""
    height, width = measurement.frame_shape
    return 2 * measurement.pupil.radius * height, 2 * measurement.pupil.radius * width


def field_of_view(measurement: Measurement) -> tuple[float, float] | None:
    """(y, x) in metres, if the instrument gives it."""
    instrument = measurement.instrument
    if measurement.field_of_view or _is_lensless(measurement):
        return measurement.field_of_view
    if cell := cell_width(instrument):
        cells_y, cells_x = _cells_across(measurement)
        return cell * cells_y, cell * cells_x
    if (pixel := instrument.pixel_pitch) is None:
        return None
    if instrument.range and instrument.focal_length:
        pixel *= instrument.range / instrument.focal_length
    return pixel * measurement.frame_shape[0], pixel * measurement.frame_shape[1]


def _is_lensless(measurement: Measurement) -> bool:
    return measurement.setup.object_box is not None


def fast_size(wanted: float) -> int:
    """The nearest even size with no prime factor above 5; the larger on a tie."""
    above = next(size for size in count(2, 2) if size >= wanted and _is_fast(size))
    below = next((size for size in range(above - 2, 0, -2) if _is_fast(size)), above)
    return above if above - wanted <= wanted - below else below


def _is_fast(size: int) -> bool:
    for prime in (2, 3, 5):
        while size % prime == 0:
            size //= prime
    return size == 1
