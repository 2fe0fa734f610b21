"""Untidy files give what the clean one gives, or a message that names the cause and a remedy."""

import gzip
import io
import re
import tracemalloc
import warnings
import zipfile
from datetime import date, datetime, timedelta

import numpy as np
import openpyxl
import pandas as pd
import pytest

import fracepi as fe
from fracepi.reading import files

pytestmark = pytest.mark.filterwarnings("error::fracepi.FracepiWarning")

DAYS = [date(2020, 3, 10) + timedelta(k) for k in range(6)]
COUNTS = [3, 260, 950, 1726, 12810, 1300450]


def table(day=str, count=str, separator=",", header=("date", "cases")):
    rows = [header, *((day(d), count(c)) for d, c in zip(DAYS, COUNTS, strict=True))]
    return "".join(separator.join(row) + "\n" for row in rows)


def workbook(**sheets):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(list(row))
    book.save(saved)
    return saved.getvalue()


def assert_clean(series):
    assert isinstance(series.index, pd.DatetimeIndex)
    assert list(series.index) == [pd.Timestamp(day) for day in DAYS]
    assert series.tolist() == COUNTS


@pytest.mark.parametrize(
    "form",
    ["%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%d/%m/%Y", "%m/%d/%Y", "%m/%d/%y", "%d.%m.%y", "%d-%b-%y",
     "%d %B %Y", "%B %dth, %Y", "%a, %d %b %Y", "%d%b%Y", "%d. März %Y", "%d de marzo de %Y",
     "%Y年%m月%d日", "%Y-%m-%dT23:30:00-05:00", "%Y-%m-%d 00:00:00.000Z", "%m/%d/%Y 5:00 PM",
     "X%m.%d.%y", "%G-W%V-%u"],
)  # fmt: skip
def test_dates_read_alike_in_any_spelling(read, form):
    assert_clean(read(table(day=lambda day: day.strftime(form), separator=";")))


@pytest.mark.parametrize("zero, unit", [(date(1899, 12, 30), 1), (date(1970, 1, 1), 86400)])
def test_serial_and_unix_dates_are_dates(read, zero, unit):
    assert_clean(read(table(day=lambda day: str((day - zero).days * unit))))


@pytest.mark.parametrize("separator", ",;\t| ")
@pytest.mark.parametrize("mark", ["", ",", ".", " ", "\u202f", "'"])
def test_separators_and_thousands_marks_read_alike(read, separator, mark):
    assert_clean(read(table(count=lambda c: f'"{c:,}"'.replace(",", mark), separator=separator)))


@pytest.mark.parametrize(
    "encoding, header",
    [("utf-8-sig", "Fälle"), ("utf-16", "Fälle"), ("utf-16-be", "Fälle"), ("utf-16-le", "Fälle"),
     ("utf-32", "Fälle"), ("cp1252", "Décès"), ("mac_roman", "Décès"), ("cp1250", "Případy"),
     ("cp1251", "Случаи"), ("cp932", "陽性者数"), ("gbk", "确诊病例")],
)  # fmt: skip
def test_the_label_settles_the_encoding(read, encoding, header):
    assert_clean(read(table(header=("date", header)).encode(encoding), header.upper()))


WIDE = "Region,Lat," + ",".join(map(str, DAYS)) + ",Total\nOther,1.5,1,1,1,1,1,1,6\n"
WIDE += "cases,2.5," + ",".join(map(str, COUNTS)) + f",{sum(COUNTS)}\n"
HEADER, *ROWS = table().splitlines(keepends=True)
LAYOUTS = {
    "newest first": HEADER + "".join(reversed(ROWS)),
    "titles": "Cases\nAs of,2020-04-01\n\n" + table() + "\nSource: ministry, 2020\n",
    "comments": '# a 5" disc, sent, by post\n' + table(),
    "total": table() + f"Total,{sum(COUNTS)}\n",
    "total on top": HEADER + f"Grand total,{sum(COUNTS)}\n" + "".join(ROWS),
    "bare total": table() + f",{sum(COUNTS)}\n",
    "subtotal": HEADER + "".join(ROWS[:2]) + "Subtotal,263\n" + "".join(ROWS[2:]),
    "header again": HEADER + "".join(ROWS[:2]) + HEADER + "".join(ROWS[2:]),
    "units": HEADER + "(day),(people)\n" + "".join(ROWS),
    "padding": table(separator=" ,  ").replace("\n", ",\r"),
    "hint": "sep=;\n" + table(separator=";"),
    "publication date": table(
        day=lambda d: f"2021-01-01,5-9,{d}", header=("as of,age,on", "cases")
    ),
    "date in parts": table(day=lambda d: f"{d:%d,%m,%Y}", header=("day,month,year", "cases")),
    "gzip": gzip.compress(table().encode()),
    "wide": "Title\n" + WIDE,
    "wide, reversed": "\n".join(",".join(row.split(",")[::-1]) for row in WIDE.splitlines()),
    "wide workbook": workbook(one=[["", *DAYS], ["Cases", *COUNTS]]),
    "second sheet": workbook(
        latest=[["date", "cases"], [DAYS[-1], COUNTS[-1]]],
        regions=[["region", "cases"], ["North", 5], ["South", 9]],
        series=[["Title"], [], ["Date", "Cases"], *zip(DAYS, COUNTS, strict=True)],
    ),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_layouts_read_alike(read, name):
    assert_clean(read(LAYOUTS[name]))


@pytest.mark.parametrize(
    "content",
    [
        ",day,cases\n1,2,8\n2,3,3\n3,5,4",
        "when,cases\nDay 5,4\nDay 3,3\nDay 2,8",
        "day,cases,tests\n2,8,20000101\n3,3,20000215\n5,4,20000301",
        "day,2,3,5\ncases,8,3,4",
        "place,day 2,day 3,day 5\ncases,8,3,4",
        "day,when,cases\n2,23 Jan,8\n3,24 Jan,3\n5,26 Jan,4",
    ],
)
def test_a_file_without_dates_is_indexed_by_day(read, content):
    assert read(content).to_dict() == {2: 8, 3: 3, 5: 4}


def test_a_blank_is_never_zero(read):
    series = read("day,cases\n1,\n2,5\n3,\n4,n/a\n5,<5\n6,0\n7,", missing=["<5"])
    assert list(series.index) == [2, 3, 4, 5, 6]
    np.testing.assert_array_equal(series, [5, np.nan, np.nan, np.nan, 0])


@pytest.mark.parametrize(
    "content, counts",
    [
        ("day;cases\n1;950\n2;1.726", [950, 1726]),
        ("day;cases\n1;12\n2;2.500", [12, 2500]),
        ("day;cases;share\n1;1.500;0,5\n2;1.726;0,7", [1500, 1726]),
        ("day;cases\n1;0.950\n2;1.726", [0.95, 1.726]),
        ("day;cases\n1;1,5\n2;1,726", [1.5, 1.726]),
        ('day,cases\n1,"1,500"\n2,"1,726"', [1500, 1726]),
        ("day;cases\n1;1,726\n2;1,23,456", [1726, 123456]),
        ("time;0.5;1.5\ncases;1.726;1.850", [1.726, 1.85]),
    ],
)
def test_the_file_settles_its_decimal_mark(read, content, counts):
    assert read(content).tolist() == counts


@pytest.mark.parametrize(
    "content, dates",
    [
        ("Date (dd/mm/yyyy),cases\n01/02/2020,1\n02/02/2020,2", ["2020-02-01", "2020-02-02"]),
        ("date,day,cases\n01/02/2020,0,1\n02/02/2020,31,2", ["2020-01-02", "2020-02-02"]),
        ("date,cases\nSat 01/02/2020,1\nMon 03/02/2020,2", ["2020-02-01", "2020-02-03"]),
        ("year_week,cases\n2020-10,1\n2020-11,2", ["2020-03-02", "2020-03-09"]),
        ("year,week,cases\n2020,53,1\n2021,1,2", ["2020-12-28", "2021-01-04"]),
        ("month,cases\n1849-10,1\n1849-11,2", ["1849-10-01", "1849-11-01"]),
    ],
)
def test_the_file_settles_its_dates(read, content, dates):
    assert list(read(content).index.strftime("%Y-%m-%d")) == dates


SHEET = [["day", "cases"], [1, 5], [2, 6]]
REGIONS = "day,region,cases\n1,North,1\n1,South,10\n2,North,2\n2,South,20"
PROVINCES = "province,country,2020-03-01,2020-03-02\n,cases,1,2\nIsle,cases,10,20"


@pytest.mark.parametrize(
    "content, keyword, value, first",
    [
        ("date,cases\n01/02/2020,1\n02/02/2020,2", "dayfirst", True, ("2020-02-01", 1)),
        ("date,cases\n01/02/2020,1\n02/02/2020,2", "dayfirst", False, ("2020-01-02", 1)),
        ("date,cases\n01/12/19,1\n01/01/20,2", "dayfirst", True, ("2019-12-01", 1)),
        ("date,cases\n20/03/01,1\n20/03/02,2", "date_format", "%y/%m/%d", ("2020-03-01", 1)),
        ("date,cases\n01032020,1\n13032020,2", "date_format", "%d%m%Y", ("2020-03-01", 1)),
        ("date,cases\n22 Jan,3\n23 Jan,8", "year", 1978, ("1978-01-22", 3)),
        ("day;cases\n1;1.726\n2;1.850", "decimal", ",", ("1", 1726)),
        ("day;cases\n1;1.726\n2;1.850", "decimal", ".", ("1", 1.726)),
        ("day,cases,share\n1,950,0.5\n2,1.726,0.7", "decimal", ",", ("1", 950)),
        (REGIONS, "where", {"Region": "south"}, ("1", 10)),
        (REGIONS, "repeated", "sum", ("1", 11)),
        (PROVINCES, "where", {"province": ""}, ("2020-03-01", 1)),
        (PROVINCES, "repeated", "sum", ("2020-03-01", 11)),
        ("day,cases,cases\n1,1,10\n2,2,20", "occurrence", 2, ("1", 10)),
        (workbook(a=SHEET, b=[*SHEET[:1], [1, 7], [2, 8]]), "sheet", "b", ("1", 7)),
        ("onset,report,cases\n2020-03-01,2020-03-05,1\n2020-03-02,2020-03-06,2",
         "date_column", "report", ("2020-03-05", 1)),
        ("deaths,cases\n1,5\n4,9\n6,20", "date_column", "deaths", ("1", 5)),
    ],
    ids=lambda value: value if isinstance(value, str) and value.isidentifier() else "",
)  # fmt: skip
def test_ambiguity_names_the_keyword_that_settles_it(read, content, keyword, value, first):
    with pytest.raises(fe.InputError, match=f"{keyword}="):
        read(content)
    series = read(content, **{keyword: value})
    assert (str(series.index[0])[:10], series.iloc[0]) == first


@pytest.mark.parametrize(
    "content, message",
    [
        ("", "empty"),
        ("date,casos\n2020-03-01,1", "Did you mean 'casos'"),
        ("date,cases\n2020-03-01,950\n2020-03-02,1,726", "3 cells on line 3"),
        ("date,cases,note\n2020-03-01,950,\n2020-03-02,1,726,", "4 cells on line 3"),
        ("date,cases\n2020-02-28,1\n2020-02-30,2", "'2020-02-30', for line 3, is not a date"),
        ("date,cases\n28/02/20,1\n29/02/20,2\n30/02/20,3", "'30/02/20' on line 4"),
        ("date,cases\n13/02/2020,1\n02/14/2020,2", "No one order"),
        ("date,age,cases\n2020-03-01,All,1\nsoon,All,2\n2020-03-03,All,3", "'soon'"),
        ("place,2020-02-27,2020-02-28,2020-02-30\ncases,1,2,3", "2020-02-30"),
        ("day,cases\n1,1\n,2\n3,3", "line 3 has no time"),
        ("day,cases\n1,1\n2,12²", "'12²', on line 3, is not a number"),
        ("day,cases\n1,1\n2,inf", "not a number"),
        ('day,cases,note\n1,1,"open\n2,2,\n3,3,"shut"', "Line 2 has an unclosed quote"),
        ("day,cases\n1,1\n2,2\nday,deaths\n3,0", "line 4"),
        (workbook(a=[*SHEET, [3, "=B2+B3"]]), "formula has no saved value"),
        (workbook(a=[["date", "cases"], [datetime(2020, 11, 3), 1], [datetime(2020, 12, 3), 2],
                     ["13/03/2020", 3]]), "swapped"),
        (b"PK\x03\x04 broken", "not a readable .xlsx"),
        (b"\xd0\xcf\x11\xe0", "Save it as .xlsx"),
        (np.random.default_rng(0).bytes(2000), "not text"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)  # fmt: skip
def test_a_fault_is_refused_with_its_place(read, content, message):
    with pytest.raises(fe.InputError, match=message):
        read(content)


@pytest.mark.parametrize(
    "rows, message, counts",
    [
        ("1,10 2,30 3,28 4,50", "fall by 2 at day 3", [10, 30, 28, 50]),
        ("1,10 2,30 2,30 3,40", "repeated: 2", [10, 30, 40]),
        ("1,10 2,30 2,31 3,40", "repeated: 2", [10, 30, 31, 40]),
        ("1,10 3,30 2,20 4,40", "out of order at line 4", [10, 20, 30, 40]),
        ("1,10 2,-999 3,5", "negative: -999 at day 2", [10, -999, 5]),
        ("1,10 2,20 unknown,7", "left out: line 4", [10, 20]),
    ],
)
def test_oddities_are_reported_and_not_hidden(read, rows, message, counts):
    with pytest.warns(fe.FracepiWarning, match=message):
        assert read("day,cases\n" + rows.replace(" ", "\n")).tolist() == counts


def test_a_row_that_lacks_a_cell_is_reported(read):
    with pytest.warns(fe.FracepiWarning, match="lacking on line 3"):
        read("date,cases,deaths\n2020-03-01,100,5\n2020-03-02,6\n2020-03-03,20,7")


def test_an_epidemic_curve_is_not_taken_for_cumulative(read):
    content = "day,cases\n1,3\n2,80\n3,290\n4,120\n5,9"
    assert read(content).tolist() == [3, 80, 290, 120, 9]
    with pytest.warns(fe.FracepiWarning, match="by 170 at day 4"):
        read(content, cumulative=True)


def test_size_limits_count_what_is_packed(read, monkeypatch):
    monkeypatch.setattr(files, "MAX_BYTES", 1000)
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("sheet", "0" * 2000)
    for content in ("0" * 2000, gzip.compress(b"0" * 2000), packed.getvalue()):
        with pytest.raises(fe.InputError, match="too large"):
            read(content)


def test_a_damaged_file_raises_only_the_packages_error():
    random, outcomes = np.random.default_rng(0), set()
    samples = [content for content in LAYOUTS.values() if isinstance(content, str)]
    for sample in samples * 20:
        letters = list(sample)
        for place in random.integers(len(letters), size=3):
            letters[place] = random.choice(["", ",", "\n", '"', ";", "9", "-", ".", " ", "x"])
        with warnings.catch_warnings(action="ignore"):
            try:
                series = fe.read_counts(io.StringIO("".join(letters)), "cases")
                outcomes.add(series.index.is_monotonic_increasing)
            except fe.InputError:
                outcomes.add("refused")
    assert outcomes == {True, "refused"}


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_wide_encodings_need_no_byte_order_mark(read, encoding):
    content = table(count=lambda c: f"{c},あいう、患者", header=("date", "患者", "note"))
    assert_clean(read(content.encode(encoding), "患者"))


@pytest.mark.parametrize("end", ['"', "\x1a", "\0" * 9])
def test_a_stray_character_may_end_a_file(read, end):
    assert_clean(read(table() + end))


def test_a_saved_value_is_read_beside_a_formula_that_has_none(read):
    source = zipfile.ZipFile(io.BytesIO(workbook(a=[*SHEET, [3, "=3+4", "=B4"], [4, 0]])))
    saved = io.BytesIO()
    with zipfile.ZipFile(saved, "w") as archive:
        for name in source.namelist():
            part = re.sub(rb"(3\+4</f>)<v ?(/|></v)>", rb"\1<v>7</v>", source.read(name))
            archive.writestr(name, part)
    assert read(saved.getvalue(), cumulative=False).tolist() == [5, 6, 7, 0]


def test_a_byte_order_mark_outranks_a_guess(read):
    padding = "\u3000" * 9  # With its bytes exchanged, this wide space is the digit 0.
    content = table(count=lambda c: f"{c},一般{padding}", header=("date", "患者", "note"))
    assert_clean(read(f"\ufeff{content}".encode("utf-16-be"), "患者"))


def test_a_file_that_is_too_large_is_refused_unread(tmp_path):
    path = tmp_path / "large.csv"
    with path.open("wb") as file:
        file.truncate(files.MAX_BYTES + 1)
    tracemalloc.start()
    try:
        with pytest.raises(fe.InputError, match="too large"):
            fe.read_counts(path, "cases")
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < files.MAX_BYTES / 2


def test_a_hint_writes_the_conditions_as_text(read):
    rows = [f"{day},2020-03-01,{region},{day}" for day in (1, 2) for region in "AB"]
    content = "\n".join(["day,issued,region,cases", *rows])
    with pytest.raises(fe.InputError, match=r"where={'issued': \['2020-03-01'\], 'region': 'A'}"):
        read(content, date_column="day", where={"issued": date(2020, 3, 1)})
