import os
import tempfile
from pathlib import Path

import pytest

from savor_ros.onboard.tuning import tune_process

tune_process()  # before NumPy is imported, or its threads would spin against the other workers

SHARED_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


def pytest_configure(config):
    """Give this run an empty cache of dives. The workers of xdist inherit its name."""
    if not hasattr(config, "workerinput"):
        cache = tempfile.TemporaryDirectory(prefix="savor-test-dives-")
        config.add_cleanup(cache.cleanup)
        os.environ["SAVOR_DIVES"] = cache.name


@pytest.fixture(scope="session", autouse=True)
def shared_tiles():
    from support.tiles import share_tiles  # it imports NumPy

    with pytest.MonkeyPatch.context() as monkeypatch:
        share_tiles(monkeypatch, Path(os.environ["SAVOR_DIVES"], "tiles"))
        yield


@pytest.fixture(scope="session")
def shared_data():
    """The folder of outside recordings, which are not part of the project."""
    if not SHARED_DATA.is_dir():
        pytest.skip(f"the outside recordings are not at {SHARED_DATA}")
    return SHARED_DATA
