from decimal import Decimal

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from PIL import Image

from napari_clamp.files import load
from napari_clamp.files.readers.numbering import in_natural_order


@settings(max_examples=300)
@given(
    start=st.sampled_from(["1550", "1549.5", "0", "0.35", "632.8"]),
    step=st.sampled_from(["0.01", "0.05", "0.25", "0.125", "0.002", "0.5", "0.15", "1.5"]),
    count=st.integers(8, 30),
    point=st.sampled_from(".,p_-"),
    style=st.sampled_from(["shortest", "as Python does", "padded"]),
    name=st.sampled_from(
        ["{0} at {1}.png", "look{0}_{1}nm.h5", "2024-05-01 run {0} wl{1}_cam2.tif", "s_{0}_{1}_7.png"]
    ),
)
def test_a_sweep_sorts_by_value_however_its_point_is_written(start, step, count, point, style, name):
    values = [Decimal(start) + Decimal(step) * index for index in range(count)]
    write = {
        "shortest": lambda v: f"{v.normalize():f}",
        "as Python does": lambda v: str(float(v)),
        "padded": "{:.3f}".format,
    }
    names = [name.format(look, write[style](value).replace(".", point)) for look in (9, 10) for value in values]
    assert in_natural_order(reversed(names)) == names


@settings(max_examples=100)
@given(
    outer=st.integers(1, 12),
    inner=st.integers(2, 120),
    first=st.integers(0, 1),
    step=st.sampled_from([1, 1, 2, 5]),
    name=st.sampled_from(["img_{}_{}.png", "{}-{}.tif", "img_{:02}_{:02}.png", "s{}e{}.png", "a {} {}.png"]),
)
def test_two_counters_stay_counters(outer, inner, first, step, name):
    names = [name.format(first + look, first + step * frame) for look in range(outer) for frame in range(inner)]
    assert in_natural_order(reversed(names)) == names


@given(
    values=st.lists(st.floats(-1e9, 1e9).map(lambda value: float(f"{value:.4e}")), min_size=2, unique=True),
    style=st.sampled_from(["{:.4e}", "{:+.4E}", "{:g}"]),
)
def test_exponents_and_signs(values, style):
    names = [f"t_{style.format(value)}s.npy" for value in sorted({0.0, *values})]
    assert in_natural_order(reversed(names)) == names


@pytest.mark.parametrize(
    "numbers",
    [
        "1550 1550p05 1550p1 1550p15 1550p2",
        "1550 1550_05 1550_1 1550_15 1550_2",
        "1549,9 1549,95 1550 1550,05 1550,1",
        "-1_5 -1_0 -0_5 0_0 0_5",
        "5e-05 7,5e-05 0,0001 0,000125 0,00015",
    ],
)
def test_every_file_of_such_a_folder_is_read(tmp_path, holograms, numbers):
    for number, frame in zip(numbers.split(), holograms[0], strict=False):
        Image.fromarray(frame).save(tmp_path / f"at{number}.png")
    recording = load(tmp_path)
    assert_array_equal(recording.frames, holograms[:1, :5])
    assert "missing" not in " ".join(recording.notes)


def test_seconds_and_milliseconds_without_padding_stay_counters():
    names = [f"at{time // 1000}_{time % 1000}.png" for time in (54339, 54465, 54591, 54716, 54843, 54969, 55096, 55221)]
    assert in_natural_order(reversed(names)) == names
