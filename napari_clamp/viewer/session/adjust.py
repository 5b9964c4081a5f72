"""How one change to the settings carries others with it."""

from collections.abc import Mapping
from typing import Any

from napari_clamp.settings import TUNINGS, Plane, Settings, Tuning, stage_of

_OF_THE_RECORDING = ("read", "measure")


def changed(settings: Settings, changes: Mapping[str, Any], plane_in_use: Plane | None = None) -> Settings:
    """A new method or prior brings its own defaults, bar those that the user had moved."""
    method = changes.get("method", settings.method)
    implied = _for_one_geometry(settings, changes, plane_in_use)
    if method != settings.method and (settings.prior not in TUNINGS[method] or settings.method == "speckle-average"):
        implied["prior"] = None
    new = settings.replace(**{**implied, **changes})
    if (new.method, new.resolved().prior) == (settings.method, settings.resolved().prior):
        return new
    defaults = settings.replace(**dict.fromkeys(Tuning._fields)).resolved()
    # Strength means something else to each prior, so it never carries over.
    stale = [name for name in Tuning._fields if name == "strength" or getattr(new, name) == getattr(defaults, name)]
    return new.replace(**{name: None for name in stale if name not in changes})


def _for_one_geometry(settings: Settings, changes: Mapping[str, Any], plane_in_use: Plane | None) -> dict[str, Any]:
    """Clear what a new plane, pupil, box or distance would clash with."""
    lensless: dict[str, Any] = {"distance": None, "object_box": None}
    implied: dict[str, Any] = {}
    if (plane := changes.get("plane", settings.plane)) != settings.plane and (plane is None or plane != plane_in_use):
        implied |= lensless | {"pupil": None}
        if settings.refocus != "auto":
            implied["refocus"] = 0.0  # a length in one plane means nothing in the other
    if changes.get("pupil") is not None or changes.get("plane") == "image":
        implied |= lensless
    if any(changes.get(name) is not None for name in lensless):
        implied |= {"pupil": None, "plane": "pupil" if plane == "image" else plane}
    if changes.get("distance") is not None:
        implied["refocus"] = 0.0  # it would be added to the distance, or overrule it
    return implied


def for_another_recording(settings: Settings) -> Settings:
    """The tuning, without the crop, the pupil and all else that described the last recording."""
    return Settings(**{name: value for name, value in settings if stage_of(name) not in _OF_THE_RECORDING})


def with_default_tuning(settings: Settings) -> Settings:
    return Settings(**{name: value for name, value in settings if stage_of(name) in _OF_THE_RECORDING})
