"""How one change to the settings carries others with it."""

from collections.abc import Mapping
from typing import Any

from napari_clamp.config.settings import TUNINGS, Settings, Tuning, stage_of

_OF_THE_RECORDING = ("read", "measure")


def changed(settings: Settings, changes: Mapping[str, Any]) -> Settings:
    """A new method or prior brings its own defaults, bar those that the user had moved."""
    method = changes.get("method", settings.method)
    implied: dict[str, Any] = {}
    if method != settings.method and (settings.prior not in TUNINGS[method] or settings.method == "speckle-average"):
        implied["prior"] = None
    new = settings.replace(**{**implied, **changes})
    if (new.method, new.resolved().prior) == (settings.method, settings.resolved().prior):
        return new
    defaults = settings.replace(**dict.fromkeys(Tuning._fields)).resolved()
    # Strength means something else to each prior, so it never carries over.
    stale = [name for name in Tuning._fields if name == "strength" or getattr(new, name) == getattr(defaults, name)]
    return new.replace(**{name: None for name in stale if name not in changes})


def for_another_recording(settings: Settings) -> Settings:
    """The tuning, without the crop, the pupil and all else that described the last recording."""
    return Settings(**{name: value for name, value in settings if stage_of(name) not in _OF_THE_RECORDING})


def with_default_tuning(settings: Settings) -> Settings:
    return Settings(**{name: value for name, value in settings if stage_of(name) in _OF_THE_RECORDING})
