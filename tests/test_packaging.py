"""What a user gets: the wheel, the pinned versions and the run script. Nothing here needs a network."""

import ast
import json
import os
import shutil
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

import numpy as np
import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
DISTRIBUTIONS = {"PIL": "pillow"}  # where the name to install is not the name to import


def requirements(*extras):
    lines = PROJECT["dependencies"] + [line for extra in extras for line in PROJECT["optional-dependencies"][extra]]
    return [Requirement(line) for line in lines]


def run(*command, **options):
    return subprocess.run(list(map(str, command)), capture_output=True, text=True, timeout=300, **options)


def test_the_wheel_is_whole_and_runs_the_main_job_from_outside_the_checkout(tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    shutil.copytree(ROOT / "napari_clamp", source / "napari_clamp", ignore=shutil.ignore_patterns("__pycache__", ".*"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    wanted = {path.relative_to(source).as_posix() for path in source.glob("napari_clamp/**/*") if path.is_file()}
    built = run(sys.executable, "-c", "from setuptools import build_meta; build_meta.build_wheel('..')", cwd=source)
    assert built.returncode == 0, built.stderr
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        assert wanted - set(wheel.namelist()) == set()
        wheel.extractall(site)
    weights = {f"napari_clamp/networks/weights/{name}.safetensors" for name in ("guided", "denoiser")}
    assert wanted >= {"napari_clamp/napari.yaml", *weights}

    script = """
import sys
from importlib.metadata import distribution
entries = {entry.group: entry for entry in distribution("napari-clamp").entry_points}
assert entries["napari.manifest"].value == "napari_clamp:napari.yaml"
main = entries["console_scripts"].load()
assert main.__code__.co_filename.startswith(sys.path[0]), main.__code__.co_filename
sys.exit(main())
"""
    words = ["reconstruct", ROOT / "sample_data/train.npy", "-o", "volume.npy", "--iterations", 1, "--json"]
    environment = os.environ | {"PYTHONPATH": str(site)}
    ended = run(sys.executable, "-P", "-c", script, *words, cwd=tmp_path, env=environment)
    assert ended.returncode == 0, ended.stderr
    report = json.loads(ended.stdout)
    assert (report["settings"]["prior"], report["unit"]) == ("guided", "m")
    assert np.load(tmp_path / "volume.npy").any()


def test_every_requirement_is_pinned_to_a_public_version_that_meets_it():
    lines = [line for line in (ROOT / "constraints.txt").read_text().splitlines() if not line.startswith("#")]
    pins = {canonicalize_name(name): version for name, version in (line.split("==") for line in lines)}
    for requirement in requirements(*PROJECT["optional-dependencies"]):
        assert pins[canonicalize_name(requirement.name)] in requirement.specifier
    assert not [version for version in pins.values() if "+" in version]


def test_whatever_the_package_imports_is_declared():
    imported = set()
    for source in (ROOT / "napari_clamp").rglob("*.py"):
        for node in ast.walk(ast.parse(source.read_bytes())):
            if isinstance(node, ast.Import):
                imported |= {alias.name.partition(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and not node.level:
                imported.add(node.module.partition(".")[0])
    imported -= {"napari_clamp", *sys.stdlib_module_names}
    declared = {canonicalize_name(requirement.name) for requirement in requirements("cluster", "formats")}
    assert {name for name in imported if canonicalize_name(DISTRIBUTIONS.get(name, name)) not in declared} == set()


def test_the_citation_names_this_version():
    assert f"\nversion: {PROJECT['version']}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")


# Each logs its call. The python makes a venv of more stand-ins, and its pip fails when told to.
STAND_IN = """#!/usr/bin/env bash
echo "$(basename "$0") $*" >> "$LOG"
case "$(basename "$0") $*" in
*sys.executable*) echo "$0" ;;
*"-m venv --clear "*) rm -rf "$4" && mkdir -p "$4/bin" && for tool in $TOOLS; do cp "$0" "$4/bin/$tool"; done ;;
"${FAILING:-nothing}"*) exit 1 ;;
napari-clamp*) pwd ;;
"id -u") echo "${USER_ID:-0}" ;;
esac
"""


@pytest.mark.skipif(sys.platform == "win32", reason="./run is a bash script")
class TestRunScript:
    @pytest.fixture
    def checkout(self, tmp_path):
        (folder := tmp_path / "a checkout").mkdir()
        for name in ("run", "constraints.txt", "pyproject.toml"):
            shutil.copy(ROOT / name, folder)
        return folder

    @pytest.fixture
    def call(self, checkout, tmp_path):
        """Runs ./run from another folder, and gives how it ended and what it called."""
        (tools := tmp_path / "tools").mkdir()
        for name in ("python3", "dpkg-query", "apt-get", "sudo", "id"):
            (tools / name).write_text(STAND_IN)
            (tools / name).chmod(0o755)
        log = tmp_path / "log"

        def call(*words, script=checkout / "run", **switches):
            log.write_text("")
            in_venv = "python napari-clamp ruff mypy lint-imports npe2 mkdocs"
            environment = {"PATH": f"{tools}:{os.defpath}", "LOG": str(log), "TOOLS": in_venv, **switches}
            return run(script, *words, cwd=tmp_path, env=environment), log.read_text()

        return call

    def test_it_sets_up_once_and_runs_where_the_user_is(self, call, tmp_path):
        ended, calls = call()
        assert (ended.returncode, ended.stdout) == (0, f"{tmp_path.resolve()}\n")
        assert "pip install --constraint constraints.txt" in calls
        assert f"--editable .[{','.join(sorted(PROJECT['optional-dependencies']))}]" in calls
        assert calls.endswith("napari-clamp demo\n")
        ended, calls = call("inspect", "scan.npy")
        assert "python" not in calls
        assert calls.endswith("napari-clamp inspect scan.npy\n")

    @pytest.mark.parametrize("name", ["constraints.txt", "pyproject.toml"])
    def test_a_changed_requirement_is_installed_into_the_same_venv(self, call, checkout, name):
        call()
        (checkout / name).write_text("# changed")
        calls = call()[1]
        assert "pip install" in calls
        assert "-m venv" not in calls

    def test_an_unfinished_or_moved_set_up_is_started_afresh(self, call, checkout):
        ended, calls = call(FAILING="python -m pip install")
        assert ended.returncode == 1
        assert "napari-clamp demo" not in calls
        assert "-m venv --clear" in call()[1]
        assert "-m venv --clear" in call(script=checkout.rename(checkout.with_name("moved")) / "run")[1]

    def test_missing_libraries_are_installed_or_else_the_line_is_printed(self, call):
        assert "libxcb-cursor0" in call()[1].partition("apt-get -qq install")[2]
        ended, calls = call("test", USER_ID="1000", FAILING="sudo")
        assert "apt-get" not in calls
        assert {"libxcb-cursor0", "xvfb"} < set(ended.stderr.partition("sudo apt-get install -y")[2].split())

    @pytest.mark.parametrize(
        "check",
        ["ruff check", "ruff format", "mypy", "lint-imports", "npe2", "mkdocs build --strict", "python -m pytest"],
    )
    def test_any_check_that_fails_fails_the_tests(self, call, check):
        assert call("test")[0].returncode == 0
        assert call("test", FAILING=check)[0].returncode == 1
