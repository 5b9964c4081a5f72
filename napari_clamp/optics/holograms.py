"""Pupil data from real camera frames."""

from functools import cache, partial

import numpy as np

from napari_clamp.config.instrument import Instrument
from napari_clamp.config.settings import Plane, Settings
from napari_clamp.errors import InputError
from napari_clamp.message import Message, Setting
from napari_clamp.model import Pupil, Setup
from napari_clamp.optics.disk import (
    Window,
    clear_of_sidebands,
    distance,
    enclosing,
    inside,
    is_default_sideband,
    power,
    twin,
    wrap,
)
from napari_clamp.optics.frames import Frames
from napari_clamp.optics.lensless import NoObjectError, from_lensless, is_out_of_focus
from napari_clamp.optics.noise import bounded_noise, camera_noise, quiet_bins, typical_power
from napari_clamp.optics.plane import Field, field_on_camera, judge_field
from napari_clamp.optics.pupil.binning import without_streaks
from napari_clamp.optics.pupil.edge_fit import radial_mean
from napari_clamp.optics.pupil.search import find_pupil
from napari_clamp.optics.pupil.shapes import Aperture, fit_aperture, is_flat
from napari_clamp.optics.quality_checks import overlaps
from napari_clamp.optics.self_interference import remove_ghost
from napari_clamp.optics.sideband import Sideband, refocus_unit, shape_notes
from napari_clamp.optics.spectrum import Survey, demodulate, survey

FEWEST_PIXELS = 16
LENSLESS = Message(
    "The speckle covers the camera evenly, so the hologram was taken as lensless. If not, set ",
    Setting("plane", "image"),
    ".",
)
MAYBE_LENSLESS = Message(
    "The speckle covers the camera evenly, as a wall's image does. If there is no lens, set ",
    Setting("plane", "pupil"),
    ".",
)


def from_holograms(frames: Frames, settings: Settings, instrument: Instrument, plane: Plane | None) -> Sideband:
    """With no `plane`, the frames themselves tell it."""
    if min(frames.shape) < FEWEST_PIXELS:
        raise InputError(
            f"frames of {frames.shape[0]} x {frames.shape[1]} pixels are too small to hold fringes: "
            f"a hologram needs at least {FEWEST_PIXELS} a side. Check the axes and the crop."
        )
    if (low := frames.extremes[0]) == frames.extremes[1]:
        raise InputError(f"the frames are blank, with no fringes: every pixel is {low:g}. Check the exposure.")
    if settings.pupil_shape == "whole":
        raise InputError(
            "a hologram's whole spectrum holds both sidebands and the halo. "
            + Message("Choose another ", Setting("pupil_shape"), ".")
        )
    spectra = survey(frames)
    if plane == "pupil":
        if settings.pupil is not None:
            raise InputError(
                Message(Setting("pupil"), " is for a camera in the image plane. ")
                + Message("A lensless hologram takes ", Setting("object_box"), ".")
            )
        return from_lensless(frames, spectra, settings, instrument)
    if settings.pupil is not None:
        pupil = given_pupil(settings.pupil, frames.shape)
        aperture = _aperture(spectra, pupil, settings.pupil_shape or "disk")[0]
        return _from_image_plane(frames, spectra, aperture, [], settings, instrument)

    return _with_search(frames, spectra, settings, instrument, may_choose=plane is None and not settings.pupil_shape)


def _with_search(
    frames: Frames, spectra: Survey, settings: Settings, instrument: Instrument, may_choose: bool
) -> Sideband:
    """Find the aperture. If there is none that is evenly lit, and it `may_choose` the plane, look for an object."""
    field = cache(partial(field_on_camera, frames, spectra))  # a plain chirp never needs it
    try:
        found = find_pupil(frames, spectra)
    except InputError:
        if may_choose and (data := _if_lensless(frames, spectra, field(), settings, instrument, has_pupil=False)):
            return data
        raise
    is_single = spectra.varying is None
    # A smooth object's spectrum can be a flat square too, with its fine detail outside it.
    may_be_smooth = is_single and not found.has_edge and field() != "even"
    wanted = settings.pupil_shape or ("disk" if may_be_smooth else None)
    aperture, is_evenly_lit = _aperture(spectra, found.pupil, wanted)
    notes = found.notes if aperture.shape in ("disk", "ring") else []
    is_aperture = is_evenly_lit and (found.has_edge or aperture.shape == "rectangle")
    if may_choose and (is_single or not is_aperture):
        # A coin with no lens gives a flat disk too, but one that focusing sharpens.
        is_object = not is_aperture or (field() == "even" and is_out_of_focus(frames, spectra))
        if is_object and (data := _if_lensless(frames, spectra, field(), settings, instrument)):
            return data
        notes += [MAYBE_LENSLESS] if field() == "even" else []
    return _from_image_plane(frames, spectra, aperture, notes, settings, instrument)


def _if_lensless(
    frames: Frames, spectra: Survey, field: Field, settings: Settings, instrument: Instrument, has_pupil: bool = True
) -> Sideband | None:
    """Close to the object, each part of the sensor has its own fringes, and the speckle seems even only in focus."""
    try:
        if field == "smooth" or (field != "even" and not is_out_of_focus(frames, spectra)):
            return None
        data = from_lensless(frames, spectra, settings, instrument)
    except NoObjectError:
        return None
    on_sensor = power(data.samples[:4, 0])
    in_focus = judge_field(on_sensor, 1 - data.noise / on_sensor.mean(), on_sensor.size // 3)
    if has_pupil and "even" not in (field, in_focus):
        return None
    data.notes.insert(0, LENSLESS)
    return data


def _aperture(spectra: Survey, disk: Pupil, wanted: str | None) -> tuple[Aperture, bool]:
    """The aperture about this disk, and whether it is evenly lit."""
    shape, lit = spectra.total.shape, inside(spectra.total.shape, disk)
    # What changes along the chirp has no halo, but nor has it a scene at zero depth.
    is_moving = spectra.varying is not None and np.median(spectra.varying[lit] / spectra.total[lit].clip(1e-30)) > 0.7
    spectrum = spectra.varying if spectra.varying is not None and is_moving else spectra.total
    spectrum = without_streaks(spectrum + 1e-6 * spectrum.mean() + 1e-30)
    clear = clear_of_sidebands(shape, disk, 0.45 * disk.radius)
    clear = clear if clear.mean() > 0.05 else clear_of_sidebands(shape, disk, 0)
    excess = spectrum - (radial_mean(spectrum, clear) if clear.any() else 0)
    own = distance(shape, disk) < distance(shape, twin(disk))
    aperture = fit_aperture(excess, Aperture(lit, disk, "disk"), own, wanted)
    return aperture, is_flat(excess, aperture)


def _from_image_plane(
    frames: Frames, spectra: Survey, aperture: Aperture, notes: list[str], settings: Settings, instrument: Instrument
) -> Sideband:
    mask, pupil = aperture.mask, aperture.pupil
    mask[0, 0] = False  # it holds the dark offset
    window, outline = Window.around(pupil, mask), enclosing(pupil, mask)
    samples = demodulate(frames, window, spectra.beam if settings.remove_ghost else None)
    changing = spectra.total if spectra.varying is None else spectra.varying
    quiet = quiet_bins(frames.shape, outline)
    noise = camera_noise(frames, changing, quiet)
    had_pattern = settings.remove_ghost and remove_ghost(
        samples, window, outline, spectra, noise, settings.remove_fixed_pattern
    )
    notes += shape_notes(aperture.shape, settings)
    notes += overlaps(pupil, mask, spectra.total, typical_power(spectra.total[quiet]))
    # The twin is the conjugate field, so the opposite phase brings it into focus.
    unit = refocus_unit(instrument)
    return Sideband(
        samples=samples,
        used=frames.used,
        aperture=window.aperture,
        pupil=pupil,
        frame_shape=frames.shape,
        noise=bounded_noise(noise, samples, window.aperture),
        setup=Setup("image", aperture.shape, corrections=("remove_fixed_pattern",) * had_pattern),
        places=window.places(frames.shape, pupil),
        focus_unit=unit and (unit if is_default_sideband(pupil, frames.shape) else -unit),
        notes=notes,
    )


def given_pupil(figures: tuple[float, float, float], shape: tuple[int, int]) -> Pupil:
    """The user's pupil, checked."""
    fy, fx, radius = figures
    smallest = 1.5 / min(shape)
    if max(abs(fy), abs(fx)) > 1 or not smallest <= radius <= 0.5**0.5:
        raise InputError(
            f"the pupil ({fy:g}, {fx:g}, {radius:g}) does not fit the spectrum. Give it in cycles per pixel: "
            f"a centre from -0.5 to 0.5, and a radius from {smallest:.2g} to 0.5."
        )
    fy, fx = (f if abs(f) <= 0.5 else wrap(f) for f in (fy, fx))
    return Pupil(fy, fx, radius)
