"""Records the installed bayesrel as a release, in tests/release/<version>.

Run `python -m tests.release.record` at the commit to be released, and commit the new folder. The
tests pick it up. A record is never written again: where a wrong result is corrected, edit that one
value, and say why in the commit.

First give new classes an object in `api.specimens`, new flags a line in `lines`, and new kinds of
model a fit in `fits`. Recording stops if a class has no object, if a flag has no line that depends
on it, or if a file does not open as it was saved.
"""

import shutil
import tempfile
import warnings
from pathlib import Path

import matplotlib

import bayesrel as br
from tests.release import api, commands, examples, lines, saved
from tests.release.records import HERE, write


def main():
    root, target = Path(br.__file__).parents[1], HERE / br.__version__
    if target.exists():
        raise SystemExit(f"{br.__version__} is already recorded. Raise the version first.")
    matplotlib.use("Agg")
    warnings.simplefilter("ignore", br.BayesrelWarning)
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary, "record")
        folder.mkdir()
        lines.write_logs(folder / "logs")
        write(folder / "api.json", api.record())
        write(folder / "dicts.json", commands.record_dicts(folder / "logs"))
        write(folder / "commands.json", commands.record(root, folder / "logs"))
        write(folder / "examples.json", examples.record(root, folder / "examples"))
        write(folder / "saved.json", saved.record(folder / "saved"))
        shutil.copytree(folder, target)
    print(f"Recorded the bayesrel of {root} in {target}")


if __name__ == "__main__":
    main()
