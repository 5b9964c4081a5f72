import os
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")

if "PYTEST_XDIST_WORKER" in os.environ:
    # Two workers whose threads spin while they wait would starve each other.
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    os.environ.setdefault("MKL_NUM_THREADS", "1")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """One worker takes every test with a window, as windows vie for the focus. Others go by file, for its fixtures."""
    for item in items:
        item.add_marker(pytest.mark.xdist_group("viewer" if "display" in item.fixturenames else item.path.stem))


@pytest.fixture(scope="session")
def lab():
    from tests import lab

    return SimpleNamespace(record=lab.record, lensless=lab.lensless, measure=lab.measured, image=lab.image)


@pytest.fixture(scope="session")
def shared_data():
    """Public meshes, holograms and lab files, which are kept beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the public test data is not beside this checkout, in ../shared/data")
    return folder
