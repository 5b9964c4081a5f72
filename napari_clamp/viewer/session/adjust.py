"""How a change of geometry in the dock carries other settings with it."""

from collections.abc import Mapping
from typing import Any

from napari_clamp.config.settings import Plane, Settings


def for_one_geometry(settings: Settings, changes: Mapping[str, Any], plane_in_use: Plane | None) -> dict[str, Any]:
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
