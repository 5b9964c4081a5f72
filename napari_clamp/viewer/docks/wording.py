"""What the dock calls each setting, and messages put in those words."""

from typing import Literal, get_args, get_origin

from napari_clamp.config.settings import Settings, stage_of
from napari_clamp.message import Setting, worded

LABELS = {
    "sigma2": "σ²",
    "rho": "ρ",
    "q": "q",
    "aperture": "Aperture model",
    "confidence": "Confidence map",
    "center_depth": "Centre in depth",
    "skip_looks": "Looks left out",
    "skip_frames": "Frames left out",
    "raw_dtype": "Raw type",
    "raw_frame_header": "Frame header",
    "mend_order": "Mend the order of frames",
    "dark": "Dark recording",
    "flat": "Flat recording",
    "mask_bad_pixels": "Leave out bad pixels",
    "correct_power": "Even out the laser's power",
    "correct_beam": "Even out the reference beam",
    "correct_gain": "Even out the pixels' gain",
    "remove_fixed_pattern": "Remove the fixed pattern",
    "subapertures": "Sub-apertures",
}
ANSWERS = {("plane", "image"): "They are images", ("plane", "pupil"): "They are pupil data"}
CAMERA = ("mask_bad_pixels", "correct_power", "correct_beam", "correct_gain", "remove_fixed_pattern", "dark", "flat")


def title_of(name: str) -> str:
    return LABELS.get(name, name.replace("_", " ").capitalize())


def answer_title(name: str, choice: str) -> str:
    return ANSWERS.get((name, choice), f"{title_of(name)}: {choice}")


def choices_of(name: str) -> tuple[str, ...]:
    """The words that a setting takes."""
    kind = Settings.model_fields[name].annotation
    return tuple(word for part in (kind, *get_args(kind)) if get_origin(part) is Literal for word in get_args(part))


def page_of(name: str) -> str:
    """The tab that holds a setting's control."""
    if stage_of(name) == "read" or name in ("crop", "skip_looks", "skip_frames", *CAMERA):
        return "Frames"
    if name in ("instrument", "refocus"):
        return "Focus" if name == "refocus" else "Instrument"
    return "Pupil" if stage_of(name) == "measure" else "Tune"


def with_controls(text: str, with_page: bool = True) -> str:
    """A message as the dock words it: each setting by its control, and the tab that holds it."""

    def control(setting: Setting) -> str:
        name, _, figure = setting.name.partition(".")
        if name not in Settings.model_fields:
            return setting.in_python()
        title = figure.replace("_", " ").capitalize() or title_of(name)
        place = f"“{page_of(name)} › {title}”" if with_page else f"“{title}”"
        value = setting.placeholder if setting.value is None else _as_shown(setting.value)
        return f"{place} = {value}" if value else place

    return worded(text, control)


def _as_shown(value: object) -> str:
    if isinstance(value, bool):
        return "on" if value else "off"
    return ", ".join(map(str, value)) if isinstance(value, tuple) else str(value)
