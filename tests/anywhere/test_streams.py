"""Whatever is printed survives a stream that is not UTF-8, as on Windows."""

import ast
import io
import re
import sys

import pytest

import bayesrel as br
from bayesrel.cli import main
from bayesrel.common.streams import without_greek
from tests.examples import log
from tests.support import ROOT

NAME = "Насос Λ"
PROSE = re.compile(r"[^|]* [a-z]{2}[^|]*$")


def stream(encoding):
    return io.TextIOWrapper(io.BytesIO(), encoding, write_through=True)


@pytest.fixture(scope="module")
def fit():
    rows = [(NAME, age, "failure") for age in (2, 5, 7, 8, 9)]
    return br.PowerLawNHPP().fit(log(*rows, (NAME, 10, "end")), seed=1)


@pytest.mark.parametrize("encoding", ["cp1252", "cp437", "ascii"])
def test_print(fit, encoding, monkeypatch):
    monkeypatch.setattr(sys, "stdout", out := stream(encoding))
    print(fit, [fit], fit.model, fit.events, fit.next_failure(), fit.forecast(1))
    text = out.buffer.getvalue().decode(encoding)
    assert text.count("Lambda(T) ~") == 3 and ascii(NAME)[1:-1] in text


def test_a_fit_can_be_written_to_a_file_while_the_console_is_utf8(fit, monkeypatch):
    monkeypatch.setattr(sys, "stdout", stream("utf-8"))
    print(fit, file=(out := stream("cp1252")))
    table = [line for line in out.buffer.getvalue().splitlines() if line.endswith(b"default")]
    assert b"Lambda(T)" in table[0] and len(table[0]) == len(table[1])
    assert "Λ(T)" in repr(fit) and NAME in str(fit.next_failure())


def test_the_command_line(tmp_path, monkeypatch):
    rows = [f"{NAME},{age},failure" for age in (2, 5, 5, 8, 9)] + [f"{NAME},10,end"]
    (tmp_path / "log.csv").write_text("\n".join(["system,time,event", *rows]), "utf-8")
    monkeypatch.setattr(sys, "stdout", out := stream("cp1252"))
    monkeypatch.setattr(sys, "stderr", said := stream("cp1252"))
    assert main(["fit", str(tmp_path / "log.csv"), "--system", NAME]) == 1
    assert main(["fit", str(tmp_path / "log.csv"), "--model", "PowerLawNHPP", "--seed", "1"]) == 0
    assert all(ascii(NAME)[1:-1].encode() in each.buffer.getvalue() for each in (out, said))


def test_no_message_has_a_sign_that_cp1252_lacks():
    # Users print warnings and errors themselves. Plots and pages may have any sign.
    found = []
    for path in (ROOT / "bayesrel").rglob("*.py"):
        if path.parent.name not in ("plots", "report"):
            nodes = list(ast.walk(ast.parse(path.read_text("utf-8"))))
            docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
            texts = (x.value for x in nodes if isinstance(x, ast.Constant) and x not in docstrings)
            prose = (x for x in texts if isinstance(x, str) and PROSE.match(x))
            found += [(path.name, without_greek(text)) for text in prose]
    assert len(found) > 1000
    assert [x for x in found if x[1].encode("cp1252", "ignore").decode("cp1252") != x[1]] == []
