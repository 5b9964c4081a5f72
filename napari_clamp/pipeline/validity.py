"""What the user should know before trusting a learned prior's result."""

import numpy as np

from napari_clamp.config.defaults import LEARNED, TUNINGS, UNUSED, Prior
from napari_clamp.config.settings import ResolvedSettings, Settings, resolve
from napari_clamp.message import Message, Setting
from napari_clamp.model import Measurement

CLASSICAL = "Check it against the classical prior, tv."
FEWEST_FRAMES = 8  # below this the networks see no volume at all
POOR_FIT = 0.35
DIM = 0.7
NOISE_ALONE = "Nothing in this recording stands out from its noise, so the volume is empty."


def suited(settings: Settings, measurement: Measurement) -> tuple[ResolvedSettings, list[str]]:
    """The settings resolved for this measurement, and a note where that changed the prior."""
    looks, frames = measurement.samples.shape[:2]
    prior, notes = suited_prior(settings, frames)
    if frames > 1 or (settings.method, prior) != ("clamp", "tv"):
        return resolve(settings, prior), notes
    # tv's default is for nine looks. This fits the best strengths for 1, 4 and 9, on simulated pictures.
    more = max(9 / looks, 1) ** 0.6 if measurement.setup.object_box else 1
    return resolve(settings, prior, strength=round(TUNINGS["clamp"]["tv"].strength * more, 3)), notes


def suited_prior(settings: Settings, frames: int) -> tuple[Prior, list[str]]:
    """The prior for a recording with this many frames in a look, and a note if it is not the usual one."""
    chosen = settings.chosen()
    prior = chosen.resolved().prior
    if frames == 1 and prior in LEARNED:
        if prior == "denoiser":
            return "tv", ["The denoiser is for volumes, so with a single frame the prior is tv."]
        if not chosen.aperture:
            return "tv", ["The guided prior needs the aperture model for a single frame, so the prior is tv."]
        # A result that was stored when tv was the default runs again as it was made.
        return "tv" if settings.prior == "tv" else prior, []
    if prior in LEARNED and frames < FEWEST_FRAMES and chosen.prior is None:
        return "tv", [f"The networks are for volumes or single frames, so with only {frames} frames the prior is tv."]
    if prior == "guided" and not chosen.aperture:
        if chosen.prior is None:
            note = "The guided prior has learnt the aperture, so with no aperture model the prior is denoiser."
            return "denoiser", [note]
        return prior, ["The guided prior has learnt the aperture: switching the model off leaves its first pass."]
    return prior, []


def before_solving(settings: Settings, measurement: Measurement, relative_noise: float) -> list[str]:
    """`relative_noise` is the noise variance over the reflectivity of the bright surfaces."""
    if settings.prior not in LEARNED:
        return []
    looks, frames, used = len(measurement.samples), len(measurement.used_frames), measurement.used_frames.mean()
    beyond = {
        f"q is {settings.q:g} (it knows 1 to 2)": settings.q > 2.15,
        f"there are {looks} looks (it knows 1 to 32)": looks > 32,
        f"there are {frames} frames (it knows 16 or more)": 1 < frames < 16,
        f"{1 - used:.0%} of the frames are left out (it knows whole chirps)": used < 0.9,
        "the signal is barely above the noise": relative_noise > 0.099,
    }
    reasons = [reason for reason, applies in beyond.items() if applies]
    notes = [f"This is outside what the network was trained for: {'; '.join(reasons)}. {CLASSICAL}"] if reasons else []
    if frames == 1 and settings.weights:
        from napari_clamp.networks.weight_files import lacks  # it imports torch, which the dock starts without

        if lacks(settings.weights, "guided-2d"):
            notes.append("The weights given hold no network for a single frame, so the shipped one is used.")
    return notes


def ignored(settings: ResolvedSettings) -> list[str]:
    """A note for each value that was chosen, and that this prior does not use."""
    if settings.method == "speckle-average":
        return []
    defaults = Settings(method=settings.method, prior=settings.prior).resolved()
    return [
        f"The prior {settings.prior} does not use {name}, so {getattr(settings, name):g} changes nothing."
        for name in UNUSED.get(settings.prior, ())
        if getattr(settings, name) != getattr(defaults, name)
    ]


def after_solving(settings: Settings, volume: np.ndarray, misfit: float, brightness: float) -> list[str]:
    if settings.method == "speckle-average":
        return []
    notes = []
    if settings.prior in LEARNED and _thickness(volume) > 2 * settings.q + 3:
        notes.append(
            "This is outside what the network was trained for: the returns are spread through depth, "
            f"as from fog, a moving target or phase errors beyond mending, and it knows surfaces. {CLASSICAL}"
        )
    if misfit > POOR_FIT:
        cure = CLASSICAL if settings.prior in LEARNED else "Try a lower strength, or a higher sigma2."
        notes.append(
            f"The result does not fit the data: it leaves {misfit:.0%} of the speckle average unexplained. {cure}"
        )
    elif brightness < DIM:
        notes.append(f"This method reads reflectivity low: here, about {brightness:.0%} of what the data call for.")
    if notes and settings.calibrate == "off" and settings.prior == "guided":
        cure = Message("To look for them, set ", Setting("calibrate", "auto"), ".")
        notes.append("Vibration, turbulence and other phase errors do that too. " + cure)
    return notes


def _thickness(volume: np.ndarray) -> float:
    """Over how many voxels a typical column's return is spread, bright columns counting for more."""
    peaks = volume.max(axis=0).sum(dtype=np.float64)
    return float(volume.sum(dtype=np.float64) / peaks) if peaks else 0.0
