"""A recording that is in order comes through as it is, with no note."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from napari_clamp.config.settings import Settings
from napari_clamp.files import load, recording_from_array
from napari_clamp.simulation.challenges import CHALLENGES, challenge

SCENES = ["slope", "smooth", "plate", "zero depth", "points", "glints", "rough", "two returns", "foliage"]
FAULTS = [("hops",), ("vibration", "camera"), ("drift", "bend"), ("droop", "nan"), ("turbulence", "drift", "hops")]


def assert_untouched(frames):
    as_looks = recording_from_array(frames, Settings(axes="ltyx"))
    as_stack = recording_from_array(np.concatenate(frames), Settings(axes="tyx", looks=len(frames)))
    for recording in (as_looks, as_stack):
        assert recording.notes == ()
        assert_array_equal(recording.frames, frames, strict=True)


@pytest.mark.parametrize("scene", SCENES)
@pytest.mark.parametrize("faults", FAULTS, ids="+".join)
def test_a_faulty_instrument(bench, scene, faults):
    assert_untouched(bench(scene, faults=faults))


@pytest.mark.parametrize("scene", SCENES)
@pytest.mark.parametrize(
    "options",
    [{"snr": -3}, {"correlation": 0.9}, {"correlation": 1.0}, {"demodulated": True}, {"looks": 1, "frames": 30}],
    ids=str,
)
def test_hard_conditions(bench, scene, options):
    assert_untouched(bench(scene, **options))


@pytest.mark.parametrize("shape", [(1, 1), (1, 4), (2, 2), (12, 1), (12, 2), (9, 3), (5, 5)])
@pytest.mark.parametrize("correlation", [0.0, 0.95])
def test_few_frames(bench, shape, correlation):
    assert_untouched(bench("slope", *shape, correlation=correlation))


@pytest.mark.parametrize("name", CHALLENGES)
def test_the_simulator_s_scenes(name):
    assert_untouched(challenge(name, 32, looks=3).frames)


@pytest.mark.parametrize("value", [0, 7, np.nan])
def test_frames_with_nothing_in_them(value):
    frames = np.ones((3, 8, 32, 32))
    frames[..., :10, :] = value
    assert_untouched(frames)
    assert_untouched(0 * np.nan_to_num(frames))


def test_pupil_data_keeps_its_padding(bench):
    assert_untouched(np.pad(bench(demodulated=True), ((0, 0), (7, 7), (0, 0), (0, 0))))


def test_a_measured_ultrasound_scan(shared_data):
    path = shared_data / "fields" / "ultrasound_holes.npy"
    assert_array_equal(load(path, Settings(axes="tyx")).frames[0], np.load(path))
    assert_untouched(np.load(path)[None])
    assert_untouched(np.fft.fft2(np.load(path))[None])
