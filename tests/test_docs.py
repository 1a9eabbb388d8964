"""The manual's examples and the notebooks run, and the list of public names is exact."""

import re
import warnings

import matplotlib.pyplot as plt
import nbclient
import nbformat
import pytest

import bayesrel as br
from tests import public
from tests.support import ROOT

PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__"}
    with warnings.catch_warnings(action="ignore", category=br.BayesrelWarning):
        for block in blocks(page, "python"):
            exec(compile(block, page.name, "exec"), names)
    plt.close("all")
    if page.name == "guide.md":
        check_what_the_guide_concludes(**names)


def check_what_the_guide_concludes(ageing, decision, kits, parts, **_):
    assert 0.85 < br.diagnostics.findings(ageing).probability_of_deterioration < 0.95
    assert decision.choice == "service" and decision.setting < 300
    assert kits.interval(0.95).loc["intensity_ratio_kit", "upper"] < 1
    modes = parts.forecast(365, cost_failure={"seal": 300, "bearing": 1500}).by_mode()
    assert (modes["mean"].idxmax(), modes["cost"].idxmax()) == ("seal", "bearing")


def test_the_readme_shows_real_output(capsys):
    exec(blocks(PAGES[0], "python")[0], {})
    plt.close("all")
    printed, shown = capsys.readouterr().out, blocks(PAGES[0], "text")[0]
    number = r"\d+(?:\.\d+)?"
    assert re.sub(number, "", printed).split() == re.sub(number, "", shown).split()
    # Another platform's arithmetic may take the chains elsewhere, within Monte Carlo error.
    found, expected = ([float(x) for x in re.findall(number, text)] for text in (printed, shown))
    assert found == pytest.approx(expected, rel=0.05, abs=0.02)


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http|#)([^)#\s]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_list_of_public_names_is_exact():
    assert public.listed() == public.defined(), "edit docs/api.md"


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda p: p.stem)
def test_notebooks_run(path, tmp_path, monkeypatch):
    notebook = nbformat.read(path, as_version=4)
    code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert all(cell.execution_count for cell in code), "store its outputs: `make notebooks`"
    monkeypatch.delenv("MPLBACKEND")
    nbclient.execute(notebook, cwd=str(tmp_path), timeout=600)
    assert any("image/png" in output.get("data", {}) for cell in code for output in cell.outputs)
