import subprocess
import sys
from typing import Literal

import pytest
from pydantic import BaseModel
from qtpy.QtCore import QPoint, QPointF, Qt
from qtpy.QtGui import QWheelEvent
from qtpy.QtWidgets import QApplication

from napari_clamp.config.fields import described, unit_of
from napari_clamp.config.units import parse_quantity
from napari_clamp.viewer.qt.form import Form


class Lens(BaseModel):
    length: float | None = described(None, "From <b>lens</b> to focus.", "m", gt=0)
    loss: float = described(0.00123456, "Of power.", ge=1e-6, le=1, logarithmic=True)
    coating: Literal["bare", "gold"] | None = described(None, "On its faces.")


@pytest.fixture
def form(display, qtbot):
    form = Form(Lens, parse=lambda name, text: parse_quantity(text, unit_of(Lens.model_fields[name])) if text else None)
    qtbot.addWidget(form.native)
    form.edits, form.errors = [], []
    form.edited.connect(lambda name, value: form.edits.append((name, value)))
    form.refused.connect(lambda error: form.errors.append(str(error)))
    return form


def enter(qtbot, control, text):
    control.field.setText(text)
    qtbot.keyClick(control.field, Qt.Key.Key_Return)


def test_only_a_real_edit_is_signalled_and_nothing_is_rounded(form, qtbot):
    assert form.loss.field.text() == "0.001235"
    qtbot.keyClick(form.loss.field, Qt.Key.Key_Return)
    form.show_values(form.asdict() | {"length": 0.5, "coating": "gold"})
    assert form.asdict() == {"length": 0.5, "loss": 0.00123456, "coating": "gold"} and not form.edits

    enter(qtbot, form.length, "18.2 cm")
    enter(qtbot, form.length, "3 Hz")
    assert form.length.field.text() == "182 mm" and "'Hz' is not a unit" in form.errors[0]
    form.loss.slider.setValue(form.loss.slider.minimum())
    form.coating.box.setCurrentText("automatic")
    assert form.edits == [("length", 0.182), ("loss", 1e-6), ("coating", None)]


def test_what_was_found_is_shown_but_is_not_the_value(form):
    form.length.show_found(0.123456)
    form.coating.show_found("gold")
    assert form.length.field.placeholderText() == "123.5 mm (found)"
    assert form.coating.box.currentText() == "automatic: gold (found)"
    assert form.length.value is None and form.coating.value is None and not form.edits
    assert "&lt;b&gt;" in form.length.native.toolTip()


def test_the_fields_line_up_in_a_font_that_comes_later(form):
    form.native.setStyleSheet("QLabel { font-size: 20pt }")
    form.show()
    QApplication.processEvents()
    assert len({control.native.mapTo(form.native, QPoint()).x() for control in form}) == 1


def test_the_wheel_is_left_to_the_page(form):
    for widget in (form.loss.slider, form.coating.box):
        turn = (QPointF(), QPointF(), QPoint(), QPoint(0, -120), Qt.MouseButton.NoButton)
        event = QWheelEvent(*turn, Qt.KeyboardModifier.NoModifier, Qt.ScrollPhase.NoScrollPhase, False)
        QApplication.sendEvent(widget, event)
        assert not event.isAccepted() and not form.edits


NEW_SETTINGS = """
import importlib.util, os, sys
from pathlib import Path

# The settings' source, with one more field at each stage. It must be in place before anything imports it.
path = Path(importlib.util.find_spec("napari_clamp").origin).parent / "config" / "settings.py"
added = '''
    gain: float = _field(1.0, "read", "New.", gt=0)
    offset: float | None = _field(None, "measure", "New.", "m")
    window: Literal["hann", "flat"] = _field("hann", "restart", "New.")
    damping: float = _field(0.5, "live", "New.", ge=0, le=1, step=0.1)
    invert: bool = _field(False, "view", "New.")
    threshold: float'''
spec = importlib.util.spec_from_file_location("napari_clamp.config.settings", path)
sys.modules[spec.name] = module = importlib.util.module_from_spec(spec)
exec(path.read_text("utf-8").replace("\\n    threshold: float", added), vars(module))

from napari.components import ViewerModel
from qtpy.QtWidgets import QApplication, QWidget
from napari_clamp.viewer.docks.main_dock import ClampDock

app = QApplication([])
dock = ClampDock(ViewerModel())
tabs = {dock.tabs.tabText(index): dock.tabs.widget(index) for index in range(dock.tabs.count())}
places = {"gain": "Frames", "offset": "Pupil", "window": "Tune", "damping": "Tune", "invert": "Tune"}
new = {name: tabs[tab].findChild(QWidget, name)._magic_widget for name, tab in places.items()}
for name, text in (("gain", "2.5"), ("offset", "30 mm")):
    new[name].field.setText(text)
    new[name].field.editingFinished.emit()
new["window"].box.setCurrentText("flat")
new["damping"].slider.setValue(8)
new["invert"].native.click()
print([getattr(dock.session.settings, name) for name in new], flush=True)
os._exit(0)  # rather than wait for the worker to load torch
"""


def test_a_new_setting_is_one_field_and_works_on_the_tab_of_its_stage(display):
    done = subprocess.run([sys.executable, "-c", NEW_SETTINGS], capture_output=True, text=True)
    assert done.stdout.strip() == "[2.5, 0.03, 'flat', 0.8, True]", done.stderr
