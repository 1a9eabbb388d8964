"""Where the tests find their data."""

from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
EXTERNAL = ROOT.parent / "shared" / "data" / "external"


def external(name):
    """Path of a published data set that may not be shipped; skips the test where it is absent."""
    path = EXTERNAL / f"{name}.csv"
    if not path.exists():
        pytest.skip(f"{name} is not shipped and ../shared/data/external is absent")
    return path
