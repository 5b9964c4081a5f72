import csv
from dataclasses import replace

import numpy as np
import pytest
from imageio.v3 import imread

from napari_clamp.config.defaults import TUNINGS
from napari_clamp.config.settings import Settings
from napari_clamp.errors import InputError
from napari_clamp.files import load_result
from napari_clamp.model import Geometry
from napari_clamp.pipeline.compare.comparison import (
    VARIANTS,
    check_folder,
    compare,
    make_entry,
    table,
    truth_of,
    variant_settings,
    write_comparison,
)
from napari_clamp.pipeline.compare.drawing import draw_comparison
from napari_clamp.pipeline.compare.variants import label_of
from napari_clamp.pipeline.measurement import measure
from napari_clamp.simulation import sample

SHORT = Settings(iterations=3, tolerance=0)


@pytest.fixture(scope="module")
def recording():
    return sample("train", size=32, looks=4)


@pytest.fixture(scope="module")
def measurement(recording):
    return measure(recording, Settings())


@pytest.fixture(scope="module")
def entries(recording, measurement):
    updates = compare(measurement, ["speckle-average", "tv"], [1, 2], SHORT, recording.truth)
    return [update.entry for update in updates if update.entry]


def test_every_method_runs_at_every_q_and_is_scored(entries):
    assert [(entry.label, len(entry.result.volume), len(entry.result.history)) for entry in entries] == [
        ("Speckle average, q = 1", 16, 0),
        ("CLAMP TV, q = 1", 16, 3),
        ("Speckle average, q = 2", 32, 0),
        ("CLAMP TV, q = 2", 32, 3),
    ]
    assert entries[3].metrics["psnr"] > entries[2].metrics["psnr"]
    assert all(entry.metrics["depth_error"] < entry.result.geometry.voxel_size[0] for entry in entries)


def test_stopping_keeps_only_the_finished_runs(measurement):
    seen = []
    for update in compare(measurement, ["speckle-average", "tv", "l21"], [1], SHORT, None, lambda: len(seen) > 2):
        seen.append(update)
    assert [update.index for update in seen if update.entry] == [0]
    assert seen[-1].index == 1


@pytest.mark.parametrize(
    "variants, qs, words", [(["tv", "tvv"], [2], "tvv"), (["tv"], [2, 9], "q = 9"), ([], [2], "one")]
)
def test_a_bad_plan_is_refused_before_the_first_run(measurement, variants, qs, words):
    with pytest.raises(InputError, match=words):
        next(compare(measurement, variants, qs))


def test_tuning_one_prior_does_not_handicap_its_rivals():
    base = Settings(sigma2=0.77, weights="mine.safetensors", iterations=7, seed=5).resolved()
    own, rival = variant_settings("guided", 1.5, base), variant_settings("denoiser", 1.5, base).resolved()
    assert (own.sigma2, own.weights, own.q) == (0.77, "mine.safetensors", 1.5)
    best = TUNINGS["clamp"]["denoiser"]
    assert (rival.sigma2, rival.tolerance, rival.weights) == (best.sigma2, best.tolerance, None)
    assert (rival.iterations, rival.seed) == (7, 5)


def test_every_method_and_prior_has_a_variant_with_its_own_label():
    assert {variant[1:3] for variant in VARIANTS.values()} == {(m, p) for m in TUNINGS for p in TUNINGS[m]}
    for name, variant in VARIANTS.items():
        assert label_of(variant_settings(name, 2)) == f"{variant.label}, q = 2"


def test_without_truth_the_table_has_only_blind_metrics(entries):
    assert table([make_entry(entries[0].result)])[0] == [
        "Run",
        "q",
        "Speckle contrast",
        "Misfit",
        "Iterations",
        "Seconds",
    ]


def test_the_truth_is_cropped_with_the_frames(recording):
    fine = np.random.default_rng(0).random((4, 64, 64), np.float32)
    np.testing.assert_array_equal(truth_of(recording, Settings(crop=(2, 20, 8, 32)), fine), fine[:, 4:40, 16:64])


def test_the_folder_gets_a_figure_a_table_and_every_result(entries, recording, tmp_path):
    awkward = make_entry(replace(entries[3].result, name=r"$\oops$"), label=r"=../$\oops$")
    written = [*entries, awkward, awkward]
    figure, sheet, *results = write_comparison(written, tmp_path / "new" / "folder", recording.truth)
    assert imread(figure).std() > 20
    rows = list(csv.DictReader(sheet.read_text("utf-8-sig").splitlines()))
    assert float(rows[3]["PSNR (dB)"]) == pytest.approx(entries[3].metrics["psnr"], abs=0.01)
    assert not rows[4]["Run"].startswith("=")
    assert sorted(results) == sorted(sheet.parent.glob("*.clamp"))
    for path, entry in zip(results, written, strict=True):
        np.testing.assert_array_equal(load_result(path).volume, entry.result.volume)


def pictures(figure, colors):
    return [image.get_array() for axes in figure.axes for image in axes.images if image.cmap.name == colors]


def test_the_figure_shows_the_truth_brightly_and_differences_whatever_a_runs_gain(entries, recording):
    result = entries[3].result
    dim = replace(result, volume=result.volume / 50, reflectivity_map=result.reflectivity_map / 50)
    figure = draw_comparison([("bright", result), ("dim", dim)], recording.truth)
    assert pictures(figure, "gray")[0].max() > result.reflectivity_map.max() / 3
    first, second = pictures(figure, "RdBu_r")
    np.testing.assert_allclose(first, second, atol=1e-4 * abs(first).max())
    (less_the_first,) = pictures(draw_comparison([("bright", result), ("dim", dim)]), "RdBu_r")
    np.testing.assert_allclose(less_the_first, dim.reflectivity_map - result.reflectivity_map)


def test_runs_in_metres_and_in_voxels_share_one_scale_of_depth(entries):
    result = entries[3].result
    bare = replace(result, depth_map=result.depth_map / result.geometry.voxel_size[0], geometry=Geometry())
    deep = replace(result, depth_map=bare.depth_map * 3, geometry=Geometry((3, 1, 1), "m"))
    np.testing.assert_allclose(*pictures(draw_comparison([("m", deep), ("voxels", bare)]), "turbo"), rtol=1e-5)


def test_a_folder_that_cannot_be_used_is_refused(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="cannot make"):
        check_folder(tmp_path / "file")
    with pytest.raises(InputError, match="input"):
        check_folder(tmp_path / "out", source=tmp_path)
