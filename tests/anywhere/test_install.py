"""The wheel does the main job where nothing can be written, and prints to cp1252."""

import os
import subprocess
import sys
import zipfile

import pytest

from tests.support import ROOT

JOB = """
import sys
from pathlib import Path
import bayesrel as br
from bayesrel.cli import main

assert Path(br.__file__).is_relative_to(sys.argv[1])
files = ["--report", "report.html", "--save", "fit.nc"]
assert main(["fit", "valve_seats", "--model", "GeneralRenewal", "--seed", "1", *files]) == 0
print(fit := br.load("fit.nc"))
assert "log_likelihood" in fit.to_arviz(draws=5) and "pymc" not in sys.modules
import pytensor
"""


def test_a_wheel_that_is_read_only_under_a_home_that_is_too(tmp_path):
    site, temp = tmp_path / "site", tmp_path / "temp"
    builder = pytest.importorskip("hatchling.builders.wheel").WheelBuilder(str(ROOT))
    (wheel,) = builder.build(directory=str(tmp_path), versions=["standard"])
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(site)
    # Files stand where folders would go, which stops even root.
    for path in [*(x.parent / "__pycache__" for x in site.rglob("*.py")), tmp_path / "home"]:
        path.touch()
    temp.mkdir()
    own = ("NUMBA_", "PYTENSOR", "XDG_", "MPLCONFIG")
    settings = {name: value for name, value in os.environ.items() if not name.startswith(own)}
    settings |= dict.fromkeys(("HOME", "USERPROFILE", "LOCALAPPDATA"), str(tmp_path / "home"))
    settings |= {"TMPDIR": str(temp), "PYTHONPATH": str(site), "PYTHONIOENCODING": "cp1252"}
    done = subprocess.run(
        [sys.executable, "-c", JOB, site], cwd=tmp_path, env=settings, capture_output=True
    )
    assert done.returncode == 0, done.stderr.decode("cp1252")
    assert b"hazard level" in done.stdout and b"<img" in (tmp_path / "report.html").read_bytes()
    assert list(temp.glob("bayesrel-*/numba/*/*.nbc"))
