"""What the dock calls each setting, and messages put in those words."""

from napari_clamp.config.fields import extra_of, label_of
from napari_clamp.config.instrument import Instrument
from napari_clamp.config.settings import Settings, stage_of
from napari_clamp.message import Setting, worded
from napari_clamp.viewer.qt.form import text_of

ANSWERS = {("plane", "image"): "They are images", ("plane", "pupil"): "They are pupil data"}
# The tab of each group of settings. All the others tune the solver.
TABS = dict.fromkeys(("read", "selection", "camera"), "Frames") | {
    "measure": "Pupil",
    "instrument": "Instrument",
    "focus": "Focus",
    "calibrate": "Calibration",
}


def title_of(name: str) -> str:
    return label_of(name, Settings.model_fields[name])


def as_text(name: str, value: object) -> str:
    return text_of(Settings.model_fields[name], value)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def answer_title(name: str, choice: str) -> str:
    return ANSWERS.get((name, choice), f"{title_of(name)}: {choice}")


def group_of(name: str) -> str:
    return extra_of(Settings.model_fields[name], "group", stage_of(name))


def settings_of(group: str) -> list[str]:
    return [name for name in Settings.model_fields if group_of(name) == group]


def page_of(name: str) -> str:
    """The tab that holds a setting's control."""
    return TABS.get(group_of(name), "Tune")


def with_controls(text: str, with_page: bool = True) -> str:
    """A message as the dock words it: each setting by its control, and the tab that holds it."""

    def control(setting: Setting) -> str:
        name, _, figure = setting.name.partition(".")
        if name not in Settings.model_fields:
            return setting.in_python()
        title = (
            label_of(figure, Instrument.model_fields[figure]) if figure in Instrument.model_fields else title_of(name)
        )
        place = f"“{page_of(name)} › {title}”" if with_page else f"“{title}”"
        value = setting.placeholder if setting.value is None else _as_shown(setting.value)
        return f"{place} = {value}" if value else place

    return worded(text, control)


def _as_shown(value: object) -> str:
    if isinstance(value, bool):
        return "on" if value else "off"
    return ", ".join(map(str, value)) if isinstance(value, tuple) else str(value)
