"""Our own magicgui widgets. Each keeps its exact value, however it is rounded on show."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from magicgui.widgets import ComboBox, LineEdit, PushButton, Widget
from magicgui.widgets.bases import ValuedContainerWidget
from psygnal import Signal
from qtpy.QtCore import QSignalBlocker

from napari_clamp.errors import InputError
from napari_clamp.viewer.qt.dialogs import ask_to_open
from napari_clamp.viewer.qt.widgets import SPACING, Slider, describe, make_steady

AUTOMATIC = "automatic"
STEPS_A_DECADE = 10


class Control(ValuedContainerWidget[Any]):
    """A row of parts that stand for one value."""

    def __init__(self, *parts: Widget, **options: Any) -> None:
        self._value: Any = None
        super().__init__(widgets=parts, layout="horizontal", labels=False, **options)
        self.margins = (0, 0, 0, 0)
        self.native.layout().setSpacing(SPACING)

    def get_value(self) -> Any:
        return self._value

    def set_value(self, value: Any) -> None:
        old, self._value = self._value, value
        self._draw()
        if value != old:
            self.changed.emit(value)

    def _draw(self) -> None:
        raise NotImplementedError

    def _take(self, value: Any) -> None:
        """The user's edit counts even if the value is the same, as that turns a default into a choice."""
        self._value = value
        self._draw()
        self.changed.emit(value)


class Choice(Control):
    """One of a few words. None among them is "automatic"."""

    def __init__(self, choices: Sequence[Any], **options: Any) -> None:
        self._combo = ComboBox()
        super().__init__(self._combo, **options)
        self.box = make_steady(self._combo.native)
        self.choices, self._found = tuple(choices), ""
        self._combo.changed.connect(lambda index: self._take(self._offered[index]))
        self._offered: list[Any] = []

    def show_found(self, value: str | None, how: str = "found") -> None:
        """What the data gave, shown for as long as the user does not overrule it."""
        self._found = "" if value is None else f": {value} ({how})"
        self._draw()

    def reset_choices(self, *_: Any) -> None:
        """magicgui would empty the list whenever the form is given a parent."""

    def _draw(self) -> None:
        offered = list(dict.fromkeys([*self.choices, self._value]))
        with self._combo.changed.blocked():
            if offered != self._offered:
                self._offered, self._combo.choices = offered, ()  # emptied first, or the old order would stay
                self._combo.choices = [(str(choice), index) for index, choice in enumerate(offered)]
            self._combo.value = offered.index(self._value)
        if None in offered:
            self.box.setItemText(offered.index(None), AUTOMATIC + (self._found if self._value is None else ""))


class Entry(Control):
    """A typed value, such as a quantity with its unit. Empty, it says in grey what holds in its place.

    With `parse`, the text is read on Enter or on leaving, and only if the user has changed it.
    With none, the value is the text itself, and follows each key.
    """

    refused = Signal(InputError)

    def __init__(
        self,
        *parts: Widget,
        parse: Callable[[str], Any] | None,
        as_text: Callable[[Any], str],
        blank: str = AUTOMATIC,
        **options: Any,
    ) -> None:
        edit = LineEdit()
        super().__init__(edit, *parts, **options)
        self._parse, self._as_text, self.blank = parse, as_text, blank
        self.field = edit.native
        self.field.setAcceptDrops(False)  # so that a dropped file reaches the dock
        self.field.setPlaceholderText(blank)
        if parse is None:
            edit.changed.connect(lambda text: self._take(text or None))
        else:
            self.field.editingFinished.connect(self._finish)

    def show_blank(self, text: str | None = None) -> None:
        self.field.setPlaceholderText(text or self.blank)

    def show_found(self, value: Any, how: str = "found") -> None:
        """What the data gave, shown for as long as the user does not overrule it."""
        value = float(f"{value:.4g}") if isinstance(value, float) else value
        self.show_blank(None if value is None else f"{self._as_text(value)} ({how})")

    def _draw(self) -> None:
        text, is_typing = self._as_text(self._value), self.field.hasFocus() and self.field.isModified()
        if text != self.field.text() and not (is_typing and self._parse):
            with QSignalBlocker(self.field):
                self.field.setText(text)
                self.field.setCursorPosition(0)

    def _finish(self) -> None:
        self.field.setModified(False)
        if self._parse is not None and self.field.text() != self._as_text(self._value):
            try:
                value = self._parse(self.field.text())
            except InputError as error:
                self._draw()
                self.refused.emit(error)
            else:
                self._take(value)


class FileEntry(Entry):
    """A path, typed or browsed for. `folder` says where the dialog starts."""

    def __init__(self, kinds: str, **options: Any) -> None:
        browse = PushButton(text="Browse…")
        super().__init__(browse, **options)
        self._kinds, self.browse = kinds, browse.native
        self.folder: Callable[[], str] = str
        describe(self.browse, "Choose the file.")
        browse.changed.connect(self._browse)

    def _browse(self) -> None:
        if path := ask_to_open(self.native, self.label, self.folder(), self._kinds):
            self._take(path)


class Scale(NamedTuple):
    """How a slider's whole positions stand for values."""

    step: float | None  # None is logarithmic
    period: float | None = None  # of an angle

    def position(self, value: float) -> int:
        if self.period and abs(value) > self.period / 2:
            value = (value + self.period / 2) % self.period - self.period / 2
        return round(value / self.step if self.step else math.log10(value) * STEPS_A_DECADE)

    def value(self, position: int) -> float:
        return round(position * self.step, 6) if self.step else float(f"{10 ** (position / STEPS_A_DECADE):.2g}")


class SliderEntry(Entry):
    """A slider, and the exact value beside it. magicgui's own sliders round the value to their step."""

    def __init__(self, scale: Scale, first: int, last: int, tracking: bool = True, **options: Any) -> None:
        super().__init__(**options)
        self._scale, self.slider = scale, Slider()
        self.slider.setRange(first, last)
        self.slider.setPageStep(max(1, (last - first) // 16))
        self.slider.setTracking(tracking)
        self.slider.valueChanged.connect(lambda position: self._take(scale.value(position)))
        self.slider.sliderMoved.connect(lambda position: self.field.setText(self._as_text(scale.value(position))))
        self.field.setFixedWidth(56)
        self.native.layout().insertWidget(0, self.slider, 1)

    def _draw(self) -> None:
        super()._draw()
        try:
            position = self._scale.position(float(self.field.placeholderText() if self._value is None else self._value))
        except (ValueError, OverflowError):
            return  # it may be half typed
        if not self.slider.isSliderDown():
            with QSignalBlocker(self.slider):
                self.slider.setValue(position)
