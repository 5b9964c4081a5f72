"""Each kind of disorder is mended, or else named with its cure."""

import h5py
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal

from napari_clamp.config.settings import Settings
from napari_clamp.errors import AmbiguousInputError, InputError
from napari_clamp.files import load, recording_from_array
from napari_clamp.files.layout.views import LazyFrames
from napari_clamp.resources import memory

RECORDINGS = {
    "plain": {"looks": 5, "frames": 13},
    "faint": {"looks": 6, "frames": 20, "snr": 5},
    "bad camera": {"faults": ("camera", "hops", "nan")},
    "field": {"scene": "rough", "looks": 6, "faults": ("vibration", "drift", "droop")},
    "plate": {"scene": "plate", "looks": 3, "frames": 17},
    "complex": {"looks": 3, "frames": 22, "demodulated": True, "faults": ("hops",)},
}
flat = np.concatenate


def dark(frames, count):
    level = np.nanmedian(abs(frames))
    noise = np.random.default_rng(0).normal(0.05 * level, 0.005 * level, (count, *frames.shape[2:]))
    return noise.astype(frames.dtype)


def against(frames, looks):
    turned = frames.copy()
    turned[looks] = frames[looks, ::-1]
    return turned


def as_text(frames, first):
    return frames[sorted(range(len(frames)), key=lambda number: str(number + first))]


# How the frames are stored, the looks that can be had from that, and a word of the note.
DISORDERS = {
    "late start": (lambda f: flat(f)[4:], np.s_[1:], "starts in mid-chirp"),
    "early end": (lambda f: flat(f)[:-3], np.s_[:-1], "ends in mid-chirp"),
    "both ends": (lambda f: flat(f)[5:-6], np.s_[1:-1], "starts in mid-chirp"),
    "ring buffer": (lambda f: np.roll(flat(f), -5, 0), np.s_[:], "starts in mid-chirp"),
    "looks cut late": (lambda f: flat(f)[3 : 3 - f.shape[1]].reshape(-1, *f.shape[1:]), np.s_[1:-1], "mid-chirp"),
    "one long look": (lambda f: flat(f)[None], np.s_[:], ""),
    "swapped": (lambda f: f.swapaxes(0, 1), np.s_[:], "`axes`"),
    "alternating": (lambda f: against(f, np.s_[1::2]), np.s_[:], "up and down"),
    "triangle": (lambda f: flat([f, f[:, ::-1]], 1), np.s_[:], "up and down"),
    "triangle, ends shared": (lambda f: flat(flat([f, f[:, -2:0:-1]], 1)), np.s_[:], "up and down"),
    "every frame twice": (lambda f: flat(f).repeat(2, 0), np.s_[:], "repeated"),
    "some frames twice": (lambda f: np.insert(flat(f), [2, 30], flat(f)[[2, 30]], 0), np.s_[:], "repeated"),
    "dark before": (lambda f: flat([dark(f, 2), *f]), np.s_[:], "2 dark frames"),
    "dark after": (lambda f: flat([*f, dark(f, len(f))]), np.s_[:], "dark frames"),
    "dark between": (lambda f: flat([f, dark(f, len(f))[:, None]], 1), np.s_[:], "dark frames"),
    "dark inside": (lambda f: np.insert(flat(f), 9, dark(f, 1), 0), np.s_[:], "dark frame: frame 9"),
    "interleaved": (lambda f: flat(f.swapaxes(0, 1)), np.s_[:], "interleaved"),
    "sorted as text": (lambda f: as_text(flat(f), 1), np.s_[:], "1, 10, 11, 2"),
    "each look sorted as text": (lambda f: np.stack([as_text(look, 0) for look in f]), np.s_[:], "1, 10, 11, 2"),
}


@pytest.mark.parametrize("recording", RECORDINGS)
@pytest.mark.parametrize("disorder", DISORDERS)
def test_it_is_mended_with_a_note(bench, recording, disorder):
    frames, (store, kept, word) = bench(**RECORDINGS[recording]), DISORDERS[disorder]
    stored = store(frames)
    is_stack = stored.ndim == 3 or len(stored) == 1
    mended = recording_from_array(stored, Settings(looks=len(frames[kept]) if is_stack else None))
    assert_array_equal(mended.frames, frames[kept], strict=True)
    assert word in " ".join(mended.notes)


@pytest.mark.parametrize("disorder", ["ring buffer", "alternating", "triangle", "dark between", "sorted as text"])
def test_with_mending_off_only_the_warning_is_left(bench, disorder):
    store, _, word = DISORDERS[disorder]
    stored = store(bench())
    left = recording_from_array(stored, Settings(looks=4, mend_order=False))
    assert_array_equal(left.frames.ravel(), stored.ravel())
    assert word in " ".join(left.notes) and "mend_order=True" in left.notes[-1]


@pytest.mark.parametrize("disorder", ["both ends", "dark before", "interleaved", "sorted as text", "every frame twice"])
def test_the_question_about_looks_suggests_those_that_mending_gives(bench, disorder):
    store, kept, _ = DISORDERS[disorder]
    frames = bench(looks=6)
    with pytest.raises(AmbiguousInputError, match=f"suggests looks={len(frames[kept])}") as asked:
        recording_from_array(store(frames))
    assert asked.value.choices[0] == str(len(frames[kept]))


@pytest.mark.parametrize("options", [{}, {"scene": "plate"}, {"demodulated": True}, {"snr": 3}], ids=str)
@pytest.mark.parametrize("looks", [1, 3, 5, 8, 12, 96])
def test_a_wrong_number_of_looks_is_refused_with_the_right_one(bench, looks, options):
    with pytest.raises(AmbiguousInputError, match=r"6 looks of 16 frames.*looks=6") as refused:
        recording_from_array(flat(bench(looks=6, frames=16, **options)), Settings(looks=looks))
    assert refused.value.choices == ("6",)


def test_one_look_is_not_several(bench):
    with pytest.raises(InputError, match="looks=1"):
        recording_from_array(bench(looks=1, frames=30)[0], Settings(looks=3))


def test_a_wrong_number_of_looks_can_be_insisted_on(bench):
    kept = recording_from_array(flat(bench()), Settings(looks=2, mend_order=False))
    assert_array_equal(kept.frames, bench().reshape(2, 28, 48, 48))
    assert "looks=4" in kept.notes[-1]


@pytest.mark.parametrize("looks", [2, 8])
def test_looks_that_the_file_miscounts_are_regrouped(bench, looks):
    regrouped = recording_from_array(bench().reshape(looks, -1, 48, 48))
    assert_array_equal(regrouped.frames, bench())
    assert "4 looks of 14 frames" in regrouped.notes[-1]


def test_axes_that_were_given_are_obeyed(bench):
    swapped = recording_from_array(bench().swapaxes(0, 1), Settings(axes="ltyx"))
    assert_array_equal(swapped.frames, bench().swapaxes(0, 1))
    assert "axes='tlyx'" in swapped.notes[-1]
    stack = recording_from_array(flat(bench()), Settings(axes="tyx"))
    assert_array_equal(stack.frames[0], flat(bench()))
    assert "looks=4" in stack.notes[-1]


@pytest.mark.parametrize("options", [{}, {"looks": 10, "frames": 6}, {"looks": 5, "correlation": 0.8}], ids=str)
def test_the_speckle_overrules_the_axes_in_metadata(tmp_path, bench, options):
    frames = bench(**options)
    tifffile.imwrite(path := tmp_path / "scan.tif", frames.swapaxes(0, 1), imagej=True, metadata={"axes": "TZYX"})
    assert_array_equal(load(path).frames, frames)
    assert "axes='tlyx'" in load(path, Settings(mend_order=False)).notes[-1]


def test_one_look_that_runs_against_the_rest(bench):
    assert_array_equal(recording_from_array(against(bench(), [0])).frames, bench())


def test_two_sweeps_with_one_speckle_are_two_looks_if_the_user_says_so(bench):
    stack = flat(flat([bench(), bench()[:, ::-1] + 1], 1))
    assert_array_equal(recording_from_array(stack, Settings(looks=8)).frames[1::2], bench() + 1)


@pytest.mark.parametrize("exposures", [2, 3])
def test_several_exposures_at_each_step(bench, exposures):
    frames = bench(exposures=exposures)
    assert_array_equal(recording_from_array(frames).frames, frames[:, ::exposures])


def test_a_look_that_has_lost_a_frame_is_left_out(bench):
    stack = np.delete(flat(bench()), 20, 0)
    with pytest.raises(InputError, match=r"frames 14, 27.*looks=3"):
        recording_from_array(stack, Settings(looks=4))
    assert_array_equal(recording_from_array(stack, Settings(looks=3)).frames, bench()[[0, 2, 3]])


@pytest.mark.parametrize("count", [1, 4])
def test_dark_frames_are_found_where_the_speckle_tells_nothing(bench, count):
    frames = bench("foliage")
    assert_array_equal(recording_from_array(flat([dark(frames, count), *frames]), Settings(looks=4)).frames, frames)


def test_dark_frames_that_are_skipped_keep_their_numbers(bench):
    frames = flat([dark(bench(), 4)[:, None], bench()], 1)
    skipped = recording_from_array(frames, Settings(axes="ltyx", skip_frames=(0,)))
    assert_array_equal(skipped.frames, frames)
    assert skipped.notes == ()


@pytest.mark.parametrize(
    ("place", "source", "cure"),
    [
        (np.s_[2, 5], lambda f: dark(f, 1), {"skip_frames": (5,)}),
        (np.s_[:, 5], lambda f: dark(f, 4), {"skip_frames": (5,)}),
        (np.s_[0], lambda f: dark(f, 14), {"skip_looks": (0,)}),
        (np.s_[2, 5], lambda f: f[2, 4], {"skip_frames": (5,)}),
        (np.s_[3], lambda f: f[1], {"skip_looks": (3,)}),
        (np.s_[1, 6:], lambda f: f[3, 6:, ::-1, ::-1], {"skip_looks": (1,)}),
    ],
    ids=["dark frame", "dark in every look", "dark look", "stale frame", "copied look", "knock"],
)
def test_what_is_lost_is_named_with_its_cure(bench, place, source, cure):
    frames = bench().copy()
    frames[place] = source(frames)
    named = recording_from_array(frames, Settings(axes="ltyx"))
    assert_array_equal(named.frames, frames)
    ((setting, (number,)),) = cure.items()
    assert f"{setting}=({number},)" in named.notes[0]
    assert recording_from_array(frames, Settings(axes="ltyx", **cure)).notes == ()


def test_a_shuffle_is_named(bench):
    stack = np.random.default_rng(0).permutation(flat(bench(looks=6, frames=16)))
    named = recording_from_array(stack, Settings(looks=6))
    assert_array_equal(flat(named.frames), stack)
    assert "out of order" in named.notes[-1]


def test_a_small_object_in_the_corner_of_a_large_frame(bench):
    frames = np.pad(bench(), ((0, 0), (0, 0), (260, 0), (0, 240)), constant_values=1900)
    assert_array_equal(recording_from_array(against(frames, np.s_[1::2])).frames, frames)


@pytest.mark.parametrize("suffix", [".npy", ".h5"])
def test_a_recording_that_stays_in_its_file_is_mended_as_it_is_read(tmp_path, monkeypatch, bench, suffix):
    stack, path = flat([dark(bench(), 1), *against(bench(), np.s_[1::2])]), tmp_path / f"scan{suffix}"
    if suffix == ".npy":
        np.save(path, stack)
    else:
        with h5py.File(path, "w") as file:
            file.create_dataset("scan", data=stack, chunks=(1, 48, 48))
    monkeypatch.setattr(memory, "can_hold", lambda count: False)
    frames = load(path, Settings(looks=4)).frames
    assert isinstance(frames, LazyFrames)
    assert_array_equal(frames, bench())
    assert_array_equal(frames[1:, 3:9, 5:20, :7], bench()[1:, 3:9, 5:20, :7])
