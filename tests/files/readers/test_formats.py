"""The same recording comes out of every container."""

import shutil
import subprocess
import sys
from pathlib import Path

import h5py
import imagecodecs
import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from numpy.testing import assert_array_equal
from PIL import Image
from scipy.io import savemat

from napari_clamp.config.settings import Settings
from napari_clamp.errors import AmbiguousInputError, InputError
from napari_clamp.files import load
from napari_clamp.resources import memory


def flat(frames):
    return frames.reshape(-1, *frames.shape[2:])


def matlab_order(frames):
    return frames.transpose(2, 3, 1, 0)


def as_rgb(frames):
    return np.repeat(frames[..., None], 3, -1)


def write_hdf5(path, datasets, **attributes):
    with h5py.File(path, "w") as file:
        for name, array in datasets.items():
            file.create_dataset(name, data=array, compression="gzip").attrs.update(attributes)


def write_v73(path, array, cells=False):
    def add(file, name, values):
        if np.iscomplexobj(values):
            values = np.rec.fromarrays([values.real, values.imag], names="real,imag")
        file.create_dataset(name, data=values.T).attrs["MATLAB_class"] = np.bytes_("double")
        return file[name].ref

    with h5py.File(path, "w", userblock_size=512) as file:
        if cells:
            references = [add(file, f"#refs#/{9 - index}", item) for index, item in enumerate(array)]
            file.create_dataset("scan", data=[references], dtype=h5py.ref_dtype)
        else:
            add(file, "scan", array)
        file.create_dataset("remark", data=np.ones((40, 40), "u2")).attrs["MATLAB_class"] = np.bytes_("char")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def write_pages(path, pages, compressions=(None,), metadata=None, **options):
    with tifffile.TiffWriter(path, **options) as file:
        for index, page in enumerate(pages):
            file.write(page, compression=compressions[index % len(compressions)], metadata=metadata)


def write_with_thumbnail(path, frames):
    write_pages(path, flat(frames))
    tifffile.imwrite(path, frames[0, 0, ::4, ::4], append=True, subfiletype=1, metadata=None)


def write_with_pillow(path, frames):
    first, *rest = map(Image.fromarray, flat(frames))
    first.save(path, save_all=True, append_images=rest, compression="tiff_lzw")


def write_with_palette(path, frames):
    greys = np.random.default_rng(0).permutation(256)
    colours = np.tile(257 * greys, (3, 1)).astype("u2")
    tifffile.imwrite(path, greys.argsort().astype("u1")[frames], photometric="palette", colormap=colours)


def write_frames_as_elements(path, frames):
    with h5py.File(path, "w") as file:
        file.create_dataset("scan", frames.shape[:2], np.dtype((frames.dtype, frames.shape[2:])))[...] = frames


def write_cells(path, frames):
    cells = np.empty(len(frames), object)
    for index, look in enumerate(frames):
        cells[index] = look.transpose(1, 2, 0)
    savemat(path, {"scan": cells})


def grey_tiff(path, array, **options):
    tifffile.imwrite(path, array, photometric="minisblack", **options)


FLAT_WRITERS = {
    "flat.npy": lambda path, frames: np.save(path, flat(frames)),
    "flat rgb.npy": lambda path, frames: np.save(path, as_rgb(flat(frames))),
    "flat.mat": lambda path, frames: savemat(path, {"scan": flat(frames).transpose(1, 2, 0)}),
    "pages.TIFF": lambda path, frames: write_pages(path, flat(frames)),
    "appended.tif": lambda path, frames: write_pages(path, flat(frames), metadata={}),
    "mixed codecs.tif": lambda path, frames: write_pages(path, flat(frames), (None, "zlib", "lzw")),
    "big.tif": lambda path, frames: write_pages(path, flat(frames).astype("u2"), ["lzw"], bigtiff=True, byteorder=">"),
    "rgb.tif": lambda path, frames: write_pages(path, as_rgb(flat(frames))),
    "thumbnail.tif": write_with_thumbnail,
    "pillow.tif": write_with_pillow,
    "imagej flat.tif": lambda path, frames: tifffile.imwrite(path, flat(frames), imagej=True),
}
WRITERS = FLAT_WRITERS | {
    "plain.npy": np.save,
    "fortran.npy": lambda path, frames: np.save(path, np.asfortranarray(frames)),
    "matlab order.npy": lambda path, frames: np.save(path, matlab_order(frames)),
    "rgb.npy": lambda path, frames: np.save(path, as_rgb(frames)),
    "one channel.npy": lambda path, frames: np.save(path, frames[..., None]),
    "big-endian.npy": lambda path, frames: np.save(path, frames.astype(">u2")),
    "stored.npz": lambda path, frames: np.savez(path, scan=frames, wavelength=1.55e-6, times=np.arange(99)),
    "packed.npz": lambda path, frames: np.savez_compressed(path, scan=frames, meta=np.array({}, object)),
    "nested.H5": lambda path, frames: write_hdf5(path, {"run/камера": frames, "run/times": np.arange(8)}),
    "named axes.hdf5": lambda path, frames: write_hdf5(path, {"a": frames.transpose(3, 0, 2, 1)}, axes="xlyt"),
    "labelled.h5": lambda path, frames: write_hdf5(path, {"a": frames.swapaxes(2, 3)}, dims="look, frame, x, y"),
    "v5.mat": lambda path, frames: savemat(path, {"scan": matlab_order(frames), "fps": 5.0, "who": "me"}),
    "v7.mat": lambda path, frames: savemat(path, {"scan": matlab_order(frames) * 1.0}, do_compression=True),
    "from python.mat": lambda path, frames: savemat(path, {"scan": frames}),
    "struct.mat": lambda path, frames: savemat(path, {"run": {"scan": matlab_order(frames), "fps": 5.0}}),
    "v73.mat": lambda path, frames: write_v73(path, matlab_order(frames)),
    "cells.mat": write_cells,
    "v73 cells.mat": lambda path, frames: write_v73(path, frames.transpose(0, 2, 3, 1), cells=True),
    "v73 with no header.mat": lambda path, frames: write_hdf5(path, {"scan": matlab_order(frames).T}),
    "frames as elements.h5": write_frames_as_elements,
    "rgb.mat": lambda path, frames: savemat(path, {"scan": as_rgb(frames).transpose(2, 3, 4, 1, 0)}),
    "colour first.npy": lambda path, frames: np.save(path, np.moveaxis(as_rgb(frames), 4, 2)),
    "palette.tif": write_with_palette,
    "y first.tif": lambda path, frames: grey_tiff(path, matlab_order(frames), metadata={"axes": "YXTZ"}),
    "shaped.tif": grey_tiff,
    "matlab order.tif": lambda path, frames: grey_tiff(path, matlab_order(frames)),
    "appended looks.tif": lambda path, frames: write_pages(path, frames, metadata={}),
    "tiled.tif": lambda path, frames: grey_tiff(path, frames, tile=(16, 16), compression="zlib"),
    "12 bits.tif": lambda path, frames: grey_tiff(path, frames.astype("u2"), bitspersample=12),
    "shaped rgb.tif": lambda path, frames: tifffile.imwrite(path, as_rgb(frames), photometric="rgb"),
    "imagej tz.tif": lambda path, frames: tifffile.imwrite(path, frames, imagej=True, metadata={"axes": "TZYX"}),
    "imagej zc.tif": lambda path, frames: tifffile.imwrite(path, frames, imagej=True, metadata={"axes": "ZCYX"}),
    "imagej one header.tif": lambda path, frames: tifffile.imwrite(path, frames, imagej=True, truncate=True),
    "zt.ome.tif": lambda path, frames: grey_tiff(path, frames, metadata={"axes": "ZTYX"}),
    "ct.ome.tif": lambda path, frames: grey_tiff(path, frames, metadata={"axes": "CTYX"}, compression="zlib"),
    "image per look.ome.tif": lambda path, frames: write_pages(path, frames, metadata={"axes": "TYX"}),
}


@pytest.mark.parametrize("held", [True, False], ids=["held", "left in the file"])
@pytest.mark.parametrize("name", WRITERS)
def test_every_container_gives_the_same_frames(tmp_path, monkeypatch, holograms, load_flat, name, held):
    monkeypatch.setattr(memory, "can_hold", lambda count: held)
    WRITERS[name](path := tmp_path / f"測定 é {name}", holograms)
    frames = (load_flat if name in FLAT_WRITERS else load)(path).frames
    assert frames.shape == holograms.shape
    assert_array_equal(frames[1, 2:7, 4:20, 8:], holograms[1, 2:7, 4:20, 8:])
    assert_array_equal(np.asarray(frames), holograms)


@pytest.mark.parametrize("name", ["plain.npy", "packed.npz", "nested.H5", "from python.mat", "v5.mat", "v73.mat"])
def test_complex_pupil_data_stays_complex(tmp_path, pupils, name):
    WRITERS[name](path := tmp_path / name, pupils)
    assert_array_equal(load(path).frames, pupils)


@given(
    data=st.data(),
    dtype=st.sampled_from(["u1", "<u2", ">u2", ">i2", "<i4", "<f4", ">f4", "<f8"]),
    name=st.sampled_from(["plain.npy", "stored.npz", "nested.H5", "from python.mat", "shaped.tif"]),
)
def test_any_values_in_any_stated_order_come_back(tmp_path_factory, data, dtype, name):
    shape = arrays.array_shapes(min_dims=4, max_dims=4, min_side=2, max_side=5)
    frames = data.draw(arrays.arrays(dtype, shape, elements={"allow_nan": False, "allow_infinity": False}))
    order = data.draw(st.permutations(range(4)))
    WRITERS[name](path := tmp_path_factory.mktemp("any") / name, frames.transpose(order))
    recording = load(path, Settings(axes="".join("ltyx"[axis] for axis in order)))
    assert_array_equal(recording.frames, frames)
    assert recording.frames.dtype.isnative


@pytest.mark.parametrize(("suffix", "mode"), [(".png", "L"), (".PNG", "RGBA"), (".bmp", "RGB"), (".pgm", "L")])
def test_a_picture_is_one_frame(tmp_path, holograms, suffix, mode):
    Image.fromarray(holograms[0, 0]).convert(mode).save(path := tmp_path / f"frame{suffix}")
    assert_array_equal(load(path).frames, holograms[:1, :1], strict=True)


def test_a_palette_gives_its_greys_and_not_its_indices(tmp_path, holograms):
    image = Image.fromarray(255 - holograms[0, 0])
    image.putpalette([255 - index for index in range(256) for _ in "rgb"])
    image.save(path := tmp_path / "frame.png")
    assert_array_equal(load(path).frames[0, 0], holograms[0, 0])


@pytest.mark.parametrize("channels", [1, 2, 3, 4])
def test_a_16_bit_png_keeps_every_bit(tmp_path, holograms, channels):
    frame = holograms[0, 0].astype("u2") * 17
    (path := tmp_path / "frame.png").write_bytes(imagecodecs.png_encode(np.repeat(frame[..., None], channels, -1)))
    assert_array_equal(load(path).frames[0, 0], frame, strict=True)


def test_a_colour_picture_uses_the_lit_channel_and_says_so(tmp_path, holograms):
    Image.fromarray(as_rgb(holograms[0, 0]) * np.uint8([0, 1, 0])).save(path := tmp_path / "frame.png")
    recording = load(path)
    assert_array_equal(recording.frames[0, 0], holograms[0, 0])
    assert "green" in recording.notes[0]


def test_three_frames_that_tifffile_took_for_colour_are_frames(tmp_path, holograms):
    tifffile.imwrite(path := tmp_path / "a.tif", holograms[:, :3], photometric="rgb", planarconfig="separate")
    assert_array_equal(load(path).frames, holograms[:, :3])


def test_two_candidate_arrays_are_asked_about(tmp_path, holograms):
    np.savez(path := tmp_path / "two.npz", **{"my scan": holograms, "dark": holograms[0, 0]})
    with pytest.raises(AmbiguousInputError, match="dataset='my scan'") as caught:
        load(path)
    assert (caught.value.option, caught.value.choices) == ("dataset", ("my scan", "dark"))
    assert_array_equal(load(path, Settings(dataset="my scan")).frames, holograms)
    with pytest.raises(AmbiguousInputError, match="no array 'scan'"):
        load(path, Settings(dataset="scan"))


def test_a_link_into_another_hdf5_file_can_be_named(tmp_path, holograms):
    write_hdf5(tmp_path / "data.h5", {"scan": holograms})
    with h5py.File(path := tmp_path / "master.h5", "w") as file:
        file["entry"] = h5py.ExternalLink("data.h5", "scan")
    with pytest.raises(AmbiguousInputError, match="dataset='entry"):
        load(path)
    assert_array_equal(load(path, Settings(dataset="entry")).frames, holograms)
    (tmp_path / "data.h5").unlink()
    with pytest.raises(InputError, match=r"data\.h5, which is missing"):
        load(path, Settings(dataset="entry"))


@pytest.mark.parametrize("channels", [1, 3])
def test_a_matlab_film_is_one_look(tmp_path, holograms, channels):
    savemat(path := tmp_path / "film.mat", {"film": as_rgb(holograms[0]).transpose(1, 2, 3, 0)[:, :, :channels]})
    assert_array_equal(load(path).frames, holograms[:1])


def test_matlab_looks_of_one_frame_stay_looks(tmp_path, record):
    savemat(path := tmp_path / "looks.mat", {"scan": matlab_order(frames := record(6, 1, 40, 48))})
    assert_array_equal(load(path).frames, frames)


def test_a_cube_saved_from_python_as_matlab_keeps_its_order(tmp_path):
    savemat(path := tmp_path / "cube.mat", {"scan": (noise := np.random.default_rng(0).normal(size=(2, 32, 32, 32)))})
    assert_array_equal(load(path).frames, noise)


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("a.h5", lambda path, frames: write_hdf5(path, {f"look{9 + i}": look for i, look in enumerate(frames)})),
        ("a.npz", lambda path, frames: np.savez(path, *flat(frames))),
    ],
)
def test_numbered_arrays_are_offered_as_one_stack(tmp_path, holograms, name, write):
    write(path := tmp_path / name, holograms)
    with pytest.raises(AmbiguousInputError) as caught:
        load(path)
    assert_array_equal(load(path, Settings(dataset=caught.value.choices[0], looks=3)).frames, holograms)


def test_raw_frames_ask_for_shape_and_then_type(tmp_path, holograms):
    (path := tmp_path / "scan.raw").write_bytes(b"header" + (holograms.astype("u2") * 16).astype(">u2").tobytes())
    with pytest.raises(AmbiguousInputError, match="`raw_shape`"):
        load(path)
    settings = Settings(raw_shape=holograms.shape, raw_offset=6)
    with pytest.raises(AmbiguousInputError, match="`raw_dtype`") as caught:
        load(path, settings)
    assert caught.value.choices == ("uint16", ">u2", "int16")
    for shape in (holograms.shape, holograms.shape[1:], holograms.shape[2:]):
        recording = load(path, settings.replace(raw_dtype=">u2", raw_shape=shape, looks=3))
        assert_array_equal(recording.frames, holograms.astype("u2") * 16)
        assert "byte order" not in " ".join(recording.notes)
    assert "byte order" in " ".join(load(path, settings.replace(raw_dtype="uint16")).notes)
    with pytest.raises(InputError, match="truncated"):
        load(path, settings.replace(raw_dtype="float32"))
    with pytest.raises(InputError, match="not a pixel type"):
        load(path, settings.replace(raw_dtype="object"))


def test_a_recording_outlives_its_file(tmp_path, holograms):
    np.save(path := tmp_path / "scan.npy", holograms)
    recording = load(path)
    np.save(path, np.zeros_like(holograms))
    assert_array_equal(recording.frames, holograms)
    assert (recording.name, recording.source) == ("scan", str(path))


def test_a_plain_npy_needs_no_heavy_library(tmp_path, holograms):
    np.save(path := tmp_path / "scan.npy", holograms)
    shutil.copy(Path(__file__).parents[3] / "sample_data/train.instrument.toml", tmp_path / "scan.toml")
    script = "import sys; from napari_clamp.files import load; load(sys.argv[1]); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script, path], capture_output=True, text=True, check=True)
    assert not {"torch", "scipy", "h5py", "tifffile", "pint", "matplotlib", "PIL"} & set(loaded.stdout.split())
