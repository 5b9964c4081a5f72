import csv

import pytest
from imageio.v3 import imread
from scipy.stats import spearmanr

from napari_clamp import reconstruct
from napari_clamp.analysis import align
from napari_clamp.config.settings import Settings
from napari_clamp.pipeline.measurement import measure
from napari_clamp.simulation import sample
from napari_clamp.simulation.challenges import challenge
from napari_clamp.studies.gauges import pixel_errors
from napari_clamp.studies.paper import published, run_paper_study
from napari_clamp.studies.runs import Runs
from napari_clamp.studies.trust import run_trust_study

SHORT = Settings(iterations=1)


def rows_of(path):
    return list(csv.DictReader(path.read_text("utf-8-sig").splitlines()))


def test_a_run_is_reused_only_for_the_same_data_and_settings(tmp_path):
    first, second = (measure(sample("train", size=32, looks=2, seed=seed), Settings()) for seed in (0, 1))
    made = []
    volumes = [Runs(tmp_path, SHORT, made.append).result(first, "tv", 1).volume for _ in range(2)]
    assert len(made) == 1
    assert (volumes[0] == volumes[1]).all()
    runs = Runs(tmp_path, SHORT, made.append)
    runs.result(second, "tv", 1)
    runs.result(first, "tv", 1, sigma2=0.5)
    assert len(made) == 3


def test_confidence_tracks_the_true_error():
    recording = challenge("foliage", 32)
    result = reconstruct(recording, prior="tv", iterations=8, confidence=True)
    error = pixel_errors(align(result.volume, recording.truth), recording.truth)
    assert spearmanr(result.confidence_map.ravel(), error.ravel(), nan_policy="omit")[0] < -0.2


def test_each_method_stands_beside_the_papers_nearest():
    gains = [published("psnr", name, 2) - published("psnr", "speckle-average", 2) for name in ("tv", "clamp-paper")]
    assert gains == pytest.approx([1.43, 3.68])
    assert published("nrmse", "no-aperture", 1.5) == 0.621


def test_the_paper_study_writes_every_table_and_figure(tmp_path):
    methods = ["speckle-average", "no-aperture", "denoiser"]
    page = run_paper_study(tmp_path, 32, lambda line: None, methods, SHORT).read_text("utf-8")
    results = rows_of(tmp_path / "results.csv")
    assert [float(row["q"]) for row in results] == [1, 1.5, 2] * 3
    gain = float(results[-1]["PSNR (dB)"]) - float(results[2]["PSNR (dB)"])
    assert float(rows_of(tmp_path / "gain.csv")[-1]["Ours (dB)"]) == pytest.approx(gain, abs=0.01)
    assert "30.65" in page
    for name in ("maps", "ablation", "convergence", "threads"):
        assert f"({name}.png)" in page
        assert imread(tmp_path / f"{name}.png").std() > 10


def test_the_trust_study_measures_the_speckle_average_as_theory_has_it(tmp_path):
    conditions = ["Looks: 1", "Pupil 5% too large", "Noise taken as half"]
    run_trust_study(tmp_path, 32, lambda line: None, ["speckle-average"], ["dome"], conditions, SHORT)
    assert [row["Condition"] for row in rows_of(tmp_path / "conditions.csv")] == conditions
    assert [row["Light"] for row in rows_of(tmp_path / "kinds.csv")] == ["dim", "bright"]
    (bars,), (sheets,), (patches,) = (rows_of(tmp_path / f"{name}.csv") for name in ("bars", "sheets", "linearity"))
    assert abs(float(bars["1"])) < 0.1  # the aperture's cutoff
    assert float(bars["4"]) > 0.4
    assert 2 <= float(sheets["Least gap"]) <= 3
    assert float(patches["True 0.5"]) == pytest.approx(0.55, abs=0.12)
