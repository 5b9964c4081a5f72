"""What the dock calls each setting, and messages put in those words."""

import re
from typing import Literal, get_args, get_origin

from napari_clamp.config.instrument import Instrument
from napari_clamp.config.settings import Settings, stage_of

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
_FLAG = re.compile(r"(?<=[\s(])--([a-z][a-z0-9-]*)(?![\w-]|\.\w)(?= ([\w']+)|)")  # and the next word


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


def settings_named(message: str) -> list[str]:
    """The settings whose flags a message mentions."""
    names = (flag[1].replace("-", "_") for flag in _FLAG.finditer(message))
    return [name for name in names if name in Settings.model_fields]


def without_flags(message: str, with_page: bool = True) -> str:
    """The library's messages name the command line's flags. This names the dock's controls in their place."""

    def control(flag: re.Match[str]) -> str:
        name, following = flag[1].replace("-", "_"), flag[2] or ""
        has_value = bool(re.match(r"[\dA-Z']", following))
        is_off = name.startswith("no_")
        if (name := name.removeprefix("no_")) in Settings.model_fields:
            page, title = page_of(name), title_of(name)
            has_value = has_value or following in choices_of(name)
        elif (name := name.removesuffix("_diameter")) in Instrument.model_fields:
            page, title = "Instrument", name.replace("_", " ").capitalize()
        else:
            return flag[0]
        place = f"{page} › {title}" if with_page else title
        return f"“{place}”" + (" = off" if is_off else " =" if has_value else "")

    return _FLAG.sub(control, message)
