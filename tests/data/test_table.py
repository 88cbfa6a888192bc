"""Tables as people save them."""

import csv
import io
import zipfile
from datetime import datetime, time, timedelta
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fem_rd.data import delimited, table_files, workbooks
from fem_rd.data.table import Conventions, Table
from fem_rd.data.table_files import TableFile
from fem_rd.errors import ScenarioError

CLEAN = "date,temp,site\n2021-03-04,1.5,Écluse\n2021-03-05,-2.25,b\n2021-03-16,30,c\n"
DATES = [datetime(2021, 3, day) for day in (4, 5, 16)]
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


def read(content, asked=("temp",), sheet=None, **conventions):
    file = TableFile(content.encode() if isinstance(content, str) else content, "t.csv")
    return Table.read(file, asked, sheet, Conventions(**conventions))


def temperatures(content, **more):
    table = read(content, **more)
    return table.measurements(table.find("temp")).tolist(), " ".join(table.notes)


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(file := io.BytesIO())
    return file.getvalue()


def edited(content, old, new):
    """A workbook with other XML."""
    with zipfile.ZipFile(io.BytesIO(content)) as source, zipfile.ZipFile(file := io.BytesIO(), "w") as target:
        assert any(old in source.read(name) for name in source.namelist())
        for name in source.namelist():
            target.writestr(name, source.read(name).replace(old, new))
    return file.getvalue()


ROWS = [["date", "temp", "site"], *zip(DATES, (1.5, -2.25, 30), ("Écluse", "b", "c"), strict=True)]
SAME = {
    "clean": CLEAN,
    "semicolons": EUROPEAN,
    "semicolons and points": CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "tabs and decimal commas": EUROPEAN.replace(";", "\t"),
    "spaces": CLEAN.replace(",", "   "),
    "spaces and decimal commas": EUROPEAN.replace(";", " "),
    "numpy": "# " + CLEAN.replace(",", " "),
    "padded": CLEAN.replace(",", " , "),
    "carriage returns": CLEAN.replace("\n", "\r"),
    "windows": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "sep": "sep=;\n" + EUROPEAN,
    "title": "Air temp, by date\n\n" + CLEAN,
    "padded title": "Lake Ada;;\nStation;12;\n;;\n" + EUROPEAN,
    "comments": '# 5" gauge; date, temp\n' + CLEAN.replace("b\n", "b\n# moved, in March\n"),
    "empty rows": CLEAN.replace("\n", "\n\n,,\n"),
    "empty columns": "\n".join(f",{line},," for line in CLEAN.splitlines()),
    "names": CLEAN.replace("date,temp,site", " Date ,TEMP (°C),Site"),
    "quotes": "\n".join(",".join(f'"{cell}"' for cell in line.split(",")) for line in CLEAN.splitlines()),
    "accents apart": CLEAN.replace("É", "E\u0301"),
    "minus": CLEAN.replace("-2.25", "−2.25"),
    "day first": CLEAN.replace("2021-03-04", "04/03/2021")
    .replace("2021-03-05", "05/03/2021")
    .replace("2021-03-16", "16/03/2021"),
    "workbook": workbook(data=ROWS),
    "workbook with notes": workbook(notes=[["Read me"]], data=[["Lake Ada"], [], *ROWS], empty=[]),
    "workbook of a wrong size": edited(workbook(data=ROWS), b'ref="A1:C4"', b'ref="A1:B2"'),
}


@pytest.mark.parametrize("name", SAME)
def test_each_way_of_saving_gives_the_same_table(name):
    table = read(SAME[name])
    assert table.dates(table.find("date")) == DATES
    assert table.measurements(table.find("temp")).tolist() == [1.5, -2.25, 30]
    assert table.texts(table.find("site")) == ["Écluse", "b", "c"]
    assert table.notes == []


def test_lines_count_titles_empty_rows_and_cells_of_several_lines():
    table = read('Title\n\nt,temp,note\n0,1,"two\nlines"\n\n1,2,\n')
    assert (table.header.line, [row.line for row in table.rows]) == (3, [4, 7])


@pytest.mark.parametrize("gap", ["", "NA", "NaN", "n/a", "#N/A", "-", "null", "-9999", "-9999.0", "M"])
def test_a_gap_is_never_a_number(gap):
    np.testing.assert_equal(temperatures(f"t,temp\n0,1\n1,{gap}\n", missing=("-9999", "m")), ([1, np.nan], ""))


def test_a_number_that_looks_like_a_mark_is_reported_if_it_stands_out():
    values, note = temperatures("t,temp\n0,1\n1,-9999\n")
    assert values == [1, -9999] and "line 3" in note and "`missing: -9999`" in note
    assert "-99 on line 3" in temperatures("t,temp\n0,800\n1,-99\n")[1]
    assert temperatures("t,temp\n0,-1200\n1,-999\n2,999\n")[1] == ""


@pytest.mark.parametrize(
    ("content", "values", "is_doubted"),
    [
        ("t;temp\n0;1,234\n1;2", [1.234, 2], False),
        ("t\ttemp\n0\t1,234\n1\t0,5", [1.234, 0.5], False),
        ("t\ttemp\n0,5\t1,234\n1\t2", [1.234, 2], False),
        ("t,temp\n0,1.234\n1,987", [1.234, 987], False),
        ('t,temp\n0,"1,234"\n1,"2,000.5"', [1234, 2000.5], False),
        ("t;temp\n0;1.234\n1;2.000,5", [1234, 2000.5], False),
        ("t;temp\n0;1\u202f234,5\n1;1'000", [1234.5, 1000], False),
        ('t,temp\n0,"1,234"\n1,0.5', [1234, 0.5], True),
        ("t\ttemp\n0\t1.234\n1\t987", [1.234, 987], True),
    ],
)
def test_the_table_settles_what_a_comma_or_a_point_means(content, values, is_doubted):
    found, note = temperatures(content)
    assert found == values and ("decimal: point" in note) == is_doubted


def test_the_user_settles_it_too():
    assert temperatures("t\ttemp\n0\t1,234", decimal=".") == ([1234], "")
    assert temperatures("t\ttemp\n0\t1,234", decimal=",") == ([1.234], "")


@pytest.mark.parametrize(
    ("content", "line", "message"),
    [
        ('t,temp\n0,2\n1,"1,234"', 3, "1234 or 1.234"),
        ("t;temp\n0;987\n1;1.234", 3, "1.234 or 1234"),
        ("t;temp\n0;0,5\n1;0.25", 3, "decimal comma"),
        ("t,temp\n0,1\n1,2,5\n2,3", 3, "3 cells"),
        ("t,temp\n0,1,5\n1,2,5", 2, "3 cells"),
        ("t,temp,note\n0,1,\n1,2,5,\n2,3,", 3, "4 cells"),
        ("t,temp,rain\n0,1,2\n1,2\n2,3,4", 3, "2 cells"),
        *(
            (f"t,temp\n0,1\n1,{cell}", 3, "not a number")
            for cell in ("5 °C", "<0.1", "5%", "inf", "1e999", "1_0", "(5)")
        ),
        ("t,temp,Temp ,temp\n0,1,2,3", 1, "columns 2 and 4"),
        ("t,tmp\n0,1", 1, "Did you mean 'tmp'"),
        ("site,x,temp\na,0,1\nb,1,2\nTotal,1,3", 4, "summary"),
        ('t,temp,note\n0,1,"big\n1,2,\n2,3,', 2, "quotation mark"),
        ('t,temp,note\n0,1,a\n1,2,"\n2,3,"\n', 3, "quotation mark"),
        ("0,1\n1,2", 1, "no row names"),
        ("t,temp\n", 1, "no rows"),
        ("\n", None, "empty"),
        (b"\x81\x00\x03\xff", None, "neither text"),
        (workbook(data=[["t", "temp"], [0, 1], [1, "=B2*2"]]), 3, "no stored value"),
        (edited(workbook(data=[["t", "temp"], [1, "=1+1"]]), b"<v />", b"<v>0</v>"), 2, "no stored value"),
        (workbook(a=ROWS, b=ROWS), None, "one of: a, b"),
        (edited(workbook(data=ROWS), b"</sheetData>", b""), None, "damaged"),
    ],
    ids=lambda value: str(value)[:20] if isinstance(value, str) else "",
)
def test_what_is_not_settled_is_refused_with_its_line(content, line, message):
    with pytest.raises(ScenarioError, match=message) as caught:
        temperatures(content)
    assert (caught.value.place.file, caught.value.place.line) == ("t.csv", line) and caught.value.remedy


def test_skipped_numbers_units_and_remarks_are_reported():
    values, note = temperatures("latitude,longitude\n52.5,13.4\n\ntime,temp\nh,°C\n0,1\n1,2\nSource: the agency\n")
    assert values == [1, 2] and "lines 2, 5 and 8" in note


def test_a_workbook_gives_stored_values_exact_numbers_and_times_of_day():
    rows = [
        ["day", "clock", "temp"],
        [DATES[0], time(6, 30), "=1+1"],
        [DATES[1], time(7), 1.234],
        [DATES[2], time(0), "0,5"],
    ]
    table = read(edited(workbook(other=ROWS, Second=rows), b"<v />", b"<v>2</v>"), sheet="second")
    assert table.numbers(2).tolist() == [2, 1.234, 0.5]
    assert table.dates(0, 1) == [datetime(2021, 3, 4, 6, 30), datetime(2021, 3, 5, 7), DATES[2]]


def test_a_formula_that_gives_empty_text_is_a_gap():
    content = edited(workbook(data=[["t", "temp"], [0, 1], [1, '=""']]), b'<c r="B3">', b'<c r="B3" t="str">')
    np.testing.assert_equal(temperatures(content), ([1, np.nan], ""))


def test_rows_are_chosen_by_text_number_or_date():
    table = read("site;depth;date;temp\nA;0,5;03/04/2021;1\nB;1;13/04/2021;2\na;1;03/04/2021;3\n;2;14/04/2021;4")
    assert table.where(1, ["0.5"]).texts(3) == ["1"] and table.where(1, ["1.0", "2"]).texts(3) == ["2", "3", "4"]
    assert table.where(2, ["2021-04-03"]).texts(3) == ["1", "3"] and table.notes == []
    assert table.where(0, ["A"]).dates(2) == [datetime(2021, 4, 3)] * 2
    assert "'A' and 'a'" in table.notes[0] and "no site are left out, on line 5" in table.notes[1]
    with pytest.raises(ScenarioError, match=r"no row has 'C' as its site.*A, B"):
        table.where(0, ["C"])


@pytest.mark.parametrize(
    ("name", "content", "kind"),
    [
        ("t.xls", b"\xd0\xcf\x11\xe0", r"an \.xls workbook.*CSV"),
        ("t.ods", b"PK\x03\x04", "OpenDocument.*CSV"),
        ("t.csv", b"PAR1", "Parquet"),
        ("t.csv.gz", b"\x1f\x8b", "compressed.*Unpack"),
        ("t.json", b'[{"t": 1}]', "JSON"),
        ("t.csv", b"<!DOCTYPE html>", "HTML"),
        ("t.RData", b"\x1f\x8b", "R data"),
        ("t.nc", b"CDF\x01", "NetCDF.*raster"),
    ],
)
def test_other_formats_are_refused_by_name(name, content, kind):
    Path(name).write_bytes(content)
    with pytest.raises(ScenarioError, match=kind):
        TableFile.read(Path(name))


def test_sizes_are_limited(monkeypatch):
    with Path("big.csv").open("wb") as file:
        file.truncate(table_files.MAX_BYTES + 1)
    with pytest.raises(ScenarioError, match="larger than 50 MB"):
        TableFile.read(Path("big.csv"))
    with pytest.raises(ScenarioError, match="1,000,000 rows"):
        read("temp\n" + "1\n" * (delimited.MAX_ROWS + 1000))
    monkeypatch.setattr(workbooks, "MAX_UNPACKED", 1000)
    with pytest.raises(ScenarioError, match="unpacks to"):
        read(SAME["workbook"])


def test_a_data_frame_keeps_its_bits_gaps_and_index():
    values = np.array([0.1, np.nan, 1.234], dtype=np.float32)
    frame = pd.DataFrame({"a;b": values, "n": pd.array([1, None, 3], dtype="Int64")}, index=pd.DatetimeIndex(DATES))
    table = Table.read(TableFile.of_frame(frame))
    np.testing.assert_equal(table.numbers(table.find("a;b")), values.astype(float))
    np.testing.assert_equal(table.numbers(table.find("n")), [1, np.nan, 3])
    assert table.dates(table.find("date")) == DATES


@settings(max_examples=120)
@given(
    rows=st.lists(
        st.tuples(
            st.integers(0, 20_000_000).map(lambda minutes: datetime(2000, 1, 1) + timedelta(minutes=minutes)),
            st.none() | st.floats(allow_nan=False, allow_infinity=False),
            st.text('aé ,;"\t=', max_size=5).map(str.strip),
        ),
        max_size=6,
    ),
    separator=st.sampled_from(",;\t| "),
    mark=st.sampled_from(".,"),
    form=st.sampled_from(
        ["%Y-%m-%dT%H:%M", "%d.%m.%Y %H:%M", "%d/%m/%Y %H:%M", "%m/%d/%Y %I:%M %p", "%b %d, %Y %H:%M"]
    ),
    title=st.sampled_from(["", "Lake Ada\n", "# temp, by date\n\n", "Weather; air, water\n"]),
    ending=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    order=st.permutations(range(3)),
)
def test_a_table_in_any_dialect_reads_back(rows, separator, mark, form, title, ending, encoding, quoting, order):
    rows = [*rows, (datetime(2021, 3, 25), 0.5, "x")]  # which settles the order of dates, and the decimal mark
    rows = [(date, value, site.replace("\t", " ") or "y") for date, value, site in rows] if separator == " " else rows
    cells = [(d.strftime(form), "NA" if v is None else repr(v).replace(".", mark), site) for d, v, site in rows]
    writer = csv.writer(text := io.StringIO(), delimiter=separator, lineterminator=ending, quoting=quoting)
    writer.writerows([row[index] for index in order] for row in [("Date", "Temp", "Site"), *cells])
    table = read((title + text.getvalue()).encode(encoding))
    dates, values, sites = zip(*rows, strict=True)
    assert table.dates(table.find("date")) == list(dates) and table.texts(table.find("site")) == list(sites)
    np.testing.assert_equal(table.numbers(table.find("temp")), np.array(values, dtype=float))
