import json
import os
import subprocess
import sys
from typing import NamedTuple

import numpy as np
import pytest

from napari_clamp.cli import main
from napari_clamp.simulation import sample


class Ended(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out, parse_constant=lambda word: pytest.fail(f"{word} is not JSON"))

    def refused(self, *words):
        """The one message of a bad input."""
        assert (self.status, self.out) == (2, ""), self.err
        assert "Traceback" not in self.err
        message = self.err[self.err.index("Error: ") :]
        assert all(str(word) in message for word in words), message
        return True


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="session")
def train():
    return sample("train", size=32, frames=8, looks=3, light="bright")


@pytest.fixture
def scan(train, tmp_path):
    np.save(path := tmp_path / "scan.npy", train.frames)
    return path


@pytest.fixture
def cli(capsys):
    """Runs a command in this process."""

    def run(*words):
        return Ended(main(list(map(str, words))), *capsys.readouterr())

    return run


@pytest.fixture
def process():
    """Runs a command as a process of its own, after some lines of Python."""

    def run(*words, before="", **environment):
        program = f"{before}\nimport runpy; runpy.run_module('napari_clamp', run_name='__main__')"
        command = [sys.executable, "-c", program, *map(str, words)]
        ended = subprocess.run(command, capture_output=True, env=os.environ | environment, timeout=300)
        return Ended(ended.returncode, ended.stdout.decode(), ended.stderr.decode())

    return run
