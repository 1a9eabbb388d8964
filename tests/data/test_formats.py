"""Every format gives the same events, and keeps to the limits."""

import bz2
import datetime as dt
import gzip
import io
import json
import lzma
import zipfile

import openpyxl
import pandas as pd
import pyarrow as pa
import pytest

from bayesrel.data import Events
from bayesrel.logs import table
from tests.data.helpers import (
    LOGS,
    YEAR_2023,
    ages,
    heard,
    quiet,
    refused,
    rewritten,
    rows,
    workbook,
)

CSV = """system,time,event,cost
007,2023-03-14,failure,1250.4
007,2023-05-01 12:00,pm,95
Süd,2023-06-30,failure,-20.5
"""
FRAME = pd.read_csv(io.StringIO(CSV), dtype={"system": str})
FRAME["time"] = pd.to_datetime(FRAME["time"], format="ISO8601")
RECORDS = json.loads(FRAME.to_json(orient="records", date_format="iso"))
HEADER = ["system", "time", "event"]
SAP = YEAR_2023 | {"system": "Equipment", "time": "Malf.start", "clock": "Time", "event": "Typ"}
SAP["codes"] = {"failure": ["M2"], "pm": ["M1"]}


def zipped(**files):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name.replace("_", "."), content)
    return file.getvalue()


def written(write, **options):
    write(file := io.BytesIO(), **options)
    return file.getvalue()


def xml_spreadsheet():
    def cell(value):
        kind = {str: "String", float: "Number"}.get(type(value), "DateTime")
        text = value.isoformat() if kind == "DateTime" else value
        return f'<Cell><Data ss:Type="{kind}">{text}</Data></Cell>'

    body = [list(FRAME), *FRAME.astype(object).to_numpy().tolist()]
    space = "urn:schemas-microsoft-com:office:spreadsheet"
    return (
        f'<?xml version="1.0"?>\n<Workbook xmlns="{space}" xmlns:ss="{space}">'
        '<Worksheet ss:Name="Log"><Table>'
        + "".join(f"<Row>{''.join(map(cell, row))}</Row>" for row in body)
        + "</Table></Worksheet></Workbook>"
    )


FILES = {
    **{kind: (LOGS / "formats" / f"log.{kind}").read_bytes() for kind in ("xls", "xlsb", "ods")},
    "xlsx": written(FRAME.to_excel, index=False),
    "xml": xml_spreadsheet(),
    "html": FRAME.to_html(index=False),
    "html in cp1252": f'<meta charset="windows-1252">{FRAME.to_html(index=False)}'.encode("cp1252"),
    "parquet": written(FRAME.to_parquet),
    "feather": written(FRAME.to_feather),
    "gzip": gzip.compress(CSV.encode()),
    "bzip2": bz2.compress(CSV.encode()),
    "xz": lzma.compress(CSV.encode()),
    "zip": zipped(log_csv=CSV),
    "zip with notes": zipped(README_txt="Made up.\nNo warranty.", log_csv=CSV, terms_pdf="%PDF"),
    "zipped workbook": zipped(log_xlsx=written(FRAME.to_excel, index=False)),
    **{
        f"json {orient}": FRAME.to_json(orient=orient, date_format="iso").encode()
        for orient in ("records", "columns", "split")
    },
    "json table": FRAME.to_json(orient="table", index=False).encode(),
    "json lines": FRAME.to_json(orient="records", lines=True, date_format="iso"),
    "json lists": json.dumps({key: [row[key] for row in RECORDS] for key in FRAME}).encode(),
    "json wrapped": json.dumps({"count": 3, "d": {"results": RECORDS}}).encode(),
    "geojson": json.dumps(
        {"features": [{"type": "Feature", "properties": r, "geometry": None} for r in RECORDS]}
    ).encode(),
}


@pytest.mark.parametrize("kind", FILES)
def test_every_format_reads_as_the_csv_does(kind):
    assert quiet(FILES[kind], **YEAR_2023) == quiet(CSV, **YEAR_2023)


@pytest.mark.parametrize("kind", FILES)
def test_the_limit_on_rows_holds_for_every_format(kind, monkeypatch):
    monkeypatch.setattr(table, "MAX_ROWS", 2)
    assert "more than 2 rows" in refused(FILES[kind], **YEAR_2023)


@pytest.mark.parametrize("kind", [kind for kind in FILES if "html" not in kind])
def test_a_file_that_is_cut_short_is_refused(kind):
    data = FILES[kind]
    assert refused(data[: len(data) // 3 + 3], **YEAR_2023)


def test_arrow_and_polars_frames():
    expected = quiet(CSV, **YEAR_2023)
    arrow = pa.Table.from_pandas(FRAME)
    assert Events.from_frame(arrow, **YEAR_2023) == expected
    viewed = arrow.set_column(0, "system", pa.array(list(FRAME["system"]), pa.string_view()))
    assert quiet(viewed.to_reader(), **YEAR_2023) == expected
    assert "not one column" in refused(arrow["cost"])
    polars = pytest.importorskip("polars")
    frame = polars.from_arrow(arrow).with_columns(polars.col("event").cast(polars.Categorical))
    assert quiet(frame, **YEAR_2023) == quiet(frame.lazy(), **YEAR_2023) == expected


def test_json_dates_in_milliseconds_are_not_ages():
    log = json.dumps([{"time": 1678752000000}]).encode()
    assert 'date_format="unix"' in refused(log, end="last")
    assert ages(quiet(log, date_format="unix", **YEAR_2023)) == [72]


@pytest.mark.parametrize(
    ("data", "name"),
    [
        (b"%PDF-1.7", "PDF"),
        (b"SQLite format 3\0", "SQLite"),
        (b"7z\xbc\xaf'\x1c", "7z"),
        (b"$FL2@(#) SPSS", "SPSS"),
        (gzip.compress(b"X\n\0\0\0\x03", mtime=0), "R data"),
        (zipped(**{"word/document_xml": "<w/>"}), "Word"),
        (b"\xd0\xcf\x11\xe0" + "EncryptedPackage\0".encode("utf-16-le"), "password"),
        (b'<?xml version="1.0"?><orders/>', "XML"),
    ],
)
def test_a_format_that_is_not_read_is_named(data, name):
    assert name in refused(data)


def test_small_files_that_would_fill_the_memory_are_refused(monkeypatch):
    big = b"1\n" * 6_000_000
    for data in gzip.compress(big, 1), zipped(log_csv=big), zipped(log_gz=gzip.compress(big, 1)):
        assert "would expand" in refused(data)
    book = workbook(Log=[HEADER, ["A", 1, "end"]])
    far = rewritten(rewritten(book, b'r="C2"', b'r="XFD1048576"'), b'r="2"', b'r="1048576"')
    repeated = b'<table:table-row table:number-rows-repeated="900000"><table:table-cell '
    repeated += b'table:number-columns-repeated="900" office:value-type="float" office:value="1"/>'
    sheet = rewritten(
        FILES["ods"], b"</table:table>", repeated + b"</table:table-row></table:table>"
    )
    assert "expands past" in refused(far) and "expands past" in refused(sheet)

    monkeypatch.setattr(table, "MAX_BYTES", 100_000)
    notes = pd.DataFrame({"time": range(100), "note": "x" * 5000})
    assert "expand" in refused(written(notes.to_parquet))
    shared = (LOGS / "formats" / "long_notes.xls").read_bytes()
    assert "expands past" in refused(shared)
    # It has 50 notes of 9,000 letters, 50 of 5,000 and two headers of 4.
    monkeypatch.setattr(table, "MAX_BYTES", 700_007)
    assert "expands past" in refused(shared)
    monkeypatch.setattr(table, "MAX_BYTES", 700_008)
    assert quiet(shared, system=False, event=False, end="last").n_failures == 100
    monkeypatch.setattr(table, "MAX_BYTES", 100_000)
    assert "expand" in refused(written(notes.to_excel, engine="openpyxl"))


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("merged_ids.xlsx", [("P1", 100), ("P1", 300), ("P2", 50), ("P2", 300)]),
        ("strict.xlsx", [("P1", 100), ("P1", 300)]),
        ("styled_far_column.xlsx", [("P1", 1), ("P1", 5)]),
        ("wrapped_header.csv", [("P1", 100), ("P1", 300)]),
        ("wide_990.csv", [("P1", 1)]),
    ],
)
def test_files_read_as_a_person_sees_them(name, expected):
    assert [row[:2] for row in rows(quiet(name))] == expected


def test_merged_cells_fill_their_rows_but_a_cost_counts_once():
    page = """<table><tr><th>system<th>time<th>event<th>cost
    <tr><td rowspan=2>P1<td>5<td>failure<td>3<tr><td>9<td>end<td></table>"""
    assert rows(quiet(page)) == [("P1", 5, "failure"), ("P1", 9, "end")]
    book = openpyxl.Workbook()
    for row in [*HEADER, "cost"], [7, 5, "failure", 30], [None, 6, None], [None, 9, "end"]:
        book.active.append(row)
    for cells in "A2:A4", "C2:C3", "D2:D3":
        book.active.merge_cells(cells)
    events = quiet(written(book.save))
    assert (events.systems, events.n_failures, events.column("cost").sum()) == (("7",), 2, 30)


def test_what_a_workbook_does_not_hold_is_said():
    assert "formula with no stored value (row 3)" in refused("formula_row.xlsx")
    book = workbook(Log=[[*HEADER, "cost"], ["A", 1, "failure", "=2*3"], ["A", 2, "end"]])
    assert "'cost' has a formula with no stored value" in heard(book)[1]
    assert "'#REF!'" in refused(workbook(Log=[HEADER, ["#REF!"] * 3, ["A", 2, "end"]]))


def test_a_duration_of_over_a_day():
    events = quiet("downtime_30h.xlsx", downtime="down", time_unit="hours")
    assert events.column("downtime").dropna().tolist() == [2, 30]


def test_dates_that_a_spreadsheet_swapped():
    for options in {}, {"dayfirst": True}:
        assert "unswap=True" in refused("half_converted.xlsx", **YEAR_2023, **options)
    swapped = quiet("half_converted.xlsx", unswap=True, **YEAR_2023)
    assert ages(swapped) == [33, 44, 100, 114, 151, 178]
    assert ages(quiet("half_converted.xlsx", unswap=False, **YEAR_2023))[0] == 5
    american = "time\n2023-03-02\n02/14/2023\n2023-11-04\n2023-01-06 12:00\n"
    assert "swapped" in refused(american, **YEAR_2023)
    assert ages(quiet(american, unswap=True, **YEAR_2023)) == [33, 44, 100, 151.5]


def test_further_sheets_are_asked_about():
    assert "'H1', 'H2'" in refused("two_sheets.xlsx", **YEAR_2023)
    for sheet in ["H1", "H2"], "H*":
        assert ages(quiet("two_sheets.xlsx", sheet=sheet, **YEAR_2023)) == [59, 243]
    archive = zipped(a_csv="system,time\nA,1\n", b_csv="system,time\nA,2\n")
    assert "'a.csv', 'b.csv'" in refused(archive, end=3)
    assert ages(quiet(archive, sheet="*.csv", end=3)) == [1, 2]

    log = [HEADER, ["P1", dt.date(2023, 2, 1), "failure"]]
    for other in (
        [["P1", dt.date(2023, 3, 1), "failure"]],
        [["Pump", "Done on"], ["P1", dt.date(2023, 3, 1)]],
        [["system", "commissioned"], ["P2", dt.date(2023, 3, 1)]],
    ):
        assert "'More' may hold" in heard(workbook(Log=log, More=other), **YEAR_2023)[1]
        quiet(workbook(Log=log, More=other), sheet="Log", **YEAR_2023)
    quiet(workbook(Log=log, Sums=[["system", "failures"], ["P1", 1]], Notes=[["Hi"]]), **YEAR_2023)


def test_a_sheet_of_maintenance_and_one_for_the_register():
    book = workbook(
        Faults=[["system", "time"], ["A", 5]],
        Services=[["system", "time"], ["A", 3]],
        Fleet=[["Tag", "Hours now"], ["A", 9], ["B", 7]],
    )
    register = {"sheet": "Fleet", "system": "Tag", "end": "Hours now"}
    events = quiet(book, maintenance="Services", systems=book, register=register)
    assert (ages(events), ages(events, "pm"), events.end.tolist()) == ([5], [3], [9, 7])


def test_lists_as_sap_prints_them():
    pages = quiet("sap_pages.txt", **SAP)
    assert (pages.n_systems, pages.n_failures) == (2, 2)
    bar = quiet("sap_bar_in_text.txt", **SAP)
    assert bar.column("Cost").dropna().tolist() == [1250.4, 95.5]
    assert bar.column("Description")[0] == "Seal|leak"
    assert "Line 2" in refused("system;time;event;note;cost;\nA;1;end;seal;leak;5;\n")


def test_one_bad_byte_leaves_the_rest_utf8():
    events, said = heard("stray_byte.csv")
    assert events.column("note")[0] == "Na\ufffd Lâvî-Gaçbälö" and "Line 2" in said


@pytest.mark.parametrize(
    "day", ["Dienstag, 14. März 2023", "mardi 14 mars 2023", "mar. 14/03/2023", "Di. 14.03.2023"]
)
def test_weekdays(day):
    assert ages(quiet(f"system;time\nA;{day}\n", **YEAR_2023)) == [72]


@pytest.mark.parametrize(
    "cells",
    [
        ("$1,250.40", "($95.50)"),
        ("$ 1,250.40", "-$95.50"),
        ("1.250,40 EUR", "95,50- EUR"),
        ("EUR 1.250,40", "€ -95,50"),
        ("1.250,40", "95,50-"),
        ("1,250.40", "(95.50)"),
        ("R$ 1.250,40", "R$ (95,50)"),
        ("CHF 1'250.40", "CHF 95.50-"),
        ("1 250,40 zł", "−95,50 zł"),
        ("£1,250.40", "95.50 CR"),
    ],
)
def test_money(cells):
    log = "system;time;event;cost\nA;1;pm;{}\nB;2;pm;{}\n".format(*cells)
    assert quiet(log, end=3).column("cost").dropna().tolist() == [1250.4, -95.5]


def test_round_sums_and_mixed_currencies():
    log = "system;time;event;cost\nA;1;pm;{}\nA;2;pm;{}\n"
    for cells in ("$1,250", "$ -"), ("1.250,- €", "0,- €"):
        assert quiet(log.format(*cells), end=3).column("cost").dropna().tolist() == [1250, 0]
    assert "mixes the currencies 'EUR', 'USD'" in heard(log.format("5 €", "USD 6"), end=3)[1]
    apart = "system,time,event,cost,currency\nA,1,pm,5,EUR\nA,2,pm,6,USD\n"
    assert "costs are in 'EUR', 'USD'" in heard(apart, end=3)[1]


def test_an_unrelated_column_does_not_settle_the_decimal_mark():
    assert "decimal=" in refused("thousands.csv", end=3000)
    assert ages(heard("thousands.csv", end=3000, decimal=",")[0]) == [850, 1250, 2500]
    assert "decimal=" in refused("system;time;event;Version\nA;1.250;end;2.1\n")
    assert "decimal=" in refused("system;time;event;load\nA;850;pm;2.5\nA;1.250;end;2.5\n")
    assert quiet("system;time;event;load\nA;1.250;end;0.75\n").end[0] == 1.25
    assert "decimal=" in refused(["system;time\nA;1,5\n", "system\ttime\nA\t1.250\n"], end=9)
