"""What is imported is declared, and a library's fault is not blamed on the user's file."""

import ast
import io
import sys
from importlib import metadata

import h5py
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import python_calamine
import xarray as xr

import bayesrel as br
from bayesrel.logs.frames import _bytes
from tests.anywhere.floors import floors
from tests.support import ROOT

SAVED = ROOT / "tests/inference/format1/ml.nc"
FRAME = pd.DataFrame({"system": "A", "time": [1, 2], "event": ["failure", "end"]})


def broken(*_, **__):
    raise TypeError("unexpected keyword")


def test_whatever_is_imported_has_a_floor():
    imported = set()
    for path in (ROOT / "bayesrel").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                names = [node.module] if hasattr(node, "module") else [x.name for x in node.names]
                imported |= {name.partition(".")[0] for name in names}
    outside = {name.replace("_", "-") for name in imported - sys.stdlib_module_names}
    # ArviZ itself is for the user, and bayesrel imports only its statistics.
    assert outside ^ set(floors()) == {"bayesrel", "arviz"}


@pytest.mark.parametrize("function", [(xr, "load_datatree"), (h5py.Dataset, "__getitem__")])
def test_a_library_that_reads_no_file_is_named(function, monkeypatch):
    monkeypatch.setattr(*function, broken)
    with pytest.raises(RuntimeError, match=f"xarray {metadata.version('xarray')}.*not in") as error:
        br.load(SAVED)
    assert "damaged" not in str(error.value)


def test_a_whole_file_that_a_library_trips_over_is_not_called_damaged(monkeypatch):
    load = xr.load_datatree

    def fussy(file, **options):
        return (broken if hasattr(file, "name") else load)(file, **options)

    for target in ((xr, "load_datatree", fussy), (br.Events, "_from_dataset", broken)):
        with monkeypatch.context() as patch:
            patch.setattr(*target)
            with pytest.raises(br.DataError, match=r"passes its checksums.*unexpected keyword"):
                br.load(SAVED)


def test_the_readers_of_logs_name_their_library(monkeypatch):
    def no_codec(*_, **__):
        raise pa.ArrowNotImplementedError("Support for codec 'snappy' not built")

    FRAME.to_parquet(parquet := io.BytesIO())
    FRAME.to_excel(book := io.BytesIO(), index=False)
    monkeypatch.setattr(pq, "ParquetFile", no_codec)
    monkeypatch.setattr(python_calamine, "CalamineWorkbook", None)
    for file, text in ((parquet, r"pyarrow \d.*snappy"), (book, r"python-calamine \d.*Attribute")):
        with pytest.raises(br.DataError, match=text) as error:
            br.read_events(io.BytesIO(file.getvalue()))
        assert "damaged" not in str(error.value)


def test_the_size_of_arrows_views():
    texts = pa.array(["left out", "a" * 40, None, "é"], pa.string_view())
    assert _bytes(texts[1:]) == 42 and _bytes(texts[:0]) >= 0
