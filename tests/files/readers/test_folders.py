import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal
from PIL import Image
from scipy.io import savemat

from napari_clamp.config.settings import Settings
from napari_clamp.errors import AmbiguousInputError, InputError
from napari_clamp.files import check_output, load, save_result
from napari_clamp.resources import memory


def write_frames(folder, frames, name="frame{}.png"):
    folder.mkdir(parents=True, exist_ok=True)
    for number, frame in enumerate(frames.reshape(-1, *frames.shape[-2:]), 1):
        Image.fromarray(frame).save(folder / name.format(number))
    for clutter in ("Thumbs.db", ".DS_Store", f"._{name.format(1)}", "notes.txt", "desktop.ini"):
        (folder / clutter).write_bytes(b"\0clutter")


@pytest.mark.parametrize("others", [["weather.nc"], ["sky1.fits", "sky2.fits"]])
def test_unrelated_files_in_rarer_formats_do_not_spoil_a_folder(tmp_path, holograms, others):
    for number, look in enumerate(holograms[: len(others)]):
        tifffile.imwrite(tmp_path / f"look{number}.tif", look, photometric="minisblack")
    for name in others:
        (tmp_path / name).write_bytes(b"unrelated")
    recording = load(tmp_path)
    assert_array_equal(recording.frames, holograms[: len(others)])
    assert any(others[0] in note for note in recording.notes)


@pytest.mark.parametrize("name", ["frame{}.png", "Кадр {}.BMP", "{}.tif", "scan [a] ({}).TIFF", "v1.2_{:04}.png"])
def test_a_folder_of_frames_is_sorted_naturally(tmp_path, holograms, load_flat, name):
    write_frames(tmp_path, holograms, name)
    assert_array_equal(load_flat(tmp_path).frames, holograms)


def test_jpeg_frames_come_back_nearly(tmp_path, holograms):
    for number, frame in enumerate(holograms[0]):
        Image.fromarray(frame).convert("RGB").save(tmp_path / f"{number}.JPG", quality=100)
    np.testing.assert_allclose(load(tmp_path).frames.astype(int), holograms[:1], atol=2)


@pytest.mark.parametrize("held", [True, False])
def test_a_folder_per_look(tmp_path, monkeypatch, holograms, held):
    monkeypatch.setattr(memory, "can_hold", lambda count: held)
    for number, look in enumerate(holograms, 9):
        write_frames(tmp_path / f"look {number}", look)
    (tmp_path / "empty").mkdir()
    Image.fromarray(holograms[0, 0, :9]).save(tmp_path / "preview.png")
    assert_array_equal(load(tmp_path).frames, holograms)


@pytest.mark.parametrize(
    ("suffix", "write", "settings"),
    [
        (".npy", np.save, {}),
        (".npy", lambda path, look: np.save(path, look.T), {"axes": "xyt"}),
        (".npz", lambda path, look: np.savez(path, a=look, b=look * 0), {"dataset": "a"}),
        (".tif", lambda path, look: tifffile.imwrite(path, look, compression="lzw", metadata=None), {}),
        (".mat", lambda path, look: savemat(path, {"look": look.transpose(1, 2, 0)}), {}),
        (".raw", lambda path, look: look.tofile(path), {"raw_shape": (40, 48), "raw_dtype": "uint8"}),
    ],
)
def test_a_file_per_look(tmp_path, holograms, suffix, write, settings):
    for number, look in enumerate(holograms, 9):
        write(tmp_path / f"look{number}{suffix}", look)
    assert_array_equal(load(tmp_path, Settings(**settings)).frames, holograms)


def test_an_ome_set_with_a_file_per_look(tmp_path, holograms):
    planes = "".join(
        f'<TiffData FirstT="{look}" IFD="0" PlaneCount="8"><UUID FileName="look{look}.ome.tif">urn:uuid:{look}</UUID>'
        "</TiffData>"
        for look in range(3)
    )
    for number, look in enumerate(holograms):
        description = (
            f'<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" '
            f'UUID="urn:uuid:{number}"><Image ID="Image:0"><Pixels ID="Pixels:0" DimensionOrder="XYZTC" Type="uint8" '
            f'SizeX="48" SizeY="40" SizeZ="8" SizeT="3" SizeC="1"><Channel ID="Channel:0:0" SamplesPerPixel="1"/>'
            f"{planes}</Pixels></Image></OME>"
        )
        tifffile.imwrite(tmp_path / f"look{number}.ome.tif", look, description=description, metadata=None)
    assert_array_equal(load(tmp_path).frames, holograms)
    assert_array_equal(load(tmp_path / "look1.ome.tif").frames, holograms)
    (tmp_path / "look2.ome.tif").unlink()
    with pytest.raises(InputError, match="missing"):
        load(tmp_path)


@pytest.mark.parametrize("name", ["look{0}_frame{1}.png", "f{1}-Look_{0}.png"])
def test_names_that_number_the_looks_are_believed(tmp_path, record, name):
    frames = record(3, 5, 20, 24, deep=True)
    for look, frame in np.ndindex(3, 5):
        Image.fromarray(frames[look, frame]).save(tmp_path / name.format(look, frame))
    assert_array_equal(load(tmp_path).frames, frames)
    (tmp_path / name.format(1, 2)).unlink()
    with pytest.raises(InputError, match="look 1 has 4"):
        load(tmp_path)


@pytest.mark.parametrize("name", ["frame{1}_shot{0}.png", "2026-12-21 pose-{0} Frame-{1}.png"])
def test_a_counter_beside_the_frames_own_numbers_the_looks(tmp_path, record, name):
    frames = record(3, 5, 20, 24, deep=True)
    for look, frame in np.ndindex(3, 5):
        Image.fromarray(frames[look, frame]).save(tmp_path / name.format(look, frame))
    assert_array_equal(load(tmp_path).frames, frames)


def test_grey_and_rgb_frames_mix(tmp_path, holograms, load_flat):
    write_frames(tmp_path, holograms)
    Image.fromarray(holograms[0, 2]).convert("RGB").save(tmp_path / "frame3.png")
    assert_array_equal(load_flat(tmp_path).frames, holograms)


def test_strays_and_our_own_outputs_are_passed_over_with_a_note(tmp_path, holograms, load_flat, result):
    write_frames(tmp_path, holograms)
    Image.fromarray(holograms[0, 0] * 0).save(tmp_path / "dark.png")
    for name in ("out1.h5", "out2.h5", "volume.npy"):
        save_result(result, check_output(tmp_path / name, tmp_path))
    recording = load_flat(tmp_path)
    assert_array_equal(recording.frames, holograms)
    assert "dark.png, volume.npy" in recording.notes[0]
    check_output(tmp_path / "volume.npy", tmp_path)
    with pytest.raises(InputError, match="is the input"):
        check_output(tmp_path / "frame2.png", tmp_path)


@pytest.mark.parametrize("other", ["dark{}.png", "frame{}.bmp"])
def test_two_series_are_asked_about(tmp_path, holograms, load_flat, other):
    write_frames(tmp_path, holograms)
    write_frames(tmp_path, holograms[0] // 9, other)
    with pytest.raises(AmbiguousInputError, match="dataset='") as caught:
        load(tmp_path)
    assert caught.value.choices == ("frame*.png", other.format("*"), "*")
    assert_array_equal(load_flat(tmp_path, Settings(dataset="frame*.png")).frames, holograms)


def test_a_gap_in_the_numbering_is_pointed_out(tmp_path, holograms):
    write_frames(tmp_path, holograms[0])
    (tmp_path / "frame4.png").unlink()
    assert "frame3.png to frame5.png" in load(tmp_path).notes[0]


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (
            lambda path: Image.new("L", (30, 20)).save(path),
            r"mixed sizes: frame1.png is 40 x 48 .*frame5.png is 20 x 30",
        ),
        (lambda path: Image.new("I;16", (48, 40)).save(path), "mixed types"),
        (lambda path: path.write_bytes(b""), r"frame5.png: is empty"),
        (lambda path: path.write_bytes(path.read_bytes()[:500]), r"frame5.png: is truncated"),
    ],
)
def test_one_bad_frame_is_named(tmp_path, holograms, spoil, message):
    write_frames(tmp_path, holograms[0])
    spoil(tmp_path / "frame5.png")
    with pytest.raises(InputError, match=message):
        load(tmp_path)


def test_looks_of_mixed_lengths_are_refused(tmp_path, holograms):
    write_frames(tmp_path / "1", holograms[0])
    write_frames(tmp_path / "2", holograms[1, :7])
    with pytest.raises(InputError, match="1 has 8 frames, and 2 has 7"):
        load(tmp_path)


def test_a_folder_of_whole_recordings_points_to_batch(tmp_path, holograms):
    for number in range(2):
        np.save(tmp_path / f"scan{number}.npy", holograms)
    with pytest.raises(InputError, match="batch"):
        load(tmp_path)


def test_a_folder_with_no_frames(tmp_path):
    (tmp_path / "notes.txt").write_text("nothing yet")
    with pytest.raises(InputError, match="holds no frames"):
        load(tmp_path)


@pytest.mark.parametrize(
    "numbers",
    [
        ["1550", "1550.05", "1550.1", "1550.15", "1550.2"],
        ["17.5", "17.53312", "17.6", "17.911", "18.02"],
        ["-10", "-2", "0", "2", "10"],
        ["-1.5", "-0.75", "0.0", "0.75", "1.5"],
        ["-1", "-2", "-9", "-10", "-11"],
        ["1.8", "1.9", "1.10", "1.11", "2.1"],
    ],
)
def test_names_sort_by_their_decimals_and_signs(tmp_path, holograms, numbers):
    for number, frame in zip(numbers, holograms[0], strict=False):
        Image.fromarray(frame).save(tmp_path / f"v2.10 at{number}.png")
    Image.fromarray(holograms[1, 0]).save(tmp_path / "dark.png")
    assert_array_equal(load(tmp_path).frames, holograms[:1, :5])
