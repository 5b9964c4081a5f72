"""The lidar's figures, typed with their units."""

from napari_clamp.config.instrument import PRESETS, Instrument, overrule
from napari_clamp.config.parsing import parse_field
from napari_clamp.config.units import format_rounded
from napari_clamp.errors import InputError
from napari_clamp.viewer.docks.panels.page import Page
from napari_clamp.viewer.qt.dialogs import ask_to_open
from napari_clamp.viewer.qt.form import Form
from napari_clamp.viewer.qt.widgets import button, column, combo_box, label
from napari_clamp.viewer.session.session import Session

OWN, TYPED = "the recording's own", "typed here"
PREFIX = "instrument."
LENSLESS_SENTENCES = {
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


class InstrumentPage(Page):
    def __init__(self, session: Session) -> None:
        super().__init__(session)
        sentence = "Fills in the figures of one of the paper's set-ups, or goes back to the recording's."
        self.preset = combo_box([OWN, *PRESETS], sentence)
        self.preset.setPlaceholderText(TYPED)
        self.preset.textActivated.connect(lambda name: session.change(instrument=PRESETS.get(name)))
        load = button("Load…", "Read the figures from an instrument file.", self._ask_for_file)
        self.form = Form(Instrument, parse=lambda name, text: parse_field(PREFIX + name, text), prefix=PREFIX)
        self.form.add_row(0, "Figures", self.preset, load)
        self.form.edited.connect(self._commit)
        self.form.refused.connect(lambda error: session.complain(error))
        self.summary = label()
        column(self.form.native, self.summary, parent=self, margin=4).addStretch()

    def refresh(self) -> None:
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
        held = overrule(known.instrument if known else Instrument(), typed or Instrument())
        if held.frequency_step is None and held.step:
            blanks["frequency_step"] = f"{format_rounded(held.step, 'Hz', 4)}, from the rates"
        self.form.show_values(dict(held))
        sentences = LENSLESS_SENTENCES if session.is_lensless else {}
        for name, field in Instrument.model_fields.items():
            self.form.controls[name].show_blank(blanks.get(name))
            self.form.explain(name, sentences.get(name, field.description or ""))
        name = OWN if typed is None else next((name for name in PRESETS if PRESETS[name] == typed), TYPED)
        self.preset.setCurrentIndex(self.preset.findText(name))
        if shown is None or not any(subjects):
            self.summary.clear()
        elif shown.geometry.unit != "m":
            self.summary.setText(f"Working in voxels. For metres, give {self._needs(len(shown.volume) > 1)}.")
        else:
            depth, _, width = (format_rounded(size, "m", 3) for size in shown.geometry.voxel_size)
            text = f"A voxel is {width} wide" + (f" and {depth} deep." if len(shown.volume) > 1 else ".")
            if session.setup is not None and (distance := session.setup.distance):
                text += f" The hologram is focused at {format_rounded(distance, 'm', 4)}."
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

    def _commit(self, name: str, value: float | None) -> None:
        figures = dict(self.session.settings.instrument or Instrument()) | {name: value}
        try:
            self.session.change(instrument=figures if any(figures.values()) else None)
        except InputError as error:
            self.session.complain(error)
        self._start_over()  # an emptied field goes back to the recording's own figure

    def _ask_for_file(self) -> None:
        from napari_clamp.files import load_instrument

        try:
            if path := ask_to_open(self, "Load an instrument", kinds="Instrument (*.toml)"):
                self.session.change(instrument=load_instrument(path))
        except InputError as error:
            self.session.complain(error)
