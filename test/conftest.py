from pathlib import Path

import pytest

SHARED_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


@pytest.fixture(scope="session")
def shared_data():
    """The folder of outside recordings, which are not part of the project."""
    if not SHARED_DATA.is_dir():
        pytest.skip(f"the outside recordings are not at {SHARED_DATA}")
    return SHARED_DATA
