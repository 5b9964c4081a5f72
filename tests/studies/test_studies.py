import csv
import shutil
from pathlib import Path

import numpy as np
import pytest
from imageio.v3 import imread
from scipy.stats import spearmanr

import napari_clamp
from napari_clamp import reconstruct
from napari_clamp.analysis import align
from napari_clamp.config.settings import Settings
from napari_clamp.pipeline.measurement import measure
from napari_clamp.simulation import sample
from napari_clamp.simulation.challenges import challenge
from napari_clamp.simulation.on_grid import by_forward_model, whole_voxels
from napari_clamp.studies import timing
from napari_clamp.studies.calibration import FIELD, run_calibration_study
from napari_clamp.studies.gauges import pixel_errors
from napari_clamp.studies.paper import published, run_paper_study
from napari_clamp.studies.report import Report
from napari_clamp.studies.runs import Runs
from napari_clamp.studies.score import Experiment, run_score_study
from napari_clamp.studies.trust import Case, _noise_alone, run_trust_study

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


def test_a_run_is_made_again_once_the_source_code_changes(tmp_path, monkeypatch):
    copy = tmp_path / "package"
    shutil.copytree(Path(napari_clamp.__file__).parent / "solver", copy / "solver")
    monkeypatch.setattr(napari_clamp, "__file__", str(copy / "__init__.py"))
    measurement, made = measure(sample("train", size=32, looks=2), Settings()), []
    for _ in range(2):
        Runs(tmp_path, SHORT, made.append).result(measurement, "speckle-average", 1)
    assert len(made) == 1
    with (copy / "solver" / "priors" / "tv.py").open("a") as module:
        module.write("STEPS = 1\n")
    Runs(tmp_path, SHORT, made.append).result(measurement, "speckle-average", 1)
    assert len(made) == 2


def test_noise_alone_measures_the_prior_and_states_the_gate_apart(tmp_path):
    page = Report(tmp_path / "trust.md", "Trust", "")
    _noise_alone(page, Case(Runs(tmp_path, SHORT, lambda line: None), challenge("empty", 32)), ["none"])
    (row,) = rows_of(tmp_path / "noise-alone.csv")
    assert float(row["Pixels with a return (%)"]) > 50
    assert "With the gate on and no prior, this recording has a return in 0% of" in page.path.read_text("utf-8")


def test_the_benchmark_parts_the_number_of_iterations_from_their_cost(monkeypatch):
    def course(measurement, settings, truth):
        """A second to start, and then 5 iterations of 2 s, or as many as were asked for of 3 s."""
        count, each = (settings.iterations, 3) if settings.method == "clamp-paper" else (5, 2)
        return [(1 + each * done, 0.0) for done in range(count + 1)]

    monkeypatch.setattr(timing, "_gain_against_time", course)
    rows = {name: value for name, value, *_ in timing.methods(32)}
    assert (rows["default: iterations"], rows["clamp-paper, 250 iterations: iterations"]) == (5, 250)
    assert rows["clamp-paper / default"] == pytest.approx(751 / 11)
    assert rows["clamp-paper / default, one iteration each"] == pytest.approx(1.5)


def test_the_benchmark_times_the_first_guess_and_then_each_iteration():
    recording = sample("train", size=32, looks=2)
    settings = Settings(method="clamp-paper", prior="none", iterations=3, tolerance=0)
    seconds = [row[0] for row in timing._gain_against_time(measure(recording, settings), settings, recording.truth)]
    assert len(seconds) == 4
    assert seconds == sorted(set(seconds))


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
    assert [round(float(row["Paper (dB)"]), 2) for row in rows_of(tmp_path / "whole-voxels.csv")] == [3.68]
    for name in ("maps", "ablation", "convergence", "threads"):
        assert f"({name}.png)" in page
        assert imread(tmp_path / f"{name}.png").std() > 10


def test_the_papers_kind_of_simulation_gives_back_its_whole_voxels():
    recording = sample("train", size=32, looks=40)
    voxels = whole_voxels(recording.truth, thickness=3)
    assert set((voxels > 0).sum(axis=0).ravel()) == {0, 3}
    measurement = by_forward_model(voxels, measure(recording, Settings()))
    average = reconstruct(measurement, method="speckle-average").volume
    assert average.mean() == pytest.approx(voxels.mean() + 0.001, rel=0.05)
    assert np.corrcoef(average.ravel(), voxels.ravel())[0, 1] > 0.8


def test_calibration_wins_back_what_the_faults_cost(tmp_path):
    settings = Settings(iterations=0)
    run_calibration_study(tmp_path, 48, lambda _: None, [{}, FIELD], [], settings)
    clean, field = rows_of(tmp_path / "faults.csv")
    assert (float(clean["Auto (dB)"]), clean["Found"]) == (0, "nothing")
    assert float(field["Off (dB)"]) < -3 < -0.3 < float(field["Auto (dB)"])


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


def test_the_held_out_score_ranks_methods_as_psnr_does(tmp_path):
    quick = {"probes": 2, "iterations": 3}
    rivals = [("speckle-average", {}), ("guided", {}), ("guided", {"iterations": 0}), ("guided", {"q": 1.0})]
    rivals += [("none", quick), ("tv", quick | {"strength": 3.0}), ("clamp-paper-none", {"iterations": 5})]
    run_score_study(tmp_path, 32, lambda _: None, [Experiment("nut")], rivals, redraws=1)
    (row,) = csv.DictReader((tmp_path / "score.csv").read_text("utf-8-sig").splitlines())
    assert float(row["Rank correlation"]) > 0.8
    assert float(row["Redrawn: least"]) > 0.8
    assert float(row["Loss (dB)"]) < 0.5
