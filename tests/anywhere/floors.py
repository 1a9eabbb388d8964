"""Print each dependency at the lowest version that is declared, for `make test-lowest`."""

import re
import tomllib
from pathlib import Path


def floors():
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text("utf-8"))
    found = (re.match(r"([\w-]+)>=([\d.]+)", each) for each in project["project"]["dependencies"])
    return dict(each.groups() for each in found)


if __name__ == "__main__":
    print("\n".join(f"{name}=={version}" for name, version in floors().items()))
