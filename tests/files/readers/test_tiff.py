import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal
from PIL import Image, ImageOps

from napari_clamp.config.settings import Settings
from napari_clamp.errors import InputError
from napari_clamp.files import load
from napari_clamp.files.readers.folder import open_path, recordings_in
from napari_clamp.resources import memory

THREE = Settings(looks=3)


@pytest.fixture
def frames(holograms):
    return holograms.reshape(24, 40, 48)


def write_pages(path, pages, description=None, **options):
    with tifffile.TiffWriter(path) as file:
        for number, page in enumerate(pages):
            file.write(page, metadata=None, description=None if number else description, **options)
    return path


def read(path):
    with open_path(path, Settings()) as stored:
        return np.array(stored.read(stored.whole)), " ".join(stored.notes)


def ome(count):
    metadata = tifffile.OmeXml()
    metadata.addimage("uint8", (count, 40, 48), (count, 1, 1, 40, 48, 1), axes="TYX")
    return metadata.tostring()


DESCRIPTIONS = {
    "imagej": lambda count: f"ImageJ=1.54f\nimages={count}\nframes={count}\n",
    "hyperstack": lambda count: f"ImageJ=1.54f\nimages={count}\nslices={count // 2}\nframes=2\nhyperstack=true\n",
    "shaped": lambda count: f'{{"shape": [{count}, 40, 48]}}',
    "ome": ome,
}


@pytest.mark.parametrize("layout", [{}, {"contiguous": True}, {"compression": "zlib"}], ids=str)
@pytest.mark.parametrize("claimed", [8, 22, 26, 100])
@pytest.mark.parametrize("kind", DESCRIPTIONS)
def test_the_pages_overrule_the_metadata(tmp_path, frames, kind, claimed, layout):
    values, notes = read(write_pages(tmp_path / "a.tif", frames, DESCRIPTIONS[kind](claimed), **layout))
    assert_array_equal(values, frames)
    assert "does not agree" in notes


@pytest.mark.parametrize("kind", DESCRIPTIONS)
def test_a_frame_that_kept_its_stacks_metadata(tmp_path, frames, kind):
    assert_array_equal(read(write_pages(tmp_path / "a.tif", frames[:1], DESCRIPTIONS[kind](24)))[0], frames[:1])


@pytest.mark.parametrize("compression", [None, "zlib"])
@pytest.mark.parametrize("turn", range(1, 9))
def test_every_orientation_is_shown_as_pillow_shows_it(tmp_path, monkeypatch, frames, turn, compression):
    def shown(frame):
        image = Image.fromarray(frame)
        image.getexif()[274] = turn
        return np.asarray(ImageOps.exif_transpose(image))

    monkeypatch.setattr(memory, "can_hold", lambda count: False)
    path = tmp_path / "a.tif"
    tifffile.imwrite(path, frames[:8], compression=compression, extratags=[(274, "H", 1, turn, True)])
    expected = np.array([[shown(frame) for frame in frames[:8]]])
    lazy = load(path, Settings(axes="tyx")).frames
    assert_array_equal(lazy[:, 2:5, 3:30, :11], expected[:, 2:5, 3:30, :11])


def test_each_page_has_its_own_orientation(tmp_path, frames):
    with tifffile.TiffWriter(path := tmp_path / "a.tif") as file:
        for number, frame in enumerate(frames):
            turn = 3 if number in (4, 5) else 1
            file.write(frame[::-1, ::-1] if turn == 3 else frame, metadata=None, extratags=[(274, "H", 1, turn)])
    assert_array_equal(read(path)[0], frames)


@pytest.mark.parametrize("compression", [None, "tiff_lzw"])
@pytest.mark.parametrize(("depth", "count"), [(16, 24), (12, 1), (24, 24), (2, 3)])
def test_image_depth_that_is_no_depth(tmp_path, frames, depth, count, compression):
    first, *rest = map(Image.fromarray, frames[:count].astype("u2"))
    first.save(tmp_path / "a.tif", save_all=True, append_images=rest, tiffinfo={32997: depth}, compression=compression)
    assert_array_equal(read(tmp_path / "a.tif")[0], frames[:count])


@pytest.mark.parametrize("options", [{}, {"tile": (8, 16, 16)}, {"compression": "zlib"}], ids=str)
def test_a_true_volume_keeps_its_depth(tmp_path, frames, options):
    tifffile.imwrite(tmp_path / "a.tif", frames, volumetric=True, metadata=None, **options)
    assert_array_equal(read(tmp_path / "a.tif")[0], frames)


@pytest.mark.parametrize(("tag", "value"), [(258, 12), (279, 0), (279, 10**7), (278, 10**6)])
def test_tags_that_the_bytes_contradict(tmp_path, frames, tag, value):
    with tifffile.TiffFile(write_pages(tmp_path / "a.tif", frames.astype("u2") * 16), mode="r+") as file:
        for page in file.pages:
            page.tags[tag].overwrite(value, dtype="H" if tag == 258 else "I")
    assert_array_equal(read(tmp_path / "a.tif")[0], frames.astype("u2") * 16)


@pytest.mark.parametrize("place", [0, 24])
def test_an_unmarked_thumbnail(tmp_path, frames, place):
    values, notes = read(write_pages(tmp_path / "a.tif", [*frames[:place], frames[0, :7, :9], *frames[place:]]))
    assert_array_equal(values, frames)
    assert "thumbnail" in notes


@pytest.mark.parametrize("cuts", [(10, 20), (11, 23), (14,)], ids=str)
@pytest.mark.parametrize(
    "names",
    [
        ("scan_1.tif", "scan_2.tif", "scan_3.tif"),
        ("scan.tif", "scan_X2.tif", "scan_X3.tif"),
        ("run7.tif", "run7@0001.tif", "run7@0002.tif"),
        ("a.tif", "a-file002.tif", "a-file003.tif"),
        ("a.ome.tif", "a_1.ome.tif", "a_2.ome.tif"),
    ],
    ids=lambda names: names[1],
)
def test_a_stack_split_by_size(tmp_path, monkeypatch, holograms, frames, names, cuts):
    monkeypatch.setattr(memory, "can_hold", lambda count: len(cuts) == 1)
    paths = [write_pages(tmp_path / name, part) for name, part in zip(names, np.split(frames, cuts), strict=False)]
    assert_array_equal(np.asarray(load(tmp_path, THREE).frames), holograms)
    assert recordings_in(tmp_path, THREE) == [tmp_path]
    for path in paths:
        assert "only one part" in read(path)[1]
    with pytest.raises(InputError, match="open their folder"):
        load(paths[0], Settings(looks=30))


def test_equal_parts_that_are_not_the_looks(tmp_path, holograms, frames):
    for number, part in enumerate(np.split(frames, 2)):
        write_pages(tmp_path / f"scan{number}.tif", part)
    assert_array_equal(load(tmp_path, THREE).frames, holograms)
    assert "part" not in read(tmp_path / "scan0.tif")[1]


@pytest.mark.parametrize("names", [("look1.tif", "look2.tif"), ("bright.tif", "dark.tif")])
def test_a_short_look_or_another_file_is_no_part(tmp_path, frames, names):
    write_pages(tmp_path / names[0], frames[:8])
    write_pages(tmp_path / names[1], frames[8:14])
    with pytest.raises(InputError, match="mixed lengths"):
        load(tmp_path)
