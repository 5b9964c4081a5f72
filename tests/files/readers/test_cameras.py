"""Phantom's .cine, NorPix's .seq and Princeton's .spe."""

import struct

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from napari_clamp.config.settings import Settings
from napari_clamp.errors import AmbiguousInputError, InputError
from napari_clamp.files import load
from napari_clamp.files.readers import open_file


def header(size, fields):
    data = bytearray(size)
    for offset, (layout, *values) in fields.items():
        struct.pack_into("<" + layout, data, offset, *values)
    return bytes(data)


def cine(frames, packed=0, gap=0, flips=(0, 0), compression=0):
    count, height, width = frames.shape[:3]
    blocks = []
    for number, frame in enumerate(frames):
        if packed:
            data = np.packbits(frame.reshape(-1, 1) >> np.arange(packed)[::-1] & 1).tobytes()
        else:
            rows = [(row[:, ::-1] if row.ndim > 1 else row).tobytes() for row in frame[::-1]]
            data = b"".join(row + bytes(-len(row) % 4 * bool(gap)) for row in rows)
        extra = bytes(gap * number)
        blocks.append(struct.pack("<I", 8 + len(extra)) + extra + struct.pack("<I", len(data)) + data)
    fields = {
        0: ("2s3H12x4I", b"CI", 44, compression, 1, count, 44, 84, 11084),
        44: ("IiiHHI", 40, width, height, 1, 8 * frames[0, 0, 0].nbytes, {0: 0, 10: 256, 12: 1024}[packed]),
        84 + 140: ("2sH", b"ST", 11000),
        84 + 756: ("II", *flips),
    }
    starts = 11084 + 8 * count + np.cumsum([0, *map(len, blocks[:-1])])
    return header(11084, fields) + starts.astype("<i8").tobytes() + b"".join(blocks)


def seq(frames, gap=0, version=5, counted=True, kind=100):
    (count, height, width), size = frames.shape[:3], frames[0].nbytes
    bits = 8 * frames[0, 0, 0].nbytes
    fields = {
        0: ("I24xii", 0xFEED, version, 1024),
        548: ("9I", width, height, bits, bits, size, kind, count * counted, 0, size + 8 + gap),
    }
    return header(8192 if version >= 5 else 1024, fields) + b"".join(
        frame.tobytes() + b"\1" * (8 + gap) for frame in frames
    )


def spe(frames, gap=0, version=3, others=()):
    count, height, width = frames.shape
    regions = [frames, *others]
    stride = sum(region[0].nbytes for region in regions) + gap
    data = b"".join(b"".join(region[index].tobytes() for region in regions) + b"\1" * gap for index in range(count))
    kind, pixels = {"uint16": (3, "Unsigned16"), "float32": (0, "Floating32"), "int32": (1, "")}[frames.dtype.name]
    blocks = "".join(
        f'<DataBlock type="Region" width="{r.shape[2]}" height="{r.shape[1]}" '
        f'size="{r[0].nbytes}" stride="{r[0].nbytes}"/>'
        for r in regions
    )
    footer = (
        '<SpeFormat xmlns="http://www.princetoninstruments.com/spe/2009"><DataFormat><DataBlock type="Frame" '
        f'count="{count}" pixelFormat="Monochrome{pixels}" stride="{stride}">{blocks}'
        "</DataBlock></DataFormat></SpeFormat>"
    )
    fields = {42: ("H", width), 108: ("h", kind), 656: ("H", height), 1446: ("i", count), 1992: ("f", version)}
    if version < 3:
        return header(4100, fields) + data
    return header(4100, fields | {678: ("Q", 4100 + len(data))}) + data + footer.encode()


KINDS = {
    "8 bits.cine": ("u1", lambda frames, gap: cine(frames, gap=gap)),
    "16 bits.cine": ("u2", lambda frames, gap: cine(frames, gap=gap)),
    "packed.cine": ("u2", lambda frames, gap: cine(frames, 12, gap)),
    "mirrored.cine": ("u2", lambda frames, gap: cine(frames[:, ::-1, ::-1], flips=(1, 1))),
    "old.seq": ("u1", lambda frames, gap: seq(frames, gap, version=4)),
    "new.seq": ("u2", seq),
    "uncounted.seq": ("u2", lambda frames, gap: seq(frames, gap, counted=False)),
    "winview.spe": ("i4", lambda frames, gap: spe(frames, version=2.5)),
    "lightfield.SPE": ("u2", spe),
    "floats.spe": ("f4", spe),
}


def read(path, data, **flags):
    path.write_bytes(data)
    with open_file(path, Settings(**flags)) as stored:
        return np.array(stored.read(stored.whole))


@pytest.mark.parametrize("name", KINDS)
@settings(max_examples=10)
@given(shape=st.tuples(st.integers(1, 4), st.integers(1, 9), st.integers(1, 9)), gap=st.integers(0, 9))
def test_any_frames_come_back(tmp_path_factory, name, shape, gap):
    dtype, write = KINDS[name]
    frames = np.random.default_rng(gap).integers(4096, size=shape).astype(dtype)
    assert_array_equal(read(tmp_path_factory.mktemp("camera") / name, write(frames, gap)), frames, strict=True)


@pytest.mark.parametrize("name", [name for name in KINDS if name != "uncounted.seq"])
def test_a_recording_loads_and_a_cut_one_is_refused(tmp_path, holograms, name):
    dtype, write = KINDS[name]
    (path := tmp_path / name).write_bytes(whole := write(holograms.reshape(24, 40, 48).astype(dtype), 8))
    assert_array_equal(load(path, Settings(looks=3)).frames, holograms)
    for length in np.linspace(200, len(whole) - 20, 9, dtype=int):
        path.write_bytes(whole[:length])
        with pytest.raises(InputError, match="truncated"):
            load(path, Settings(looks=3))


@settings(max_examples=150)
@given(
    name=st.sampled_from(list(KINDS)),
    place=st.sampled_from([*range(4, 64), *range(548, 584), 108, 656, 657, 678, 682, 1446, 1449, 11084, 11091, 11108]),
    value=st.sampled_from([0, 1, 127, 255]),
)
def test_a_damaged_header_gives_frames_or_a_plain_refusal(tmp_path_factory, name, place, value):
    dtype, write = KINDS[name]
    data = bytearray(write(np.ones((3, 6, 8), dtype), 0))
    data[place % len(data)] = value
    try:
        assert read(tmp_path_factory.mktemp("damaged") / name, data).size <= len(data)
    except InputError as error:
        assert name in str(error)
        assert "memory" not in str(error)


def test_ten_packed_bits_are_made_linear(tmp_path):
    codes = np.array([[[32, 64, 256, 512], [768, 896, 992, 1014]]], "u2")
    # From Vision Research's table.
    assert_allclose(
        read(tmp_path / "a.cine", cine(codes, 10)), [[[34, 64, 290, 998], [2267, 3130, 3880, 4064]]], atol=1
    )


def test_colour_is_stored_blue_first(tmp_path):
    frames = np.random.default_rng(0).integers(256, size=(2, 4, 5, 3), dtype="u1")
    assert_array_equal(read(tmp_path / "a.cine", cine(frames, gap=1)), frames)
    assert_array_equal(read(tmp_path / "a.seq", seq(frames[..., ::-1], kind=200)), frames)


def test_compressed_files_are_refused_as_that(tmp_path, holograms):
    for name, data in (("a.cine", cine(holograms[0], compression=1)), ("a.seq", seq(holograms[0], kind=102))):
        with pytest.raises(InputError, match="is a compressed"):
            read(tmp_path / name, data)


def test_regions_of_the_sensor_are_asked_about(tmp_path, holograms):
    first, second = holograms[0].astype("u2"), holograms[1, :, :20].astype("u2")
    with pytest.raises(AmbiguousInputError, match="region 2"):
        read(tmp_path / "a.spe", data := spe(first, 16, others=[second]))
    assert_array_equal(read(tmp_path / "a.spe", data, dataset="region 2"), second)


def test_a_raw_shape_overrules_the_header(tmp_path, holograms):
    flags = {"raw_shape": (8, 48, 40), "raw_dtype": "uint16", "raw_offset": 4100}
    assert read(tmp_path / "a.spe", spe(holograms[0].astype("u2"), version=2), **flags).shape == (8, 48, 40)


def test_a_folder_with_a_cameras_file_and_its_export_holds_one_recording(tmp_path, holograms):
    (tmp_path / "scan.cine").write_bytes(cine(holograms[0]))
    np.save(tmp_path / "scan.npy", holograms[0])
    assert_array_equal(load(tmp_path).frames, holograms[:1])
