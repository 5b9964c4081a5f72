import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from napari_clamp.config.settings import Settings
from napari_clamp.errors import AmbiguousInputError, InputError
from napari_clamp.files import load
from napari_clamp.files.readers import open_file

BITS = {"mono10p": 10, "Mono12p": 12, "mono14p": 14, "mono10packed": 10, "Mono12Packed": 12, "mono12": 12, ">u2": 12}
FOOTERS = {
    "xml": b'<?xml version="1.0"?>\n<run exposure="0.002" camera="left" gain="1"/>',
    "zeros": bytes(512),
    "times": (1.7e9 + np.arange(24) / 50).tobytes(),
    "count": (24).to_bytes(4, "little"),
    "mark": b"END",
    "long": b"frame was fine\n" * 999,
}


def encoded(frame, name):
    """By Python's own integers, a pixel at a time."""
    pixels, bits = [int(pixel) for pixel in frame.ravel()], BITS[name]
    if name.lower().endswith("packed"):
        low, data = bits - 8, []
        for first, second in zip(pixels[::2], [*pixels[1::2], 0], strict=False):
            data += [first >> low, first % 2**low + 16 * (second % 2**low), second >> low]
        return bytes(data)
    if name.endswith("p"):
        stream = sum(pixel << bits * place for place, pixel in enumerate(pixels))
        return stream.to_bytes(-(-bits * len(pixels) // 8), "little")
    return frame.astype(">u2" if name == ">u2" else "<u2").tobytes()


def deepened(frames, bits):
    return frames.astype("u2") << bits - 8 | np.random.default_rng(0).integers(
        2 ** (bits - 8), size=frames.shape, dtype="u2"
    )


@settings(max_examples=80)
@given(
    name=st.sampled_from(list(BITS)),
    shape=st.tuples(st.integers(1, 3), st.integers(2, 3), st.integers(1, 7), st.integers(5, 11)),
    offset=st.integers(0, 9),
    header=st.integers(0, 9),
    given_axes=st.integers(2, 4),
)
def test_any_layout_comes_back(tmp_path_factory, name, shape, offset, header, given_axes):
    values = np.random.default_rng(offset).integers(2 ** BITS[name], size=shape)
    frames = (b"\xff" * header + encoded(frame, name) for frame in values.reshape(-1, *shape[2:]))
    (path := tmp_path_factory.mktemp("raw") / "a.raw").write_bytes(b"\xee" * offset + b"".join(frames))
    flags = Settings(raw_shape=shape[-given_axes:], raw_dtype=name, raw_offset=offset, raw_frame_header=header)
    with open_file(path, flags) as stored:
        whole = values.reshape(stored.shape)
        assert_array_equal(stored.read(stored.whole), whole)
        box = tuple(slice(length // 2, length) for length in stored.shape)
        assert_array_equal(stored.read(box), whole[box])


@pytest.mark.parametrize("dtype", ["u1", "<u2", "<f4"])
@pytest.mark.parametrize("footer", FOOTERS)
def test_a_footer_is_passed_over_with_a_note(tmp_path, holograms, footer, dtype):
    (path := tmp_path / "a.raw").write_bytes(holograms.astype(dtype).tobytes() + FOOTERS[footer])
    recording = load(path, Settings(raw_shape=holograms.shape, raw_dtype=dtype))
    assert_array_equal(recording.frames, holograms)
    assert f"last {len(FOOTERS[footer]):,} bytes" in recording.notes[0]


@pytest.mark.parametrize("footer", [b"", FOOTERS["xml"]], ids=["bare", "with a footer"])
@pytest.mark.parametrize(
    ("shape", "dtype"),
    [
        ((3, 8, 40, 47), "u2"),
        ((3, 7, 40, 48), "u2"),
        ((2, 8, 40, 48), "u2"),
        ((41, 48), "u2"),
        ((23, 40, 48), "u2"),
        ((3, 8, 40, 48), "u1"),
        ((3, 8, 40, 48), "mono12p"),
    ],
)
def test_a_wrong_shape_or_type_is_no_footer(tmp_path, holograms, shape, dtype, footer):
    (path := tmp_path / "a.raw").write_bytes(deepened(holograms, 12).tobytes() + footer)
    with pytest.raises(InputError, match="does not look like a footer"):
        load(path, Settings(raw_shape=shape, raw_dtype=dtype))


@pytest.mark.parametrize(
    ("offset", "header", "cure"),
    [(100, 0, "raw_offset=100"), (8, 0, "raw_offset=8"), (0, 4, "raw_frame_header=4")],
)
def test_a_forgotten_header_is_no_footer(tmp_path, holograms, offset, header, cure):
    frames = (bytes(header) + frame.tobytes() for frame in holograms.reshape(24, -1))
    (path := tmp_path / "a.raw").write_bytes(bytes(offset) + b"".join(frames))
    with pytest.raises(InputError, match=cure):
        load(path, Settings(raw_shape=holograms.shape, raw_dtype="uint8"))


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize(("bits", "shift"), [(10, 0), (12, 0), (12, 4), (16, 0)])
def test_integers_in_the_wrong_byte_order_get_a_hint(tmp_path, holograms, bits, shift, order):
    (deepened(holograms, bits) << shift).astype(f"{order}u2").tofile(path := tmp_path / "a.raw")
    for given_order in "<>":
        with open_file(path, Settings(raw_shape=holograms.shape, raw_dtype=f"{given_order}u2")) as stored:
            assert (f"'{order}u2'" in " ".join(stored.notes)) == bool(stored.notes) == (given_order != order)


@pytest.mark.parametrize("scale", [1, 1e-3, 1e-25])
@pytest.mark.parametrize("kind", ["f4", "f8", "c8"])
def test_floats_in_the_wrong_byte_order_are_asked_about(tmp_path, holograms, kind, scale):
    (values := (holograms * scale).astype(f">{kind}")).tofile(path := tmp_path / "a.raw")
    flags = Settings(raw_shape=holograms.shape, raw_dtype=f">{kind}")
    with open_file(path, flags) as stored:
        assert_array_equal(stored.read(stored.whole), values)
    if scale > 1e-20:
        with pytest.raises(AmbiguousInputError, match="byte order") as caught:
            load(path, flags.replace(raw_dtype=kind))
        assert caught.value.choices == (f">{kind}",)


@pytest.mark.parametrize(("right", "wrong"), [("Mono12p", "Mono12Packed"), ("Mono12Packed", "Mono12p")])
def test_the_other_packing_gets_a_hint(tmp_path, holograms, right, wrong):
    (path := tmp_path / "a.raw").write_bytes(encoded(deepened(holograms[0, 0], 12), right))
    assert not load(path, Settings(raw_shape=(40, 48), raw_dtype=right)).notes
    assert f"raw_dtype='{right.lower()}' " in load(path, Settings(raw_shape=(40, 48), raw_dtype=wrong)).notes[0]


def test_markup_after_pixels_that_are_all_printable(tmp_path):
    frames = np.random.default_rng(0).integers(32, 127, (4, 40, 48), dtype="u1")
    (path := tmp_path / "a.raw").write_bytes(frames.tobytes() + FOOTERS["xml"])
    assert_array_equal(load(path, Settings(raw_shape=(40, 48), raw_dtype="mono8")).frames[0], frames)
