"""Take the camera and the reference beam out of the frames. A correction is made only where the data calls for it."""

from dataclasses import dataclass, field

import numpy as np

from napari_clamp.calibration import flat_field, sweep
from napari_clamp.calibration.bad_pixels import without_bad_pixels
from napari_clamp.config.settings import Settings
from napari_clamp.errors import InputError
from napari_clamp.message import Message, Setting
from napari_clamp.optics.frames import Frames
from napari_clamp.optics.quality_checks import blank_frames, saturation
from napari_clamp.optics.spectrum import smooth_part

SMALLEST_SIDE = 16  # pixels; smaller frames are refused later, with the reason
LEAST_GAIN = 0.3  # under this, a flat shows a pixel that is dead or covered


@dataclass
class Corrected:
    frames: Frames
    bad_pixels: np.ndarray  # bool (y, x)
    applied: list[str] = field(default_factory=list)  # the settings whose correction changed the frames
    notes: list[str] = field(default_factory=list)

    def apply(self, setting: str, factor: np.ndarray | float, addend: np.ndarray | float, note: str) -> None:
        """Make each recorded value x into factor x + addend. The factor is (y, x), or (look, frame, 1, 1)."""
        # The frames are served less an offset, which the factor must act on too.
        addend = np.asarray(addend + (factor - 1) * self.frames.offset / self.frames.scale, np.float32)
        factor = np.asarray(factor, np.float32)

        def correct(look: np.ndarray, index: int) -> np.ndarray:
            look *= factor[index] if factor.ndim == 4 else factor
            look += addend[index] if addend.ndim == 4 else addend
            return look

        self.frames = self.frames.corrected(correct)
        self.applied.append(setting)
        self.notes += [note] if note else []


def correct_camera(frames: Frames, settings: Settings, dark: np.ndarray | None, flat: np.ndarray | None) -> Corrected:
    """Follow the camera's settings. `dark` and `flat` are mean frames in recorded values, cropped as `frames` are."""
    state = Corrected(frames, np.zeros(frames.shape, bool))
    if frames.is_complex and (dark is not None or flat is not None):
        raise InputError(
            Message("the data is complex, and ", Setting("dark"), " and ", Setting("flat"))
            + " are for a camera's own frames. Leave them out."
        )
    if min(frames.shape) < SMALLEST_SIDE and not frames.is_complex:
        return state
    if settings.mask_bad_pixels:
        state.frames, state.bad_pixels, state.notes = without_bad_pixels(frames)
        state.applied += ["mask_bad_pixels"] if state.notes else []
    if frames.is_complex or len(set(state.frames.extremes)) == 1:
        return state
    state.notes += blank_frames(state.frames) + saturation(state.frames)
    if dark is not None:
        _subtract_dark(state, dark)
    if flat is not None:
        _divide_by_flat(state, flat if dark is None else flat - dark)
    seen = flat_field.exposure(state.frames)
    if not flat_field.has_true_zero(seen):
        return state
    if settings.correct_power and (gains := sweep.level_gains(state.frames)) is not None:
        state.apply("correct_power", gains[..., None, None], 0, power_note(gains.max() / gains.min()))
        seen = flat_field.exposure(state.frames)
    if settings.correct_gain and flat is None and (gain := flat_field.pixel_gain(seen)) is not None:
        state.apply("correct_gain", 1 / gain, 0, f"The pixels' gains vary by {gain.std():.1%}, which was evened out.")
        seen = seen._replace(mean=seen.mean / gain, variance=seen.variance / gain**2)
    if settings.correct_beam and (beam := flat_field.beam_profile(seen)) is not None:
        weights = flat_field.fringe_weights(beam, seen)
        note = f"The reference beam falls to {beam.min() / beam.max():.0%} of its peak, which was evened out"
        note += "." if np.allclose(weights**2 * beam, beam.mean(), rtol=0.1) else " as far as the noise allows."
        state.apply("correct_beam", weights, beam.mean() - weights * beam, note)
    return state


def power_note(ratio: float) -> str:
    return f"The laser's power varies {ratio:.3g} times over between frames, which was evened out."


def _subtract_dark(state: Corrected, dark: np.ndarray) -> None:
    frames = state.frames
    # Bad pixels already hold their neighbours' level, so they take their neighbours' dark too.
    dark = np.where(state.bad_pixels | ~np.isfinite(dark), np.nanmedian(dark), dark) / frames.scale
    level = float(next(iter(frames)).mean()) + frames.offset / frames.scale
    if dark.mean() > 0.9 * level > 0:
        state.notes.append("The dark recording is about as bright as the holograms, or brighter. Is it the right file?")
    state.apply("dark", 1.0, -dark, "")


def _divide_by_flat(state: Corrected, flat: np.ndarray) -> None:
    if not (typical := np.nanmedian(flat)) > 0:
        raise InputError(
            "the flat recording is no brighter than the dark. "
            + Message("Record ", Setting("flat"), " with the reference beam on.")
        )
    flat = np.where(state.bad_pixels | ~np.isfinite(flat), typical, flat)
    gain = flat_field.flat_gain(flat)
    if np.mean(abs(gain - 1) > 0.25) > 0.1:
        state.notes.append("The flat recording is very uneven from pixel to pixel. Does it hold fringes, or noise?")
    blind = state.bad_pixels | (gain < LEAST_GAIN)
    level = smooth_part(flat_field.exposure(state.frames).mean)
    dead = blind & ~state.bad_pixels
    if more := np.count_nonzero(dead):
        state.notes.append(f"The flat shows {more:,} more pixel{'s' * (more != 1)} to be dead or covered: left out.")
    state.apply("flat", np.where(dead, 0, 1 / np.where(blind, 1, gain)), dead * level, "")
    state.bad_pixels = blind
