import pytest

from bayesrel.plan import _preventive, _rates


@pytest.fixture
def few_paths(monkeypatch):
    """For cases that have no simulation noise, or that allow for it."""
    monkeypatch.setattr(_preventive, "_MOST_PATHS", 1000)
    monkeypatch.setattr(_rates, "_MOST_PATHS", 2000)
    monkeypatch.setattr(_rates, "_MOST_STEPS", 500)
