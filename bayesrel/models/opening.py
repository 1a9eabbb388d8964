"""Opening a saved file, and telling damage to it from a fault of the libraries that read it."""

from __future__ import annotations

import io
import os
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, BinaryIO

import numpy as np
import xarray as xr

from bayesrel._version import __version__
from bayesrel.common.faults import reason, versions
from bayesrel.common.text import plain
from bayesrel.errors import DataError
from bayesrel.results.writing import FORMAT

_HDF5 = b"\x89HDF\r\n\x1a\n"
_LIBRARIES = ("xarray", "h5netcdf", "h5py")


def read(path: str | os.PathLike[str], name: str) -> xr.DataTree:
    """The whole file, once it has proved to be a saved result of a known format."""
    import h5py

    foreign = DataError(
        f"{name} is not a result saved by bayesrel. br.load reads what fit.save wrote; "
        "use br.read_events for a log, and arviz.from_netcdf for other draws."
    )
    with open(os.path.expanduser(path), "rb") as file:
        head = file.read(len(_HDF5))
        if not _HDF5.startswith(head):
            raise foreign
        try:
            # The attributes come first, so that a large foreign file is not read at all.
            with h5py.File(file, "r") as raw:
                version, writer = (
                    raw.attrs.get(f"bayesrel_{key}") for key in ("format", "version")
                )
            version = version if version is None else int(np.ravel(version)[0])
            if version is not None and version <= FORMAT:
                _check_record(tree := _tree(file))
                return tree
        except MemoryError:
            raise
        except Exception as error:  # HDF5 reports damage with errors of many types
            raise _explained(file, name, error) from error
    if version is None:
        raise foreign
    raise DataError(
        f"{name} has format {version}, written by bayesrel {plain(writer)}. This is bayesrel "
        f"{__version__}, which reads up to format {FORMAT}. Upgrade bayesrel to open it."
    )


@contextmanager
def understood(name: str) -> Iterator[None]:
    """A block that makes sense of contents which have passed their checksums."""
    try:
        yield
    except (KeyError, TypeError, ValueError, AttributeError, IndexError) as error:
        raise _not_understood(name, error) from error


def _tree(file: BinaryIO) -> xr.DataTree:
    file.seek(0)
    return xr.load_datatree(file, engine="h5netcdf", decode_timedelta=False)


def _check_record(root: Any) -> None:
    text, checksum = (root.attrs[f"bayesrel_record{end}"] for end in ("", "_crc32"))
    if zlib.crc32(text if isinstance(text, bytes) else text.encode()) != checksum:
        raise ValueError("its record fails its checksum")


def _read_through(file: BinaryIO) -> None:
    """Read every array with HDF5 alone, which checks its checksum."""
    import h5py

    def visit(_: str, item: Any) -> None:
        dict(item.attrs)
        if isinstance(item, h5py.Dataset):
            item[()]

    with h5py.File(file, "r") as raw:
        _check_record(raw)
        raw.visititems(visit)


def _try_libraries() -> None:
    """Read a file that is known to be whole."""
    import h5netcdf

    with h5netcdf.File(sample := io.BytesIO(), "w") as file:
        file.attrs.update(bayesrel_record="{}", bayesrel_record_crc32=zlib.crc32(b"{}"))
        group = file.create_group("posterior")
        group.dimensions["draw"] = 2
        group.create_variable("x", ("draw",), data=[1.0, 2.0], fletcher32=True, compression="gzip")
    _read_through(sample)
    _check_record(_tree(sample))


def _explained(file: BinaryIO, name: str, error: Exception) -> Exception:
    """A file is called damaged only where sound libraries find it so."""
    try:
        _try_libraries()
    except Exception as fault:
        return RuntimeError(
            f"{versions(*_LIBRARIES)} cannot read any saved result ({reason(fault)}). The fault is "
            f"not in {name}. Run: python -m pip install --upgrade {' '.join(_LIBRARIES)}"
        )
    try:
        _read_through(file)
    except Exception as damage:
        return DataError(
            f"{name} is cut short or damaged ({reason(damage)}). Copy or save it again."
        )
    return _not_understood(name, error)


def _not_understood(name: str, error: Exception) -> DataError:
    return DataError(
        f"{name} passes its checksums, but could not be opened ({reason(error)}). Keep it. Unless "
        f"another program has changed it, the fault lies with bayesrel {__version__} or with "
        f"{versions(*_LIBRARIES, 'pandas', 'numpy')}: upgrade them."
    )
