"""The sample, saved in other ways and damaged at random."""

import csv
import datetime as dt
import io
import random
import re
from pathlib import Path

import pandas as pd
import pytest
import xlwt
from hypothesis import given, settings
from hypothesis import strategies as st

import calib
from calib.ingest.read import read_tables
from calib.settings import Settings
from calib.validate.run import validate

SAMPLE = Path(__file__).parents[2] / "data" / "sample"
THEIR_WORDS = {
    "pipe_id": "Main ID",
    "diameter_in": "Dia (in)",
    "flow_gpm": "Q (gpm)",
    "pressure_up_psi": "P1 (psi)",
    "pressure_down_psi": "Downstream Pressure [psi]",
    "install_year": "Year Laid",
    "temperature_f": "Temp (°F)",
    "Cast Iron": "CI",
    "Ductile Iron": "DIP",
}
# Every way of saving, with the plain choice first.
WAYS = {
    "encoding": ["utf-8", "utf-8-sig", "utf-16", "cp1252"],
    "delimiter": [",", ";", "\t"],
    "newline": ["\n", "\r\n", "\r"],
    "marks": [(".", ""), (",", ""), (".", ","), (",", "."), (",", "\u00a0")],
    "dates": ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%y", "%d %b %Y", "%Y-%m-%dT00:00:00+02:00", "serial"],
    "empty": ["", "N/A", "-"],
    "padding": ["", " ", "\u00a0"],
    "headers": ["ours", "theirs", "unit_row"],
    "sep_line": [False, True],
    "title": [False, True],
    "gaps": [False, True],
}
PLAIN = {way: choices[0] for way, choices in WAYS.items()}


def rows_of(name):
    return list(csv.reader((SAMPLE / name).read_text(encoding="utf-8").splitlines()))


def retyped(cell, header, way):
    if not cell:
        return way["empty"]
    if header == "date":
        day = dt.date.fromisoformat(cell)
        if way["dates"] == "serial":
            return str((day - dt.date(1899, 12, 30)).days)
        return day.strftime(way["dates"] if day.year > 2000 else "%Y-%m-%d")
    if re.fullmatch(r"-?[0-9.]+", cell) and not header.endswith("year"):
        decimal, thousands = way["marks"]
        cell = f"{float(cell):,.10g}".translate({ord("."): decimal, ord(","): thousands})
    return way["padding"] + cell + way["padding"]


def resaved(rows, way):
    header, *body = rows
    rows = [header, *([retyped(*pair, way) for pair in zip(r, header, strict=True)] for r in body)]
    if way["headers"] == "theirs":
        rows = [[THEIR_WORDS.get(cell, cell) for cell in row] for row in rows]
    if way["headers"] == "unit_row":
        parts = [re.fullmatch(r"(.*?)(?:_(in|ft|f|psi|gpm))?", name).groups("") for name in header]
        rows[:1] = zip(*parts, strict=True)
    if way["gaps"]:
        rows = [["", *row[:2], "", *row[2:]] for row in rows]
        rows[5:5] = [[], [""] * 4]
    if way["title"]:
        rows[:0] = [["Flow tests; north, 2024"], ["Date", "today"], []]
    text = io.StringIO()
    text.write(f"sep={way['delimiter']}{way['newline']}" * way["sep_line"])
    csv.writer(text, delimiter=way["delimiter"], lineterminator=way["newline"]).writerows(rows)
    return text.getvalue().encode(way["encoding"])


def checked(tests, pipes):
    tables = read_tables(tests, "tests", Settings()) + read_tables(pipes, "pipes", Settings())
    return validate(tables, Settings())


def assert_same(found, expected):
    place = ["file", "row"]
    pd.testing.assert_frame_equal(found.drop(columns=place), expected.drop(columns=place))


@pytest.fixture(scope="module")
def clean():
    return checked(SAMPLE / "tests.csv", SAMPLE / "pipes.csv")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("resaved")


def assert_saved_alike(way, folder, clean):
    if way["marks"] == (",", ".") and way["delimiter"] != ";":
        way = way | {"delimiter": ";"}  # or nothing in the inventory says what 1.374 is
    for name in ("tests.csv", "pipes.csv"):
        (folder / name).write_bytes(resaved(rows_of(name), way))
    found = checked(folder / "tests.csv", folder / "pipes.csv")
    assert_same(found.tests, clean.tests)
    assert_same(found.readings, clean.readings)
    pd.testing.assert_frame_equal(found.pipes, clean.pipes)


@pytest.mark.parametrize("change", [{w: c} for w in WAYS for c in WAYS[w][1:]], ids=str)
def test_each_way_of_saving(change, folder, clean):
    assert_saved_alike(PLAIN | change, folder, clean)


@settings(max_examples=25)
@given(way=st.fixed_dictionaries({way: st.sampled_from(WAYS[way]) for way in WAYS}))
def test_the_ways_combined(way, folder, clean):
    assert_saved_alike(way, folder, clean)


def write_xls(path, sheets):
    book = xlwt.Workbook()
    for name, frame in sheets.items():
        sheet = book.add_sheet(name)
        for column, header in enumerate(frame):
            style = xlwt.easyxf(num_format_str="DD/MM/YYYY" if header == "date" else "General")
            sheet.write(0, column, header)
            for row, value in frame[header].dropna().items():
                sheet.write(row + 1, column, value, style)
    book.save(path)


@pytest.mark.parametrize("suffix", ["xlsx", "xls", "ods", "parquet"])
def test_each_format_gives_the_same_tests_table(suffix, tmp_path):
    tests = pd.read_csv(SAMPLE / "tests.csv", parse_dates=["date"])
    pipes = pd.read_csv(SAMPLE / "pipes.csv")
    sheets = {"Notes": pd.DataFrame({"Read me": ["Simulated"]}), "Mains": pipes, "Field": tests}
    paths = [tmp_path / f"tests.{suffix}"]
    if suffix == "parquet":
        paths.append(tmp_path / "pipes.parquet")
        tests.to_parquet(paths[0])
        pipes.to_parquet(paths[1])
    elif suffix == "xls":
        write_xls(paths[0], sheets)
    else:
        with pd.ExcelWriter(paths[0]) as book:
            for name, frame in sheets.items():
                frame.to_excel(book, sheet_name=name, index=False)
    expected = calib.calibrate(SAMPLE / "tests.csv", SAMPLE / "pipes.csv")
    assert_same(calib.calibrate(*paths).tests, expected.tests)


DAMAGE = st.one_of(
    st.text(max_size=6),
    st.floats().map(str),
    st.sampled_from(["", "0", "-1", "1e400", "1e-320", "1,5", "1.234", "9" * 30, "3/4/2020", "\n"]),
    st.sampled_from(["1900", "2024-05-13 10:00", "9999-12-31", "=A1", '"', "gate_valve:x", "\0"]),
)


@settings(max_examples=50)
@given(
    in_pipes=st.booleans(),
    blank=st.integers(0, 40),
    damage=st.lists(st.tuples(st.integers(1, 40), st.integers(0, 15), DAMAGE), max_size=8),
)
def test_every_row_lands_once_under_its_true_number(in_pipes, blank, damage, folder):
    files = {"tests.csv": rows_of("tests.csv")[:41], "pipes.csv": rows_of("pipes.csv")}
    rows = files["pipes.csv" if in_pipes else "tests.csv"]
    for row, column, cell in damage:
        rows[row][column % len(rows[0])] = cell
    rows.insert(blank, [])
    for name, content in files.items():
        with (folder / name).open("w", newline="", encoding="utf-8") as file:
            csv.writer(file).writerows(content)
    try:
        found = checked(folder / "tests.csv", folder / "pipes.csv")
    except calib.DataError as error:
        assert "ambiguous" in str(error)
        return
    rejected = found.rejected.groupby("file")["row"].unique()
    numbers = [number for number, row in enumerate(files["tests.csv"], start=1) if row][1:]
    assert sorted([*found.readings["row"], *rejected.get("tests.csv", [])]) == numbers
    assert len(found.pipes) + len(rejected["pipes.csv"]) == sum(map(bool, files["pipes.csv"])) - 1
    assert found.readings["flow_m3s"].notna().all()


def test_damaged_bytes_raise_nothing_but_data_errors(folder):
    chance = random.Random(4)
    frame = pd.read_csv(SAMPLE / "tests.csv", nrows=12)
    frame.to_csv(folder / "whole.csv", index=False)
    frame.to_excel(folder / "whole.xlsx", index=False)
    frame.to_parquet(folder / "whole.parquet")
    outcomes = set()
    for whole in sorted(folder.glob("whole.*")) * 20:
        data = bytearray(whole.read_bytes())
        for _ in range(3):
            data[chance.randrange(len(data))] = chance.choice(b'\0\xff",;\n9')
        (folder / "damaged").write_bytes(data)
        try:
            validate(read_tables(folder / "damaged", "tests", Settings()), Settings())
            outcomes.add("read")
        except calib.DataError:
            outcomes.add("refused")
    assert outcomes == {"read", "refused"}


def test_kitchener_as_it_is(public_data):
    path = public_data / "kitchener-water-mains.csv"
    mapped = Settings(columns={"WATMAINID": "pipe_id", "PIPE_SIZE": "diameter_mm"})
    found = validate(read_tables(path, "pipes", mapped), mapped)
    raw = pd.read_csv(path)
    sized = raw[raw["PIPE_SIZE"] > 0]
    assert found.rejected["row"].tolist() == [i + 2 for i in raw.index[raw["PIPE_SIZE"] == 0]]
    assert (len(found.rejected), len(found.pipes)) == (49, 15_854)
    assert found.pipes["install_date"].isna().tolist() == sized["INSTALLATION_DATE"].isna().tolist()
    assert found.pipes["lined"].tolist() == (sized["LINED"] == "YES").tolist()
    known = "asbestos_cement cast_iron concrete copper ductile_iron hdpe pvc steel"
    assert sorted(set(found.pipes["material"])) == known.split()
