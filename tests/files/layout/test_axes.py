import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from napari_clamp.config.settings import Settings
from napari_clamp.errors import AmbiguousInputError, InputError
from napari_clamp.files import recording_from_array

LAYOUTS = {
    "ltyx": lambda frames: frames,
    "yxtl": lambda frames: frames.transpose(2, 3, 1, 0),
    "flat": lambda frames: frames.reshape(-1, *frames.shape[2:]),
    "flat, y first": lambda frames: frames.reshape(-1, *frames.shape[2:]).transpose(1, 2, 0),
}


@given(
    looks=st.integers(1, 5),
    frames=st.sampled_from([5, 8, 16, 33, 48]),
    size=st.sampled_from([(48, 48), (48, 64), (63, 50)]),
    layout=st.sampled_from(list(LAYOUTS)),
    seed=st.integers(0, 99),
)
def test_a_layout_is_read_rightly_or_asked_about(record, looks, frames, size, layout, seed):
    holograms = record(looks, frames, *size, seed)
    array = LAYOUTS[layout](holograms)
    try:
        recording = recording_from_array(array)
    except AmbiguousInputError as question:
        if question.option == "looks":
            assert layout.startswith("flat")
            assert question.choices[0] == str(looks) != "1"
        else:
            assert layout == "flat, y first"
            assert "yxt" in question.choices
    else:
        assert_array_equal(recording.frames, holograms)
        assert "`axes`" in recording.notes[0]


@pytest.mark.parametrize("shape", [(1, 1), (1, 64), (9, 1), (9, 64), (3, 4), (4, 3), (16, 16), (32, 16)])
@pytest.mark.parametrize("size", [(64, 64), (48, 80)])
def test_the_documented_order_needs_no_flag_even_for_noise(shape, size):
    noise = np.random.default_rng(0).integers(0, 255, (*shape, *size), np.uint8)
    assert_array_equal(recording_from_array(noise).frames, noise)


@pytest.mark.parametrize(
    ("shape", "order"),
    [
        ((2, 20, 48, 48), (2, 3, 1, 0)),
        ((16, 20, 48, 48), (2, 3, 1, 0)),
        ((2, 20, 48, 48), (0, 2, 3, 1)),
        ((2, 20, 48, 48), (1, 0, 2, 3)),
        ((2, 20, 48, 48), (2, 3, 0, 1)),
        ((2, 20, 48, 48), (1, 2, 3, 0)),
        ((2, 48, 48, 64), (0, 1, 2, 3)),
    ],
)
def test_the_values_settle_what_the_shape_does_not(record, shape, order):
    holograms = record(*shape)
    assert_array_equal(recording_from_array(holograms.transpose(order)).frames, holograms)


@pytest.mark.parametrize("layout", ["flat", "flat, y first"])
@pytest.mark.parametrize("scale", [1e-30, 1, 1e30])
def test_a_long_stack_asks_and_suggests_where_the_speckle_changes(record, layout, scale):
    holograms = record(6, 16, 48, 56) * scale
    assert_array_equal(read_as_suggested(LAYOUTS[layout](holograms)), holograms)


def read_as_suggested(stack):
    with pytest.raises(AmbiguousInputError, match="suggests looks=") as caught:
        recording_from_array(stack)
    return recording_from_array(stack, Settings(looks=int(caught.value.choices[0]))).frames


def test_flicker_and_a_blank_frame_do_not_hide_the_looks(record):
    holograms = record(3, 24, 48, 56) * np.random.default_rng(0).uniform(0.7, 1, (3, 24, 1, 1))
    holograms[1, 7] = 0
    assert_array_equal(read_as_suggested(LAYOUTS["flat"](holograms)), holograms)


def test_flat_pupil_data_gets_a_suggestion_too(pupils):
    assert_array_equal(read_as_suggested(LAYOUTS["flat"](pupils)), pupils)


def test_a_deep_scene_cannot_tell_so_a_long_stack_asks(record):
    holograms = record(3, 32, 48, 48, deep=True)
    stack = LAYOUTS["flat"](holograms)
    with pytest.raises(AmbiguousInputError, match=r"96 frames.*looks=N") as caught:
        recording_from_array(stack)
    assert caught.value.option == "looks"
    assert "3" in caught.value.choices
    assert_array_equal(recording_from_array(stack, Settings(looks=3)).frames, holograms)
    assert recording_from_array(stack, Settings(axes="tyx")).frames.shape == (1, 96, 48, 48)
    short = recording_from_array(holograms[0])
    assert short.frames.shape == (1, 32, 48, 48)
    assert "`looks`" in short.notes[-1]


def test_a_dropped_frame_is_not_read_as_something_else(record):
    stack = np.delete(LAYOUTS["flat"](record(3, 16, 48, 56)), [20, 21], axis=0)
    with pytest.raises(AmbiguousInputError, match="at frames 16, 30"):
        recording_from_array(stack)


@pytest.mark.parametrize(("shape", "choices"), [((40, 40, 20), ("tyx", "yxt")), ((40, 48, 3), ("yxc", "yxt"))])
def test_axes_that_cannot_be_known_are_asked_for(shape, choices):
    noise = np.random.default_rng(0).normal(size=shape)
    with pytest.raises(AmbiguousInputError, match="axes='") as caught:
        recording_from_array(noise)
    assert (caught.value.option, caught.value.choices) == ("axes", choices)
    assert_array_equal(recording_from_array(noise, Settings(axes="yxt")).frames[0], noise.transpose(2, 0, 1))


def test_every_choice_offered_can_be_given():
    noise = np.random.default_rng(0).normal(size=(1, 20, 40, 48, 1, 3))[0, :, :, :, 0]
    with pytest.raises(AmbiguousInputError) as caught:
        recording_from_array(noise)
    shapes = [recording_from_array(noise, Settings(axes=choice)).frames.shape for choice in caught.value.choices]
    assert len(set(shapes)) == 2


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"axes": "tyx"}, "names 3 axes, but the array has 4"),
        ({"axes": "ttyx"}, "once each"),
        ({"axes": "lzyx"}, "should name"),
        ({"looks": 2}, "already holds 3 looks"),
    ],
)
def test_settings_that_do_not_fit_the_array(holograms, settings, message):
    with pytest.raises(InputError, match=message):
        recording_from_array(holograms, Settings(**settings))


def test_looks_must_divide_the_stack(holograms):
    with pytest.raises(InputError, match="may be 1, 2, 4, 8"):
        recording_from_array(holograms[0], Settings(looks=3))


def test_a_lazy_layer_is_read(holograms):
    dask_array = pytest.importorskip("dask.array")
    assert_array_equal(recording_from_array(dask_array.from_array(holograms, chunks=20)).frames, holograms)
