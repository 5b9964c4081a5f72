import csv
from pathlib import Path

import numpy as np
import pytest

import napari_clamp as clamp

QUICK = ("--prior", "none", "--probes", 1, "--iterations", 2)


def rows_of(path):
    return list(csv.DictReader(Path(path).read_text("utf-8-sig").splitlines()))


def test_every_command_reports_the_same_score(cli, scan):
    flags = ("--method", "speckle-average", "--hold-out", 1)
    score = cli("reconstruct", scan, "-o", "one.clamp", *flags, "--json").json["held_out_score"]
    assert 0 < score == clamp.load_result("one.clamp").held_out_score
    assert f"held-out score {score:.4f}" in cli("reconstruct", "one.clamp", "-o", "again.npy").out
    for status in ("done", "skipped"):
        cli("batch", scan, "-o", "batch", *flags)
        (row,) = rows_of("batch/summary.csv")
        assert (row["status"], float(row["held_out_score"])) == (status, pytest.approx(score, rel=1e-4))
    methods = ("--methods", "speckle-average", "clamp-paper-none", "--iterations", 2)
    average, paper = cli("compare", scan, "-o", "compared", *methods, "--hold-out", 1, "--json").json["runs"]
    assert average["held_out_score"] == score != paper["metrics"]["held_out_score"] > 0
    assert float(rows_of("compared/metrics.csv")[0]["Held-out score"]) == pytest.approx(score, rel=1e-4)
    assert cli("reconstruct", scan, "-o", "all.npy", *flags[:2], "--json").json["held_out_score"] is None


def test_auto_tune_reconstructs_from_every_look_with_the_best_value(cli, scan):
    report = cli("reconstruct", scan, "-o", "tuned.npy", *QUICK, "--sigma2", 1e-6, "--auto-tune", "--json").json
    best, trials = report["auto_tune"]["best"], report["auto_tune"]["trials"]
    assert best["held_out_score"] == pytest.approx(max(trial["held_out_score"] for trial in trials), abs=1e-4)
    assert trials[0]["sigma2"] == 1e-6 != best["sigma2"]
    chosen = (*QUICK, "--sigma2", best["sigma2"])
    held = cli("reconstruct", scan, "-o", "held.npy", *chosen, "--hold-out", report["auto_tune"]["hold_out"], "--json")
    assert held.json["held_out_score"] == best["held_out_score"]
    cli("reconstruct", scan, "-o", "plain.npy", *chosen)
    np.testing.assert_array_equal(np.load("tuned.npy"), np.load("plain.npy"))
    table = cli("reconstruct", scan, "-o", "tuned.npy", *QUICK, "--iterations", 0, "--auto-tune").out
    assert table.split()[:3] == ["sigma2", "held-out", "score"] and "start, best" in table


@pytest.mark.parametrize(
    ("words", "cause"),
    [(["--hold-out", 3], "Try --hold-out 1"), (["--auto-tune", "--method", "speckle-average"], "nothing to tune")],
)
def test_what_cannot_be_scored_or_tuned_is_refused(cli, scan, words, cause):
    assert cli("reconstruct", scan, "-o", "out.npy", *words).refused(cause)
