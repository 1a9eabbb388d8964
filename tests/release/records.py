"""Where the records of the releases are kept: one folder for each version."""

import json
from pathlib import Path

HERE = Path(__file__).parent
RELEASES = sorted(path.parent for path in HERE.glob("*/api.json"))
FIRST = HERE / "0.1.0"


def read(path):
    return json.loads(path.read_text("utf-8"))


def write(path, record):
    """Two levels of keys, then one line for each entry, so that a diff stays readable."""

    def text(value, depth):
        if depth == 2 or not isinstance(value, dict) or not value:
            return json.dumps(value, ensure_ascii=False)
        pad = " " * depth
        lines = (f"{pad} {json.dumps(key)}: {text(each, depth + 1)}" for key, each in value.items())
        return "{\n" + ",\n".join(lines) + f"\n{pad}}}"

    path.write_text(text(record, 0) + "\n", "utf-8")


def cases(file):
    """(folder, name, entry) for each entry of that record, in every release."""
    return [(folder, *item) for folder in RELEASES for item in read(folder / file).items()]


def merged(file):
    """(first folder, name, every release's entry), so that what several hold is run only once."""
    found = {}
    for folder, name, entry in cases(file):
        found.setdefault(name, (folder, name, {}))[2][folder.name] = entry
    return list(found.values())


def ids(found):
    return [f"{folder.name}-{name}" for folder, name, _ in found]
