"""What the dock calls each setting, and messages put in those words."""

import re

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
}
_FLAG = re.compile(r"(?<=[\s(])--([a-z][a-z0-9-]*)(?![\w-]|\.\w)(?=( [\dA-Z'])?)")  # is a value next?


def title_of(name: str) -> str:
    return LABELS.get(name, name.replace("_", " ").capitalize())


def page_of(name: str) -> str:
    """The tab that holds a setting's control."""
    if stage_of(name) == "read" or name in ("crop", "skip_looks", "skip_frames"):
        return "Frames"
    return "Pupil" if stage_of(name) == "measure" else "Tune"


def settings_named(message: str) -> list[str]:
    """The settings whose flags a message mentions."""
    names = (flag[1].replace("-", "_") for flag in _FLAG.finditer(message))
    return [name for name in names if name in Settings.model_fields]


def without_flags(message: str, with_page: bool = True) -> str:
    """The library's messages name the command line's flags. This names the dock's controls in their place."""

    def control(flag: re.Match[str]) -> str:
        name = flag[1].replace("-", "_")
        if name not in Settings.model_fields:
            return flag[0]
        page = f"{page_of(name)} › " if with_page else ""
        return f"“{page}{title_of(name)}”" + (" =" if flag[2] else "")

    return _FLAG.sub(control, message)
