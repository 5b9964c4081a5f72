"""A file of each released format, written by that release's code, opens whole."""

import dataclasses
import lzma
import tomllib
from pathlib import Path

import pytest
import torch
from safetensors.torch import load_file

import napari_clamp as clamp
from napari_clamp import files
from napari_clamp.networks.weight_files import load_network

KEPT = Path(__file__).parent / "versions"
INSTRUMENT = clamp.Instrument(
    wavelength=1550e-9,
    range=2.64,
    aperture=6.4e-3,
    frequency_step=4e9,
    chirp_rate=117.9e12,
    frame_rate=28.92e3,
    focal_length=0.182,
    pixel_pitch=20e-6,
)


def test_a_version_1_result_gives_every_field(result, assert_same):
    kept = clamp.load_result(KEPT / "result-1.clamp")
    # Its settings have a test of their own, as they turn off what later releases do by default.
    assert_same(kept, dataclasses.replace(result, settings=kept.settings))


def test_a_version_1_result_gives_its_whole_calibration(calibration, assert_same):
    assert_same(clamp.load_result(KEPT / "result-1-calibrated.clamp").calibration, calibration)


@pytest.mark.parametrize("name", ["bench-1.calibration", "result-1-calibrated.clamp"])
def test_a_version_1_calibration_gives_the_fixed_part(calibration, assert_same, name):
    passing = dict.fromkeys(("pistons", "bend_phase", "turbulence", "drift"))
    fixed = dataclasses.replace(
        calibration, findings=(("bend", "given"), ("aberration", "given")), seconds=0, **passing
    )
    assert_same(files.load_calibration(KEPT / name), fixed)


def test_a_version_1_settings_file_gives_every_setting():
    written = tomllib.loads((KEPT / "settings-1.toml").read_text(encoding="utf-8"))
    expected = {name: tuple(value) if isinstance(value, list) else value for name, value in written.items()}
    settings = clamp.load_settings(KEPT / "settings-1.toml")
    assert {name: getattr(settings, name) for name in written} == expected | {"instrument": INSTRUMENT}
    assert not [name for name in written if getattr(settings, name) == getattr(clamp.Settings(), name)]


def test_a_version_1_instrument_file_gives_every_value():
    assert files.load_instrument(KEPT / "instrument-1.toml") == INSTRUMENT


@pytest.mark.parametrize("name", ["guided", "denoiser"])
def test_version_1_weights_fill_the_whole_network(tmp_path, name):
    # They are a repeating ramp, so that the file compresses to a few kilobytes.
    path = tmp_path / "weights.safetensors"
    path.write_bytes(lzma.decompress((KEPT / "weights-1.safetensors.xz").read_bytes()))
    written = {key: tensor.float() for key, tensor in load_file(path).items() if key.startswith(f"{name}.")}
    loaded = {f"{name}.{key}": tensor for key, tensor in load_network(name, path).state_dict().items()}
    torch.testing.assert_close(loaded, written, rtol=0, atol=0)
