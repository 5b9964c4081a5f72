"""The lidar's figures, typed with their units."""

from typing import Any

from qtpy.QtWidgets import QFileDialog

from napari_clamp.config.instrument import PRESETS, Instrument
from napari_clamp.errors import InputError
from napari_clamp.viewer.docks.controls import ComboBox, TextField
from napari_clamp.viewer.docks.panels.page import Page
from napari_clamp.viewer.qt.widgets import button, column, describe, form, label, row
from napari_clamp.viewer.session.session import Session

OWN, TYPED = "the recording's own", "typed here"
SENTENCES = {
    "wavelength": "The laser's wavelength. With range and aperture, it sets a voxel's width.",
    "range": "The distance to the target. Farther makes a voxel wider.",
    "aperture": "The aperture's diameter. Larger makes a voxel narrower.",
    "frequency_step": "The laser's change of frequency between frames. It sets a voxel's depth.",
    "chirp_rate": "With the frame rate, this stands in for the frequency step.",
    "frame_rate": "With the chirp rate, this stands in for the frequency step.",
    "focal_length": "With range and pixel pitch, it sets the width where the aperture is not known.",
    "pixel_pitch": "The spacing of the camera's pixels. With the wavelength, it lets you focus by hand.",
}


LENSLESS_SENTENCES = SENTENCES | {
    "wavelength": "The laser's wavelength. With the pixel pitch, it gives the distance and a voxel's width.",
    "range": "Only for a reference beam that was not collimated, as in a Fourier hologram. It sets a voxel's width.",
    "aperture": "Not used: with no lens, the sensor is the aperture.",
    "focal_length": "Not used: there is no lens.",
    "pixel_pitch": "The spacing of the camera's pixels. With the wavelength, it gives every length.",
}
LENSLESS_BLANKS = {
    "wavelength": "needed; such as 633 nm",
    "pixel_pitch": "needed; such as 5 µm",
    "range": "only if the reference beam was not collimated",
    "aperture": "not used with no lens",
    "focal_length": "not used with no lens",
}
CHIRP = ("frequency_step", "chirp_rate", "frame_rate")


def _unit(name: str) -> str:
    extra: Any = Instrument.model_fields[name].json_schema_extra
    return extra["unit"]


class InstrumentPage(Page):
    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self.preset = ComboBox()
        self.preset.addItems([OWN, *PRESETS])
        self.preset.setPlaceholderText(TYPED)
        describe(self.preset, "Fills in the figures of one of the paper's set-ups, or goes back to the recording's.")
        self.preset.textActivated.connect(lambda name: session.change(instrument=PRESETS.get(name)))
        load = button("Load…", "Read the figures from an instrument file.", self._ask_for_file)
        fields = form()
        fields.addRow("Figures", row(self.preset, load, stretch=0))
        self.fields: dict[str, TextField] = {}
        for name in Instrument.model_fields:
            field = self.fields[name] = TextField(lambda text, name=name: self._commit(name, text))  # type: ignore[misc]
            field.setObjectName(f"instrument.{name}")
            describe(field, SENTENCES[name])
            fields.addRow(name.replace("_", " ").capitalize(), field)
        self.summary = label()
        column(fields, self.summary, parent=self, margin=4).addStretch()

    def refresh(self) -> None:
        from napari_clamp.config.instrument import overrule
        from napari_clamp.config.units import format_quantity

        session, typed = self.session, self.session.settings.instrument
        shown = session.snapshot.backdrop or session.snapshot.shown
        subjects = session.measurement, session.request.restored
        if not self.is_new("figures", typed, *subjects, shown and shown.geometry, session.is_lensless):
            return
        is_flat = session.recording is not None and session.recording.frames.shape[1] == 1
        blanks = dict.fromkeys(CHIRP, "not used with one frame") if is_flat else {}
        blanks |= LENSLESS_BLANKS if session.is_lensless else {}
        if self._lacks_range():
            blanks["range"] = "needed; such as 500 mm"
        known = session.recording or session.request.restored
        held = overrule(known.instrument if known else Instrument(), typed or Instrument()).model_dump(
            exclude_none=True
        )
        example = PRESETS["paper-nut"].model_copy(update={"frequency_step": PRESETS["paper-nut"].step})
        for name, field in self.fields.items():
            field.show_text(format_quantity(held[name], _unit(name)) if name in held else "")
            such = format_quantity(float(f"{getattr(example, name):.3g}"), _unit(name))
            field.setPlaceholderText(blanks.get(name, f"not known; such as {such}"))
            describe(field, (LENSLESS_SENTENCES if session.is_lensless else SENTENCES)[name])
        if "frequency_step" not in held and (step := Instrument(**held).step):
            self.fields["frequency_step"].setPlaceholderText(
                f"{format_quantity(float(f'{step:.4g}'), 'Hz')}, from the rates"
            )
        name = OWN if typed is None else next((name for name in PRESETS if PRESETS[name] == typed), TYPED)
        self.preset.setCurrentIndex(self.preset.findText(name))
        if shown is None or not any(subjects):
            self.summary.clear()
        elif shown.geometry.unit != "m":
            self.summary.setText(f"Working in voxels. For metres, give {self._needs(len(shown.volume) > 1)}.")
        else:
            depth, _, width = (format_quantity(float(f"{size:.3g}"), "m") for size in shown.geometry.voxel_size)
            text = f"A voxel is {width} wide" + (f" and {depth} deep." if len(shown.volume) > 1 else ".")
            if session.setup is not None and (distance := session.setup.distance):
                text += f" The hologram is focused at {format_quantity(float(f'{distance:.4g}'), 'm')}."
            self.summary.setText(text)

    def _lacks_range(self) -> bool:
        """Whether this is a lensless hologram whose focus, though it has a unit, gives no distance."""
        measurement = self.session.measurement
        if measurement is None or measurement.focus is None or not self.session.is_lensless:
            return False
        return measurement.focus.unit is not None and measurement.field_of_view is None

    def _needs(self, is_deep: bool) -> str:
        if self._lacks_range():
            width = "the range too, as this hologram's focus does not tell it"
        elif self.session.is_lensless:
            width = "the wavelength and the pixel pitch (a Fourier hologram needs the range too)"
        else:
            width = "the wavelength, range and aperture, or else the pixel pitch"
        return width + ("; and the frequency step or both rates" if is_deep else "")

    def _commit(self, name: str, text: str) -> None:
        from napari_clamp.files import parse_setting

        figures = dict(self.session.settings.instrument or Instrument())
        try:
            figures[name] = parse_setting(f"instrument.{name}", text)
            self.session.change(instrument=figures if any(value is not None for value in figures.values()) else None)
        except InputError as error:
            self.session.complain(error)

    def _ask_for_file(self) -> None:
        from napari_clamp.files import load_instrument

        path, _ = QFileDialog.getOpenFileName(self, "Load an instrument", "", "Instrument (*.toml);;All files (*)")
        try:
            if path:
                self.session.change(instrument=load_instrument(path))
        except InputError as error:
            self.session.complain(error)
