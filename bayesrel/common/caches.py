"""Where compiled code is kept when neither the installation nor the home can be written to."""

import atexit
import os
import shlex
import shutil
import stat
import sys
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path


def _own(folder: Path) -> bool:
    """Whether no other user can have put code in `folder`."""
    found = folder.lstat()
    if sys.platform == "win32":  # its temporary folder is the user's own
        return stat.S_ISDIR(found.st_mode)
    return stat.S_ISDIR(found.st_mode) and found.st_uid == os.getuid() and not found.st_mode & 0o077


@cache
def spare_folder() -> Path | None:
    """A private folder among the temporary files, the same from run to run where that is safe."""
    with suppress(OSError):
        user = "cache" if sys.platform == "win32" else os.getuid()
        folder = Path(tempfile.gettempdir(), f"bayesrel-{user}")
        folder.mkdir(mode=0o700, exist_ok=True)
        if _own(folder):
            return folder
    with suppress(OSError):
        folder = Path(tempfile.mkdtemp(prefix="bayesrel-"))
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
        return folder
    return None


def _writable(folder: str) -> bool:
    while not os.path.exists(folder) and folder != os.path.dirname(folder):
        folder = os.path.dirname(folder)
    return os.path.isdir(folder) and os.access(folder, os.W_OK | os.X_OK)


def place_pytensor() -> None:
    """Send PyTensor to the spare folder, if it would fail on import for want of its usual one."""
    flags = os.environ.get("PYTENSOR_FLAGS", "")
    if "pytensor" in sys.modules or "base_compiledir" in flags:
        return
    local = os.environ.get("LOCALAPPDATA") if sys.platform == "win32" else None
    if _writable(os.path.join(local, "PyTensor") if local else os.path.expanduser("~/.pytensor")):
        return
    for settings in os.environ.get("PYTENSORRC", "~/.pytensorrc").split(os.pathsep):
        with suppress(OSError):
            if b"base_compiledir" in Path(os.path.expanduser(settings)).read_bytes():
                return
    if folder := spare_folder():
        where = shlex.quote(str(folder / "pytensor"))
        os.environ["PYTENSOR_FLAGS"] = f"{flags},base_compiledir={where}".lstrip(",")
