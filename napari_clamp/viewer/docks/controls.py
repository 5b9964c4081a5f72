"""A control for any field of Settings. Its range, default and help come from there."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

from qtpy.QtCore import QSignalBlocker, Qt
from qtpy.QtGui import QWheelEvent
from qtpy.QtWidgets import QCheckBox, QComboBox, QFileDialog, QFormLayout, QLineEdit, QSlider, QWidget

from napari_clamp.config.defaults import TUNINGS
from napari_clamp.config.settings import FILE_SETTINGS, Settings
from napari_clamp.errors import InputError
from napari_clamp.viewer.docks.wording import choices_of, title_of
from napari_clamp.viewer.qt.widgets import button, describe, form, label, row
from napari_clamp.viewer.session.session import Session

LOGARITHMIC = ("sigma2", "strength")
LINEAR_STEPS = {"rho": 0.01, "threshold": 0.01, "q": 0.25}
STEPS_A_DECADE = 10
AUTOMATIC = "automatic"
RECORDINGS = "All files (*)"
# For each setting that names a file: what no file means, what to choose, and the dialog's filter.
FILES = {
    "dark": ("none", "Choose a recording made with no light.", RECORDINGS),
    "flat": ("none", "Choose a recording of the reference beam alone.", RECORDINGS),
    "weights": (
        "the shipped network",
        "Choose a file that napari-clamp train made.",
        "Weights (*.safetensors);;All files (*)",
    ),
}


def unit_of(name: str) -> str:
    extra: Any = Settings.model_fields[name].json_schema_extra
    return extra["unit"]


def as_text(name: str, value: Any) -> str:
    """What the user would type for this value."""
    if isinstance(value, tuple):
        return ", ".join(as_text(name, part) for part in value)
    if isinstance(value, float):
        if unit_of(name) == "m":
            return _length(value) if value else "0 mm"
        return f"{value:.4g}"
    return "" if value is None else str(value)


def _length(metres: float) -> str:
    from napari_clamp.config.units import format_quantity

    return format_quantity(metres, "m")


def parse(name: str, text: str) -> Any:
    from napari_clamp.files import parse_setting

    return parse_setting(name, text)


class _Steady:
    """Leaves the wheel to the page, so that scrolling past a control does not change the run."""

    def wheelEvent(self, event: QWheelEvent) -> None:
        event.ignore()


class Slider(_Steady, QSlider):
    def __init__(self) -> None:
        super().__init__(Qt.Orientation.Horizontal)


class ComboBox(_Steady, QComboBox):
    def __init__(self) -> None:
        super().__init__()
        self.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        self.setMinimumContentsLength(6)


class TextField(QLineEdit):
    """Commits only what the user has changed, so that a rounded number on show never replaces the exact one."""

    def __init__(self, commit: Callable[[str], None]) -> None:
        super().__init__()
        self._commit = commit
        self._shown = ""
        self.setAcceptDrops(False)
        self.editingFinished.connect(self._finish)

    def show_text(self, text: str) -> None:
        self._shown = text
        if not (self.hasFocus() and self.isModified()):
            self.setText(text)
            self.setCursorPosition(0)

    def _finish(self) -> None:
        self.setModified(False)
        if self.text() != self._shown:
            self._commit(self.text())
            self.setText(self._shown)


class Control(QWidget):
    def __init__(self, session: Session, name: str) -> None:
        super().__init__()
        self.session = session
        self.name = name
        self.setObjectName(name)
        unit = unit_of(name)
        self.sentence = f"{Settings.model_fields[name].description}" + (f" In {unit}." if unit not in ("", "m") else "")
        describe(self, self.sentence)
        self.parts = row(*self.build(), stretch=0)
        self.setLayout(self.parts)
        session.settings_changed.connect(self.refresh)
        session.measurement_changed.connect(self.refresh)
        self.refresh()

    def build(self) -> list[QWidget]:
        raise NotImplementedError

    def refresh(self) -> None:
        raise NotImplementedError

    @property
    def value(self) -> Any:
        """The value in force, which may be the prior's default."""
        return getattr(self.session.in_force, self.name)

    def commit(self, value: Any) -> None:
        self._attempt(lambda: value)

    def commit_text(self, text: str) -> None:
        self._attempt(lambda: parse(self.name, text))

    def _attempt(self, value: Callable[[], Any]) -> None:
        try:
            self.session.error = ""
            self.session.change(**{self.name: value()})
        except InputError as error:
            self.session.complain(error)
            self.refresh()


class Switch(Control):
    def build(self) -> list[QWidget]:
        self.box = QCheckBox(title_of(self.name))
        self.box.toggled.connect(self.commit)
        return [self.box]

    def refresh(self) -> None:
        with QSignalBlocker(self.box):
            self.box.setChecked(self.value)


class Choice(Control):
    def build(self) -> list[QWidget]:
        self.box = ComboBox()
        self.box.currentTextChanged.connect(self.commit)
        return [self.box]

    def refresh(self) -> None:
        if self.name == "prior":
            choices: list[str] = list(TUNINGS[self.session.settings.method])
        else:
            choices = list(get_args(Settings.model_fields[self.name].annotation))
        choices = list(dict.fromkeys([*choices, self.value]))
        with QSignalBlocker(self.box):
            if choices != [self.box.itemText(index) for index in range(self.box.count())]:
                self.box.clear()
                self.box.addItems(choices)
            self.box.setCurrentText(self.value)


class Automatic(Control):
    """A choice that may be left to the data."""

    def build(self) -> list[QWidget]:
        self._values = (None, *choices_of(self.name))
        self.box = ComboBox()
        self.box.addItems([value or AUTOMATIC for value in self._values])
        self.box.currentIndexChanged.connect(lambda index: self.commit(self._values[index]))
        return [self.box]

    def refresh(self) -> None:
        with QSignalBlocker(self.box):
            self.box.setCurrentIndex(self._values.index(self.value))
        if self.value is not None:
            self.show_found(None)

    def show_found(self, value: str | None, how: str = "found") -> None:
        is_found = value is not None and self.value is None
        self.box.setItemText(0, f"{AUTOMATIC}: {value} ({how})" if is_found else AUTOMATIC)


class Text(Control):
    def build(self) -> list[QWidget]:
        self.field = TextField(self.commit_text)
        self.field.setPlaceholderText("none" if self.name in ("crop", "skip_looks", "skip_frames") else AUTOMATIC)
        return [self.field]

    def refresh(self) -> None:
        self.field.show_text(as_text(self.name, getattr(self.session.settings, self.name)))
        if self.value is not None and self.value != ():
            self.field.setPlaceholderText(as_text(self.name, self.value))

    def show_found(self, value: Any, how: str = "found") -> None:
        """What the data gave, shown for as long as the user does not overrule it."""
        value = float(f"{value:.4g}") if isinstance(value, float) else value
        self.field.setPlaceholderText(AUTOMATIC if value is None else f"{as_text(self.name, value)} ({how})")


class File(Text):
    def build(self) -> list[QWidget]:
        parts = super().build()
        self.browse = button("Browse…", FILES[self.name][1], self._browse)
        return [*parts, self.browse]

    def refresh(self) -> None:
        super().refresh()
        self.field.setPlaceholderText(FILES[self.name][0])

    def _browse(self) -> None:
        recording = self.session.recording
        folder = str(Path(recording.source).parent) if recording and recording.source else ""
        path, _ = QFileDialog.getOpenFileName(self, title_of(self.name), folder, FILES[self.name][2])
        if path:
            self.commit(path)


class Number(Control):
    """A slider over the field's whole range, and the exact value beside it."""

    def build(self) -> list[QWidget]:
        limits = {key: getattr(limit, key, None) for limit in self._limits() for key in limit.__slots__}
        self.slider = Slider()
        first = self._position(limits["ge"]) if "ge" in limits else self._position(limits["gt"]) + 1
        last = self._position(limits["le"]) if "le" in limits else self._position(limits["lt"]) - 1
        self.slider.setRange(first, last)
        self.slider.setPageStep(max(1, (last - first) // 16))
        self.slider.setTracking(self.name != "q")  # each q is a restart
        self.slider.valueChanged.connect(lambda position: self.commit(self._value_at(position)))
        self.field = TextField(self.commit_text)
        self.field.setFixedWidth(56)
        self.slider.sliderMoved.connect(lambda at: self.field.setText(as_text(self.name, self._value_at(at))))
        return [self.slider, self.field]

    def refresh(self) -> None:
        value = self.value
        self.field.show_text(as_text(self.name, value))
        if not self.slider.isSliderDown():
            with QSignalBlocker(self.slider):
                self.slider.setValue(self._position(value))

    def _limits(self) -> list[Any]:
        return Settings.model_fields[self.name].metadata

    def _position(self, value: Any) -> int:
        return round(
            math.log10(value) * STEPS_A_DECADE if self.name in LOGARITHMIC else value / LINEAR_STEPS[self.name]
        )

    def _value_at(self, position: int) -> float:
        if self.name in LOGARITHMIC:
            return float(f"{10 ** (position / STEPS_A_DECADE):.2g}")
        return round(position * LINEAR_STEPS[self.name], 6)


def control(session: Session, name: str) -> Control:
    annotation = Settings.model_fields[name].annotation
    if name in LOGARITHMIC or name in LINEAR_STEPS:
        return Number(session, name)
    if name == "prior" or get_origin(annotation) is Literal:
        return Choice(session, name)
    if name in FILE_SETTINGS:
        return File(session, name)
    return Switch(session, name) if annotation is bool else Text(session, name)


def settings_form(session: Session, *names: str) -> QFormLayout:
    layout = form()
    for name in names:
        add_row(layout, control(session, name))
    return layout


def show_row(layout: QFormLayout, widget: Control, shown: bool) -> None:
    if widget.isHidden() == shown:
        for part in (widget, layout.labelForField(widget)):
            if part is not None:
                part.setVisible(shown)


def add_row(layout: QFormLayout, widget: Control) -> None:
    if isinstance(widget, Switch):
        layout.addRow(widget)
    else:
        title = label(title_of(widget.name), wrap=False)
        describe(title, widget.sentence)
        layout.addRow(title, widget)
