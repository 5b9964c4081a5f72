import pickle

import h5py
import numpy as np
import pytest
import tifffile
from PIL import Image
from scipy.io import savemat

from napari_clamp.config.settings import Settings
from napari_clamp.errors import InputError
from napari_clamp.files import load, recording_from_array, save_recording, save_result
from napari_clamp.model import Recording


def flat(frames):
    return frames.reshape(-1, *frames.shape[2:])


def write_pages(path, frames):
    with tifffile.TiffWriter(path) as file:
        for frame in flat(frames):
            file.write(frame, metadata=None)


WRITERS = {
    "a.npy": np.save,
    "a.npz": np.savez,
    "a.h5": lambda path, frames: save_recording(Recording(frames), path),
    "a.mat": lambda path, frames: savemat(path, {"dark": frames[0, 0], "scan": frames}),
    "packed.mat": lambda path, frames: savemat(path, {"scan": frames}, do_compression=True),
    "pages.tif": write_pages,
    "shaped.tif": lambda path, frames: tifffile.imwrite(path, frames),
    "lzw.tif": lambda path, frames: tifffile.imwrite(path, flat(frames), compression="lzw", metadata=None),
    "imagej.tif": lambda path, frames: tifffile.imwrite(path, frames, imagej=True),
    "one header.tif": lambda path, frames: tifffile.imwrite(path, frames, imagej=True, truncate=True),
    "a.ome.tif": lambda path, frames: tifffile.imwrite(path, frames),
    **{f"a.{kind}": lambda path, frames: Image.fromarray(frames[0, 0]).save(path) for kind in ("png", "bmp", "jpg")},
}


@pytest.mark.parametrize("name", WRITERS)
def test_a_file_cut_anywhere_is_refused_as_truncated(tmp_path, holograms, name):
    WRITERS[name](path := tmp_path / name, holograms)
    whole = path.read_bytes()
    for length in (3, 40, *np.linspace(150, 0.9 * len(whole), 12, dtype=int)):
        path.write_bytes(whole[:length])
        with pytest.raises(InputError, match=f"{name}: is truncated"):
            load(path)


def test_a_tiff_cut_between_two_pages_is_refused(tmp_path, holograms):
    write_pages(path := tmp_path / "a.tif", holograms)
    with tifffile.TiffFile(path) as file:
        end = file.pages[8].offset
    path.write_bytes(path.read_bytes()[:end])
    with pytest.raises(InputError, match="truncated"):
        load(path)


@pytest.mark.parametrize("name", ["a.npy", "a.tif", "a.mat", "a.h5", "a.png", "a.raw"])
def test_empty_missing_and_mislabelled_files_each_have_their_message(tmp_path, name):
    with pytest.raises(InputError, match="no such file"):
        load(path := tmp_path / name)
    path.touch()
    with pytest.raises(InputError, match="is empty"):
        load(path)
    path.write_text("<html>404 not found</html>")
    with pytest.raises(InputError, match="text"):
        load(path)


def test_a_wrong_suffix_is_named(tmp_path, holograms):
    Image.fromarray(holograms[0, 0]).save(path := tmp_path / "a.npy", format="png")
    with pytest.raises(InputError, match=r"mislabelled.*PNG.*\.png"):
        load(path)
    recording = load(path.rename(tmp_path / "a.tif"))
    np.testing.assert_array_equal(recording.frames[0, 0], holograms[0, 0])
    assert "contents are PNG" in recording.notes[0]


class Marker:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return self.path.touch, ()


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("a.npy", lambda path, item: np.save(path, np.array([item]))),
        ("a.npz", lambda path, item: np.savez(path, np.array([item]))),
        ("a.npy", lambda path, item: path.write_bytes(pickle.dumps(item))),
        ("a.pkl", lambda path, item: path.write_bytes(pickle.dumps(item, 2))),
    ],
)
def test_nothing_is_unpickled(tmp_path, name, write):
    write(path := tmp_path / name, Marker(tmp_path / "unpickled"))
    with pytest.raises(InputError, match="could run code"):
        load(path)
    assert not (tmp_path / "unpickled").exists()


@pytest.mark.parametrize(
    ("array", "message"),
    [
        (np.array(3.0), "0 dimensions"),
        (np.ones(500), "1 dimension "),
        (np.arange(2**5 * 100).reshape(2, 2, 2, 20, 20), "5 dimensions"),
        (np.ones((0, 32, 32)), "is empty"),
        (np.full((32, 32), "a"), "holds text"),
        (np.ones((32, 32), bool), "true and false"),
    ],
)
def test_arrays_that_are_no_recording(tmp_path, array, message):
    np.save(path := tmp_path / "a.npy", array)
    with pytest.raises(InputError, match=f"a.npy: .*{message}"):
        load(path)


@pytest.mark.parametrize("value", [np.nan, np.inf])
@pytest.mark.parametrize("cure", [{"skip_looks": (1,)}, {"skip_frames": (5,)}, {"crop": (20, 40, 0, 48)}])
def test_a_frame_that_is_mostly_nan_is_located_and_can_be_left_out(holograms, value, cure):
    frames = holograms.astype(np.float32)
    frames[:, :, 2, 30] = value
    assert recording_from_array(frames).frames.shape == frames.shape
    frames[1, 5, :22] = value
    with pytest.raises(InputError, match=r"NaN.*look 1, frame 5"):
        recording_from_array(frames)
    assert recording_from_array(frames, Settings(**cure)).frames.shape == frames.shape


@pytest.mark.parametrize("metadata", [None, {}])
def test_tiff_pages_of_mixed_sizes(tmp_path, holograms, metadata):
    for frame in (*holograms[0], holograms[1, 0, :30]):
        tifffile.imwrite(path := tmp_path / "a.tif", frame, append=True, metadata=metadata)
    with pytest.raises(InputError, match=r"mixed sizes.*40 x 48.*30 x 48"):
        load(path)


def test_a_file_with_no_array(tmp_path):
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        file["remark"] = "none yet"
        file["nothing"] = h5py.Empty("f4")
    with pytest.raises(InputError, match="no array of numbers"):
        load(path)


def test_a_result_is_not_a_recording(tmp_path, result):
    save_result(result, path := tmp_path / "a.clamp")
    with pytest.raises(InputError, match="is a result"):
        load(path)
