"""A result whose settings lack mend_order was made from the frames as they are stored."""

import json
from pathlib import Path

import h5py
import numpy as np
import pytest

import napari_clamp as clamp
from napari_clamp.pipeline.measurement import measure
from napari_clamp.pipeline.rerun import load_to_rerun
from napari_clamp.viewer.session.sources import Source

AVERAGE = ("--method", "speckle-average")


@pytest.fixture
def earlier(cli, train):
    """Results in out/, of a sound recording and of one that is mended today."""
    turned = train.frames.copy()
    turned[1] = turned[1, ::-1]
    np.save("sound.npy", train.frames)
    np.save("turned.npy", turned)
    np.testing.assert_array_equal(clamp.load("turned.npy").frames, train.frames)
    assert cli("batch", "sound.npy", "turned.npy", "-o", "out", "--no-mend-order", *AVERAGE).status == 0
    for name in ("sound", "turned"):
        with h5py.File(f"out/{name}.clamp", "r+") as file:
            settings = json.loads(file.attrs["settings"])
            del settings["mend_order"]
            file.attrs["settings"] = json.dumps(settings)
    return clamp.load_result("out/turned.clamp")


def test_the_command_runs_it_again_as_it_was_and_warns(cli, earlier):
    ended = cli("reconstruct", "out/turned.clamp", "-o", "again.npy")
    assert ended.status == 0
    assert "--mend-order" in ended.err
    np.testing.assert_array_equal(np.load("again.npy"), earlier.volume)


def test_it_may_be_run_again_with_mending(cli, earlier):
    assert cli("reconstruct", "out/turned.clamp", "--mend-order", "-o", "again.npy").status == 0
    np.testing.assert_array_equal(np.load("again.npy"), clamp.load_result("out/sound.clamp").volume)
    np.save("turned.npy", np.load("turned.npy") // 2)
    assert cli("reconstruct", "out/turned.clamp", "--mend-order", "-o", "again.npy").refused("has changed")


def test_the_viewer_reads_the_frames_that_it_was_made_from(earlier):
    result = load_to_rerun(Path("out/turned.clamp"))
    assert measure(Source.behind(result).read(result.settings), result.settings).input_hash == earlier.input_hash
