"""What a change of settings leaves good, so that the worker need not make it again."""

from dataclasses import replace

import numpy as np

from napari_clamp.config.instrument import Instrument
from napari_clamp.config.settings import Settings, stage_of
from napari_clamp.model import Measurement, Recording

# Settings that act only once the mean spectrum has been formed.
AFTER_THE_SPECTRUM = {
    "instrument",
    "pupil",
    "pupil_shape",
    "object_box",
    "distance",
    "refocus",
    "subapertures",
    "other_sideband",
    "noise_variance",
    "center_depth",
    "remove_ghost",
}
ROUNDING = 1e-5  # of the largest sample


def measure_changes(old: Settings, new: Settings) -> set[str]:
    """The settings of the stage "measure" that differ."""
    return {name for name, value in old if stage_of(name) == "measure" and getattr(new, name) != value}


def only_rescales(old: Settings, new: Settings) -> bool:
    """Whether the instrument alone has changed, with no focus given in metres that it would move."""
    return measure_changes(old, new) == {"instrument"} and new.distance is None and new.refocus in (0, "auto")


def relabelled(measurement: Measurement, recording: Recording, settings: Settings) -> Measurement | None:
    """The measurement with the new instrument, while that is too incomplete to give any length. Otherwise None."""
    from napari_clamp.config.instrument import overrule
    from napari_clamp.optics.grid import field_of_view, unit_notes
    from napari_clamp.optics.sideband import refocus_unit

    new = replace(measurement, instrument=overrule(recording.instrument, settings.instrument or Instrument()))
    if any(refocus_unit(one.instrument) or field_of_view(one) for one in (measurement, new)):
        return None
    outdated = unit_notes(measurement)
    return replace(new, notes=(*(note for note in new.notes if note not in outdated), *unit_notes(new)))


def same_samples(old: Measurement, new: Measurement) -> bool:
    """Whether a solver could not tell the two apart."""
    if old.samples.shape != new.samples.shape or (old.pupil, old.frame_shape) != (new.pupil, new.frame_shape):
        return False
    pairs = zip(old.samples, new.samples, strict=True)
    return all(np.abs(before - now).max() <= ROUNDING * np.abs(before).max() for before, now in pairs)
