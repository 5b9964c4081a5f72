import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from napari_clamp import files
from napari_clamp.config.instrument import PRESETS, Instrument
from napari_clamp.config.settings import Settings
from napari_clamp.config.units import format_quantity, parse_quantity
from napari_clamp.errors import InputError
from napari_clamp.model import Recording

TYPED = """\
# The bench
wavelength = 1550 nm   # unquoted
Range = "2.64 m"
aperture = “6.4mm”
chirp-rate = 117.9 THz/s
frame rate = 28.92 khz

focal_length = 0.182
pixel_pitch = 20 µm
"""


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_an_instrument_typed_in_any_editor(tmp_path, encoding, newline):
    (path := tmp_path / "bench.toml").write_text(TYPED, encoding, newline=newline)
    assert files.load_instrument(path) == PRESETS["paper-nut"]


@pytest.mark.parametrize(("encoding", "word"), [("cp1251", "данные"), ("gbk", "数据"), ("cp1252", "Prüfung")])
def test_a_code_page_is_never_guessed_for_a_name(tmp_path, encoding, word):
    (path := tmp_path / "a.toml").write_text(f"# {word}\nq = 1 # {word}\n", encoding)
    assert files.load_settings(path).q == 1
    path.write_text(f'q = 1\ndataset = "{word}"\n', encoding)
    with pytest.raises(InputError, match=r"line 2.*UTF-8"):
        files.load_settings(path)


@pytest.mark.parametrize(
    ("meant", "spellings"),
    [
        ("pistons,drift", ['"drift,pistons"', "Pistons, drift", '["pistons",\n "drift"]']),
        ("off", ["off", "false", "0", "[]"]),
        ("auto", ["true", "1", '""']),
    ],
)
def test_calibrate_may_be_text_a_list_or_a_switch(tmp_path, meant, spellings):
    for spelling in spellings:
        (path := tmp_path / "run.toml").write_text(f"calibrate = {spelling}\n")
        assert files.load_settings(path).calibrate == meant, spelling


def test_a_settings_file_typed_by_hand(tmp_path):
    (path := tmp_path / "a.toml").write_text(
        "prior = TV\nq = 1.5\nsigma2 = .01\naperture = off\nrefocus = -30 mm\nskip-looks = 0, 3-5\n"
        'crop = [\n  0, 64, # rows\n  8, 72,\n]\nraw_shape = 9x64x128x128\nweights = "C:\\nets\\tuned.safetensors"\n'
        '[instrument]\npreset = "paper-simulation"\naperture = 5 mm\nchirp_rate = 1e14\nframe_rate = 20 kHz\n'
    )
    settings = files.load_settings(path)
    assert settings.replace(instrument=None) == Settings(
        prior="tv",
        q=1.5,
        sigma2=0.01,
        aperture=False,
        refocus=-0.03,
        skip_looks=(0, 3, 4, 5),
        crop=(0, 64, 8, 72),
        raw_shape=(9, 64, 128, 128),
        weights="C:\\nets\\tuned.safetensors",
    )
    assert (settings.instrument.range, settings.instrument.aperture, settings.instrument.step) == (52.9, 0.005, 5e9)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("wavelenght = 1550 nm", "'wavelenght'. Did you mean 'wavelength'"),
        ("sigma = 0.1", "Did you mean 'sigma2'"),
        ("range = 2,64 m", "decimal comma: write 2.64 m"),
        ('range = "2,64 m"', "decimal comma: write 2.64 m"),
        ("sigma2 = 0,01", "decimal comma: write 0.01"),
        ("wavelength = 1,550 nm", "between thousands"),
        ("wavelength = 1 550 nm", "not a number"),
        ("pupil = [0,25, 0,25, 0,2]", "decimal comma"),
        ("wavelength = 1550", "Give the unit"),
        ("aperture = 6.4", "Give the unit"),
        ("wavelength = 1550 GHz", "not a unit that converts to m"),
        ("range = -2 m", "more than zero"),
        ("range = nan", "not a number"),
        ("rho = 2", "less than 1"),
        ("iterations = 2.5", "whole number"),
        ("prior = guidde", "Did you mean 'guided'"),
        ("preset = paper-nuts", "Did you mean 'paper-nut'"),
        ("q = 2", "already set on line 1"),
        ("wavelength 1550 nm", "name = value"),
        ("instrumnet.range = 3", r"no table named \[instrumnet\]"),
    ],
)
def test_a_slip_is_pointed_at(tmp_path, line, message):
    (path := tmp_path / "a.toml").write_text(f"q = 1\n\n{line}\nseed = 1\n")
    with pytest.raises(InputError, match=f"a.toml, line 3: .*{message}"):
        files.load_settings(path)


POSITIVE = st.none() | st.floats(1e-12, 1e18)


@given(
    st.builds(
        Settings,
        instrument=st.none()
        | st.builds(Instrument, range=st.floats(1e-3, 1e6), wavelength=POSITIVE, chirp_rate=POSITIVE),
        dataset=st.none() | st.sampled_from(["a b", 'say "x" # = y', "данные/1", "auto", "1", "a\\b"]),
        weights=st.none() | st.just("C:\\nets\\tuned.safetensors"),
        crop=st.none() | st.tuples(*[st.integers(0, 9999)] * 4),
        skip_frames=st.lists(st.integers(0, 99), max_size=40).map(tuple),
        pupil=st.none() | st.tuples(st.floats(-0.5, 0.5), st.floats(-0.5, 0.5), st.floats(0.01, 0.25)),
        refocus=st.floats(-1, 1),
        prior=st.sampled_from([None, "none", "tv"]),
        aperture=st.booleans(),
        sigma2=st.none() | st.floats(1e-6, 100),
        seed=st.integers(0, 2**63 - 1),
    )
)
def test_saved_settings_come_back_exactly(tmp_path_factory, settings):
    files.save_settings(settings, path := tmp_path_factory.mktemp("settings") / "a.toml")
    assert files.load_settings(path) == settings


@pytest.mark.parametrize(
    ("text", "unit", "value"),
    [
        ("1550nm", "m", 1550e-9),
        ("1550 NM", "m", 1550e-9),
        ("6.9 um", "m", 6.9e-6),
        ("6.9 μm", "m", 6.9e-6),
        ("6.9 micrometres", "m", 6.9e-6),
        ("−3\u00a0cm", "m", -0.03),
        ("2 in", "m", 0.0508),
        ("150 mhz", "Hz", 150e6),
        ("500 fps", "Hz", 500),
        ("117.9 MHz/µs", "Hz/s", 117.9e12),
        ("4 counts²", "counts²", 4),
    ],
)
def test_quantities(text, unit, value):
    assert parse_quantity(text, unit) == value


def test_quantities_are_shown_as_people_say_them():
    values = [(1550e-9, "m"), (20e-6, "m"), (1200, "m"), (0, "m"), (117.9e12, "Hz/s"), (0.5, "")]
    shown = [format_quantity(*value) for value in values]
    assert shown == ["1550 nm", "20 µm", "1200 m", "0 m", "117.9 THz/s", "0.5"]


def test_the_manual_names_every_key_and_its_examples_load(tmp_path):
    manual = (Path(__file__).parents[2] / "docs" / "settings.md").read_text("utf-8")
    assert [key for key in (*Settings.model_fields, *Instrument.model_fields) if f"`{key}`" not in manual] == []
    instruments = []
    for example in re.findall(r"```toml\n(.*?)```", manual, re.DOTALL):
        (path := tmp_path / "a.toml").write_text(example, "utf-8")
        instruments.append(files.load_instrument(path))
    assert instruments == [PRESETS["paper-nut"].model_copy(update={"aperture": 0.005}), PRESETS["paper-nut"]]


def test_the_two_apertures_and_empty_text():
    assert files.parse_setting("aperture", "no") is False
    assert files.parse_setting("instrument.aperture", "6.4 mm") == 0.0064
    assert files.parse_setting("instrument", "paper-car") == PRESETS["paper-car"]
    assert [files.parse_setting(name, " ") for name in ("sigma2", "q", "skip_looks", "range")] == [None, 2, (), None]


@pytest.mark.parametrize("name", ["scan.toml", "scan.npy.toml", "SCAN.instrument.toml", "Instrument.toml.txt"])
def test_the_instrument_file_beside_the_data_is_found(tmp_path, holograms, name):
    np.save(tmp_path / "scan.npy", holograms)
    (tmp_path / name).write_text('preset = "paper-nut"')
    recording = files.load(tmp_path / "scan.npy")
    assert recording.instrument == PRESETS["paper-nut"]
    assert name in recording.notes[-1]


def test_only_a_recordings_own_file_overrules_what_it_states(tmp_path, holograms):
    files.save_recording(Recording(holograms, PRESETS["paper-car"]), path := tmp_path / "scan.h5")
    (tmp_path / "instrument.toml").write_text("range = 9 m")
    assert files.load(path).instrument == PRESETS["paper-car"]
    (tmp_path / "scan.toml").write_text("q = 1\n[instrument]\nrange = 3 m")
    assert files.load(path).instrument == PRESETS["paper-car"].model_copy(update={"range": 3})
