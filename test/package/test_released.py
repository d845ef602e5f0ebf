"""The record of the last release, which lies outside the project."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
CHECK = ROOT.parent / "shared" / "released" / "check.py"


@pytest.mark.skipif(not CHECK.exists(), reason="there is no ../shared/released/check.py")
@pytest.mark.skipif(
    sys.version_info[:2] != (3, 11), reason="the record holds Python 3.11's own signature of Enum"
)
def test_every_released_name_and_stored_dive_still_works():
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    done = subprocess.run(
        [sys.executable, CHECK], cwd=ROOT, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
