"""Compiled code on an installation, and under a home, that cannot be written to."""

import os
import runpy
import sys
import tempfile

import numba
import pytest

from bayesrel.common import caches

KERNEL = """
from bayesrel.common.compiling import compiled

@compiled(fastmath={"contract"})
def ratio(a, b):
    return a / b
"""


@pytest.fixture
def locked(tmp_path, monkeypatch):
    """A kernel's file and a home. Files stand where folders would go, which stops even root."""
    (tmp_path / "kernel.py").write_text(KERNEL)
    (tmp_path / "__pycache__").touch()
    (tmp_path / "home").touch()
    (tmp_path / "temp").mkdir()
    for name in ("HOME", "USERPROFILE", "LOCALAPPDATA", "XDG_CACHE_HOME"):
        monkeypatch.setenv(name, str(tmp_path / "home"))
    monkeypatch.setenv("PYTENSOR_FLAGS", "floatX=float64")
    monkeypatch.delenv("PYTENSORRC", raising=False)
    monkeypatch.delitem(sys.modules, "pytensor", raising=False)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "temp"))
    caches.spare_folder.cache_clear()
    yield tmp_path
    caches.spare_folder.cache_clear()


def kernel(folder):
    return runpy.run_path(str(folder / "kernel.py"))["ratio"]


def test_a_kernel_is_kept_among_the_temporary_files(locked):
    assert kernel(locked)(1.0, 0.0) == float("inf")
    assert list((locked / "temp").glob("bayesrel-*/numba/*/*.nbc"))
    assert numba.config.CACHE_DIR == ""


def test_a_kernel_runs_with_nowhere_to_keep_it(locked, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(locked / "home"))
    assert kernel(locked)(1.0, 4.0) == 0.25
    assert not list(locked.rglob("*.nbc"))


@pytest.mark.skipif(sys.platform == "win32", reason="there the temporary folder is private")
def test_a_folder_that_others_can_write_to_is_passed_over(locked):
    shared = locked / "temp" / f"bayesrel-{os.getuid()}"
    shared.mkdir()
    shared.chmod(0o777)
    assert caches.spare_folder() not in (shared, None)


def test_pytensor_is_moved_only_if_it_has_no_folder(locked, monkeypatch):
    (locked / "settings").write_text("[global]\nbase_compiledir = elsewhere\n")
    for name, value in {"HOME": locked / "temp", "PYTENSORRC": locked / "settings"}.items():
        with monkeypatch.context() as patch:
            patch.setenv(name, str(value))
            patch.setenv("LOCALAPPDATA", os.environ["HOME"])
            caches.place_pytensor()
            assert os.environ["PYTENSOR_FLAGS"] == "floatX=float64"
    caches.place_pytensor()
    assert os.environ["PYTENSOR_FLAGS"].startswith("floatX=float64,base_compiledir=")
    assert str(caches.spare_folder()) in os.environ["PYTENSOR_FLAGS"]
