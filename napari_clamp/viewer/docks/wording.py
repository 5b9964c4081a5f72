"""What the dock calls each setting, and messages put in those words."""

import re
from typing import Literal, get_args, get_origin

from napari_clamp.config.fields import extra_of, label_of
from napari_clamp.config.instrument import Instrument
from napari_clamp.config.settings import Settings, stage_of
from napari_clamp.viewer.qt.form import text_of

ANSWERS = {("plane", "image"): "They are images", ("plane", "pupil"): "They are pupil data"}
# The tab of each group of settings. All the others tune the solver.
TABS = dict.fromkeys(("read", "selection", "camera"), "Frames") | {
    "measure": "Pupil",
    "instrument": "Instrument",
    "focus": "Focus",
}
_FLAG = re.compile(r"(?<=[\s(])--([a-z][a-z0-9-]*)(?![\w-]|\.\w)(?= ([\w']+)|)")  # and the next word


def title_of(name: str) -> str:
    return label_of(name, Settings.model_fields[name])


def as_text(name: str, value: object) -> str:
    return text_of(Settings.model_fields[name], value)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def answer_title(name: str, choice: str) -> str:
    return ANSWERS.get((name, choice), f"{title_of(name)}: {choice}")


def choices_of(name: str) -> tuple[str, ...]:
    """The words that a setting takes."""
    kind = Settings.model_fields[name].annotation
    return tuple(word for part in (kind, *get_args(kind)) if get_origin(part) is Literal for word in get_args(part))


def group_of(name: str) -> str:
    return extra_of(Settings.model_fields[name], "group", stage_of(name))


def settings_of(group: str) -> list[str]:
    return [name for name in Settings.model_fields if group_of(name) == group]


def page_of(name: str) -> str:
    """The tab that holds a setting's control."""
    return TABS.get(group_of(name), "Tune")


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
