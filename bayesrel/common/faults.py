"""Errors for a file that a library could not read, which may be the fault of either."""

from importlib import metadata

from bayesrel.errors import DataError


def versions(*libraries: str) -> str:
    """Installed libraries, as "xarray 2026.1.0, h5py 3.16.0"."""
    found = []
    for name in libraries:
        try:
            found.append(f"{name} {metadata.version(name)}")
        except metadata.PackageNotFoundError:
            found.append(name)
    return ", ".join(found)


def reason(error: BaseException) -> str:
    """A library's own words. They may quote the file, so they are kept short and printable."""
    return f"{type(error).__name__}: {repr(str(error)[:160])[1:-1]}"


def unreadable(what: str, kind: str, library: str, error: BaseException) -> DataError:
    return DataError(
        f"The {what} could not be read as {kind} by {versions(library)} ({reason(error)}). If "
        f"the program that wrote it still opens it, upgrade {library}, or save it there as CSV."
    )
