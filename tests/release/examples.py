"""The Python examples of a release's README and manual, and what each line of them returned."""

import ast
import contextlib
import numbers
import re
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
import xarray as xr

from tests.release.records import RELEASES

KINDS = (pd.DataFrame, pd.Series, xr.DataArray, plt.Axes, str, numbers.Real, tuple, list)


def kind(value):
    if value is None:
        return None
    return next((each.__name__ for each in KINDS if isinstance(value, each)), "object")


def run(path):
    """The kinds of value that each line shows or prints, the files written, and the output."""
    shown, printed = {}, []

    def show(*values):
        printed.append(" ".join(map(str, values)))
        return values

    names = {"__name__": "__main__", "print": show}
    statements = ast.parse(path.read_text("utf-8")).body
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        try:
            for each in statements:
                if not isinstance(each, ast.Expr):
                    exec(compile(ast.Module([each], []), path, "exec"), names)
                    continue
                value = eval(compile(ast.Expression(each.value), path, "eval"), names)
                values = value if isinstance(value, tuple) else [value]
                if value is not None:
                    shown[f"line {each.lineno}"] = [kind(one) for one in values]
        finally:
            plt.close("all")
        files = {each.name: each.stat().st_size > 0 for each in Path(folder).iterdir()}
    return {"shown": shown, "files": files}, "\n".join(printed)


def current(root):
    """The examples of each page as it is now."""
    for page in (root / "README.md", *sorted(root.glob("docs/*.md"))):
        if blocks := re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.M | re.S):
            yield page.stem, "\n".join(blocks)


def record(root, folder):
    """The pages whose examples no earlier record holds."""
    folder.mkdir()
    earlier = {path.read_text("utf-8") for each in RELEASES for path in each.glob("examples/*.txt")}
    found = {}
    for page, text in current(root):
        if text not in earlier:
            path = folder / f"{page}.txt"
            path.write_text(text, "utf-8")
            found[page], _ = run(path)
    return found
