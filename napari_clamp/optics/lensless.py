"""Pupil data from holograms made with no lens. The sensor is the pupil, and its spectrum holds the object.

A Fresnel hologram is focused by exp(-iπ r² / (wavelength x distance)) across the sensor. In a Fourier hologram the
reference beam's own curvature has done that already.
"""

import itertools
import math

import numpy as np
from numpy import fft

from napari_clamp.config.instrument import Instrument
from napari_clamp.config.settings import Settings
from napari_clamp.config.units import format_rounded
from napari_clamp.errors import InputError
from napari_clamp.message import Message, Setting
from napari_clamp.model import Pupil, Setup
from napari_clamp.optics import focus
from napari_clamp.optics.disk import ORIGIN, centre_of, mirrored, offsets, wrap
from napari_clamp.optics.frames import Frames
from napari_clamp.optics.fresnel import FEWEST_BINS, FOURIER_BLUR, Cut, Sensor
from napari_clamp.optics.noise import noise_in_empty_voxels
from napari_clamp.optics.pupil.binning import blurred, coarsened, resampled
from napari_clamp.optics.pupil.object_search import Box, Relief, box_round
from napari_clamp.optics.pupil.outline_search import outlined_cells, rough_focus
from napari_clamp.optics.self_interference import pattern_in, pattern_power
from napari_clamp.optics.sideband import Sideband, refocus_unit
from napari_clamp.optics.spectrum import Survey, summed_power

SEARCHED_FRAMES = 4
FAINTEST = (0.4, 0.1, 0.02)  # of the object's bright parts: what counts as the object, in each round of the search
_RANGE = Setting("instrument.range")
_GIVE_DISTANCE = Message(" Give ", Setting("distance"), ".")
NO_FRINGES = (
    "the frames have no fringes: nothing in their spectrum stands apart from the halo, so they are not "
    "off-axis holograms, or are too faint. "
    + Message("If you know where the object is, give ", Setting("object_box"), ".")
)


class NoObjectError(InputError):
    """The frames show no object when they are taken as lensless holograms."""


def from_lensless(frames: Frames, spectra: Survey | None, settings: Settings, instrument: Instrument) -> Sideband:
    """`spectra` is None for complex frames, which have no reference beam, halo or twin."""
    beam = 0 if spectra is None else spectra.beam
    some = np.array([look[len(look) // 2] - beam for look in itertools.islice(frames, SEARCHED_FRAMES)])
    some = some[: max(2**20 // some[0].size, 1)]
    unit = -1 / per_metre if (per_metre := refocus_unit(instrument)) else None
    if unit is None and (settings.distance is not None or settings.refocus not in (0, "auto")):
        raise InputError("focusing at a distance needs the wavelength and the pixel pitch. Give the instrument both.")
    box = settings.object_box or ((-0.5, 0.5, -0.5, 0.5) if spectra is None else None)
    found, side = _find_focus(some, spectra, box)
    # With no focus of its own, the object is looked for at the distance that was given.
    given = unit / settings.distance if unit and settings.distance else 0.0
    curvature = found.curvature if found.is_clear else given
    cells = None if spectra is None else _find_object(some, Sensor(frames.shape, curvature), side, box is not None)
    if box is None:
        if cells is None:
            raise NoObjectError(
                "no object stands apart from the halo in the focused hologram. "
                + Message("Give ", Setting("object_box"), ".")
            )
        box = _at_least(box_round(cells), 2 * FEWEST_BINS / min(frames.shape))
    cut = Cut.of(box, frames.shape)
    curvature, metres, notes = _choose_focus(curvature, found.is_clear, cut.places(frames.shape), unit, settings)

    sensor = Sensor(frames.shape, curvature)
    support = _support(cells, frames.shape) if settings.remove_ghost and cells is not None else None
    samples, overview = _demodulate(frames, beam, sensor, cut, support)
    aperture = np.ones(samples.shape[2:], bool)
    if settings.remove_ghost and cells is not None:
        _dim_zero_order(samples, overview, cut, cells)
    # A box that the object fills has no dark voxels, and the rest of the spectrum then bounds the noise.
    floor = float(np.quantile(blurred(coarsened(overview), 2), 0.2))
    noise = min(noise_in_empty_voxels(samples[:2], aperture), 2 * floor)
    corrections: tuple[str, ...] = ()
    if spectra is not None:
        notes += _overlaps(cut.mask(frames.shape))
        if settings.remove_ghost and settings.remove_fixed_pattern and _remove_pattern(samples, spectra, cut, noise):
            corrections = ("remove_fixed_pattern",)

    top, bottom, left, right = cut.box
    radius = max(cut.cells) / max(frames.shape) / 2
    far = instrument.range or (metres and abs(metres))
    pitch, wavelength = instrument.pixel_pitch, instrument.wavelength
    width = wavelength * far / pitch if wavelength and pitch and far else None  # of one cycle per pixel
    return Sideband(
        samples=samples,
        used=frames.used,
        aperture=aperture,
        pupil=Pupil(wrap((top + bottom) / 2), wrap((left + right) / 2), radius),
        frame_shape=(round(cut.cells[0] / (2 * radius)), round(cut.cells[1] / (2 * radius))),
        noise=noise,
        setup=Setup("pupil", "rectangle", metres, cut.box, corrections=corrections),
        places=cut.places(frames.shape),
        focus_unit=unit,
        curvature=curvature,
        notes=notes,
        field_of_view=((bottom - top) * width, (right - left) * width) if width else None,
        overview=fft.fftshift(overview),
    )


def is_out_of_focus(frames: Frames, spectra: Survey) -> bool:
    """Whether the holograms' spectrum would be sharper if they were focused as lensless ones."""
    found, _ = _find_focus(next(iter(frames))[:1] - spectra.beam, spectra, None)
    return _needs_focusing(found, Sensor(frames.shape, 0.0))


def _needs_focusing(found: focus.Sharpest, sensor: Sensor) -> bool:
    return found.is_clear and focus.blur(sensor.v, sensor.u, found.curvature) > FOURIER_BLUR


def _find_focus(some: np.ndarray, spectra: Survey | None, box: Box | None) -> tuple[focus.Sharpest, np.ndarray]:
    """The curvature that focuses one of the two images, and the part of the coarse spectrum that holds it."""
    sensor = Sensor(some.shape[1:], 0.0)
    relief = Relief(summed_power(fft.fft2(some)) if spectra is None else spectra.total)
    side = relief.side() if box is None else resampled(Cut.of(box, sensor.shape).mask(sensor.shape), relief.level.shape)
    if side is None or not (box or relief.object_cells(side).any()):
        if by_edges := _focus_by_edges(some, sensor, relief.level.shape):
            return by_edges
        raise NoObjectError(NO_FRINGES)
    region = side if box else blurred(relief.object_cells(side).astype(float), max(len(side) // 32, 2)) > 0
    # The frames are not filtered first, as the filter's own edges would be sharpest with no focusing.
    # The search forms images by the inverse transform, which turns them round.
    found = focus.sharpest(some, sensor.v, sensor.u, mirrored(region))
    if box is None and not _needs_focusing(found, sensor):
        return _focus_by_edges(some, sensor, side.shape) or (found, side)
    # The true image has a positive distance, and its twin the negative one.
    if box is None and found.curvature > 0:
        return found._replace(curvature=-found.curvature), mirrored(side)
    return found, side


def _focus_by_edges(
    some: np.ndarray, sensor: Sensor, shape: tuple[int, ...]
) -> tuple[focus.Sharpest, np.ndarray] | None:
    """As `_find_focus`, for an object that merges with the halo until it is in focus."""
    if (guess := rough_focus(some)) is None:
        return None
    region = resampled(blurred(guess.cells.astype(float), 2) > 0, shape)
    found = focus.sharpest(some, sensor.v, sensor.u, mirrored(region), (guess.curvature, guess.doubt))
    (fy, fx), (y, x) = offsets(shape, ORIGIN), centre_of(region)
    return found, fy * y + fx * x > 0


def _find_object(some: np.ndarray, sensor: Sensor, side: np.ndarray, is_given: bool) -> np.ndarray | None:
    """The object's cells: those within its sharp edges, and what rises from the halo next to them."""
    from scipy import ndimage

    rising = _rising_cells(some, sensor, side)
    outlined = resampled(outlined_cells(summed_power(sensor.to_object(some))), side.shape)
    if is_given:
        outlined &= side
    if not (outlined & side).any():
        return rising
    if rising is None:
        return outlined
    # The halo of two objects has lobes, which rise too but have no edges.
    joined = ndimage.binary_propagation(fft.fftshift(outlined), mask=fft.fftshift(outlined | rising))
    return fft.ifftshift(joined)


def _rising_cells(some: np.ndarray, sensor: Sensor, side: np.ndarray) -> np.ndarray | None:
    """The object's brightest cells predict most of the halo and the twin, and without those the rest shows."""
    images, cells = sensor.to_object(some), None
    for faintest in FAINTEST:
        if cells is not None:
            images = sensor.to_clean_object(some, _support(cells, sensor.shape))
        relief = Relief(summed_power(images))
        if not (rising := relief.object_cells(side)).any():
            break
        cells = relief.object_cells(side & (relief.level >= faintest * np.quantile(relief.level[rising], 0.9)))
    return cells


def _support(cells: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    return resampled(blurred(cells.astype(float)) > 0, shape)


def _at_least(box: Box, width: float) -> Box:
    tall, wide = (max(width - (high - low), 0) / 2 for low, high in (box[:2], box[2:]))
    return box[0] - tall, box[1] + tall, box[2] - wide, box[3] + wide


def _choose_focus(
    found: float, is_clear: bool, places: tuple[np.ndarray, np.ndarray], unit: float | None, settings: Settings
) -> tuple[float, float | None, list[str]]:
    """The curvature to use, its distance in metres where there is one, and notes on both."""
    is_fourier = focus.blur(*places, found) <= FOURIER_BLUR
    sharpest = unit / found if unit and not is_fourier else None
    where = "with no focusing, as a Fourier hologram is" if sharpest is None else f"at {_length(sharpest)}"
    shift = 0.0 if settings.refocus == "auto" else settings.refocus
    if unit and settings.distance is not None and not (settings.refocus == "auto" and is_clear):
        if not (metres := settings.distance + shift):
            raise InputError(
                Message(
                    Setting("distance"), " cannot be 0. For a Fourier hologram leave it out, and give ", _RANGE, "."
                )
            )
        notes: list[str] = []
        if is_clear and focus.blur(*places, unit / metres - found) > 2 * FOURIER_BLUR:
            then = Message(", and give ", _RANGE, " for its size") if sharpest is None else " to use that"
            cure = Message("Leave ", Setting("distance"), " out", then, ".")
            notes.append(f"The hologram is focused at {_length(metres)} as asked, but is sharpest {where}. " + cure)
        return unit / metres, metres, notes
    if not is_clear:
        return 0.0, None, ["No distance brings the hologram into focus, so it was not focused." + _GIVE_DISTANCE]
    if is_fourier:
        notes = [f"The hologram is sharp {where}."]
        return (
            found,
            None,
            notes
            + [Message("It has no distance for ", Setting("refocus"), " to move.") + _GIVE_DISTANCE] * bool(shift),
        )
    if unit is None or sharpest is None:
        return found, None, []
    return unit / (sharpest + shift), sharpest + shift, [f"The hologram is sharpest {where}."]


def _length(metres: float) -> str:
    return format_rounded(metres, "m", 4)


def _demodulate(
    frames: Frames, beam: np.ndarray | int, sensor: Sensor, cut: Cut, support: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """The box's samples, and the mean power of the whole focused spectrum."""
    count = int(frames.used.sum())
    samples = np.empty((len(frames), count, len(cut.rows), len(cut.columns)), np.complex64)
    overview, at_once = np.zeros(frames.shape), max(2**20 // math.prod(frames.shape), 1)
    for out, look in zip(samples, frames, strict=True):
        look -= beam
        for start in range(0, count, at_once):
            part = look[start : start + at_once]
            images = sensor.to_object(part) if support is None else sensor.to_clean_object(part, support)
            out[start : start + at_once] = cut.samples(images)
            overview += summed_power(images) / (count * len(frames))
    return samples, overview


def _dim_zero_order(samples: np.ndarray, overview: np.ndarray, cut: Cut, cells: np.ndarray) -> None:
    """Light that does not interfere with the reference beam, if only for its polarisation, leaves a halo too."""
    gain = Relief(overview).zero_order_gain(cells)
    gain = blurred(resampled(gain, overview.shape), len(overview) // len(gain) // 2)[np.ix_(cut.rows, cut.columns)]
    for look in samples if gain.min() < 0.8 else ():
        images = fft.ifft2(fft.ifftshift(look, (1, 2)))
        look[:] = fft.fftshift(fft.fft2(images * gain.astype(np.float32)), (1, 2))


def _remove_pattern(samples: np.ndarray, spectra: Survey, cut: Cut, noise: float) -> bool:
    if samples.shape[1] == 1:
        return False
    mask = cut.mask(spectra.total.shape)
    clear = ~mask & ~mirrored(mask) & (spectra.total < np.median(spectra.total))
    stills = fft.fft2(spectra.stills, norm="ortho")
    if not clear.any() or (level := pattern_power(stills, clear, noise / samples.shape[1])) is None:
        return False
    samples -= pattern_in(samples.mean(axis=(0, 1)), float(level[mask].mean()))
    return True


def _overlaps(mask: np.ndarray) -> list[str]:
    if (shared := (mask & mirrored(mask)).sum() / mask.sum()) <= 0.05:
        return []
    return [
        f"The object's box overlaps its twin's over {shared:.0%} of its area, where a second, turned copy may show. "
        + Message("Make ", Setting("object_box"), " smaller, or tilt the reference beam further.")
    ]
