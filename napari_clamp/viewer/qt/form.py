"""The one builder of forms: a magicgui widget for each field of a pydantic model."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

from magicgui.widgets import CheckBox, Container
from psygnal import Signal
from pydantic import BaseModel
from pydantic.fields import FieldInfo
from qtpy.QtCore import QEvent, QObject
from qtpy.QtWidgets import QLabel, QWidget

from napari_clamp.config.fields import choices_of, extra_of, kind_of, label_of, limits_of, unit_of
from napari_clamp.config.units import SI_UNITS, format_quantity
from napari_clamp.errors import InputError
from napari_clamp.viewer.qt.controls import AUTOMATIC, Choice, Entry, FileEntry, Scale, SliderEntry
from napari_clamp.viewer.qt.widgets import SPACING, describe, row


def text_of(field: FieldInfo, value: Any) -> str:
    """What the user would type for this value."""
    if isinstance(value, tuple):
        return ", ".join(text_of(field, part) for part in value)
    if not isinstance(value, float):
        return "" if value is None else str(value)
    if (unit := unit_of(field)) in SI_UNITS:
        return "0 mm" if unit == "m" and not value else format_quantity(value, unit)
    return f"{value:.4g}"


def control_for(field: FieldInfo, parse: Callable[[str], Any] | None, **options: Any) -> Any:
    """The widget that the field's type and hints call for."""
    if kind_of(field) is bool:
        return CheckBox(**options)
    if choices := choices_of(field):
        return Choice([None] * (field.default is None) + list(choices), **options)
    blank = extra_of(field, "blank", text_of(field, field.default) or AUTOMATIC)
    options |= {"parse": parse, "as_text": partial(text_of, field), "blank": blank}
    if kinds := extra_of(field, "file"):
        return FileEntry(kinds, **options)
    if not (extra_of(field, "step") or extra_of(field, "logarithmic")):
        return Entry(**options)
    scale, limits = Scale(extra_of(field, "step"), extra_of(field, "period")), limits_of(field)
    if scale.period:
        limits = {"ge": -scale.period / 2, "le": scale.period / 2}
    first = scale.position(limits["ge"]) if "ge" in limits else scale.position(limits["gt"]) + 1
    last = scale.position(limits["le"]) if "le" in limits else scale.position(limits["lt"]) - 1
    return SliderEntry(scale, first, last, extra_of(field, "tracking", True), **options)


class Form(Container):
    """The controls for some fields of a model, or for all, starting at their defaults.

    Args:
        model: Its fields give the types, ranges, units, help and hints.
        names: The fields to show, in order.
        parse: Gives a field's value from its name and the text typed, or raises InputError. With none,
            values stay text for the model to check, and a label gives the unit, as none can be typed.
        prefix: Goes before a field's name in its Qt object name.
    """

    edited = Signal(str, object)  # the field's name, and its new value
    refused = Signal(InputError)

    def __init__(
        self,
        model: type[BaseModel],
        names: Iterable[str] | None = None,
        parse: Callable[[str, str], Any] | None = None,
        prefix: str = "",
        **options: Any,
    ) -> None:
        fields = {name: model.model_fields[name] for name in (model.model_fields if names is None else names)}
        self.controls: dict[str, Any] = {}
        for name, field in fields.items():
            unit = f" ({unit_of(field)})" if unit_of(field) and parse is None else ""
            read = partial(parse, name) if parse else None
            self.controls[name] = control_for(field, read, name=name, label=label_of(name, field) + unit)
        super().__init__(widgets=list(self.controls.values()), **options)
        self.margins = (0, 0, 0, 0)
        self.native.layout().setSpacing(SPACING // 2 if self.layout == "vertical" else 2 * SPACING)
        self.native.installEventFilter(_LabelAligner(self.native))
        self.show_values({name: field.default for name, field in fields.items()})
        for name, control in self.controls.items():
            control.native.setObjectName(prefix + name)
            unit = unit_of(fields[name])
            is_implied = parse and unit and unit not in SI_UNITS
            self.explain(name, (fields[name].description or "") + (f" In {unit}." if is_implied else ""))
            control.changed.connect(lambda value, name=name: self.edited.emit(name, value))
            if isinstance(control, Entry):
                control.refused.connect(lambda error: self.refused.emit(error))

    def show_values(self, values: Mapping[str, Any]) -> None:
        """Show these without signalling. A field that is not among them is emptied."""
        for name, control in self.controls.items():
            with control.changed.blocked():
                control.value = values.get(name)

    def explain(self, name: str, sentence: str) -> None:
        """Set the hint of a control, and of its label."""
        native = self.controls[name].native
        for widget in {native, native.parentWidget()} - {self.native}:
            describe(widget, sentence)

    def add_row(self, index: int, title: str, *parts: QWidget) -> None:
        """A row of Qt widgets that stand for no field, lined up with the rest."""
        holder: Container = Container(label=title, gui_only=True)
        holder.margins = (0, 0, 0, 0)
        holder.native.layout().addLayout(row(*parts, stretch=0))
        self.insert(index, holder)


class _LabelAligner(QObject):
    """magicgui measures labels before napari's style sheet has given them their font and padding."""

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        if event.type() == QEvent.Type.Show:
            labels = list(watched.findChildren(QLabel))
            widest = max((label.sizeHint().width() for label in labels), default=0)
            for label in labels:
                label.setMinimumWidth(widest)
        return False
