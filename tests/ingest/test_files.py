"""Rows and their numbers, sheets, folders, DataFrames and the limits."""

import datetime as dt
import decimal
import pickle
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from calib.errors import DataError
from calib.ingest import limits
from calib.ingest.read import read_tables
from calib.ingest.sources import find_files
from calib.settings import Settings

HEAD = "pipe_id,flow_lps,head_loss_m,note\n"


def test_rows_are_numbered_as_a_spreadsheet_shows_them(read):
    text = f'sep=,\nTitle\n\n{HEAD}A,1,2,"two\nlines"\n\n,,,\nB,1,2\r\n \nC,1,2,x,,\rD,1,2,6" main'
    table = read(text)
    assert table.frame[["row", "pipe_id"]].to_numpy().tolist() == [
        [4, "A"],
        [7, "B"],
        [9, "C"],
        [10, "D"],
    ]


@pytest.mark.parametrize("row", ["B,1,200,2,checked", "B,1,200,2,"])
def test_a_row_pushed_to_the_right_is_a_fault(read, row):
    faults = read(f"{HEAD}A,1,2,\n{row}\nC,1,2,\n").faults
    assert faults[["position", "rule"]].to_numpy().tolist() == [[1, "too_many_cells"]]


@pytest.mark.parametrize("rows", ['A,1,2,"open\nB,1,2,\n', 'A,1,2,"\nB,1,2,"\n', '"A,1,2,\nB,1,2,'])
def test_a_stray_quote_never_hides_rows(read, rows):
    with pytest.raises(DataError, match="quote"):
        read(HEAD + rows)


@pytest.mark.parametrize(
    ("encoding", "name"),
    [("cp1252", "Rué"), ("cp1251", "Улица Строителей"), ("utf-16-le", "Rué"), ("utf-32", "Rué")],
)
def test_encodings(read, encoding, name):
    assert read(f"{HEAD}{name},1,2,\n".encode(encoding)).frame["pipe_id"][0] == name


def test_one_bad_byte_does_not_garble_the_rest(read):
    table = read(f"{HEAD}Rué Émile,1,2,".encode() + b"\xff\n")
    assert table.frame["pipe_id"][0] == "Rué Émile"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "empty"),
        (b"\xef\xbb\xbf\r\n", "empty"),
        (HEAD, "empty below"),
        (bytes(range(256)) * 4, "not a table"),
        (b"PK\x03\x04broken", "damaged"),
        (b"\xd0\xcf\x11\xe0broken", "damaged"),
        (b"PAR1broken", "Parquet"),
        ("Flow (gpm),Pressure (psi)\n1,2", "no column for pipe_id"),
    ],
)
def test_a_file_that_is_no_table(read, content, message):
    with pytest.raises(DataError, match=rf"tests\.csv: .*{message}"):
        read(content)


def test_a_failure_of_the_disk_keeps_its_cause(tmp_path):
    with pytest.raises(DataError) as refusal:
        read_tables(tmp_path / "gone.csv", "tests", Settings())
    assert isinstance(refusal.value.__cause__, OSError)


def test_a_workbook_of_tests_pipes_and_notes(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Flow tests", "see the other sheets"])
    book.create_sheet("Mains").append(["Main ID", "Dia (in)"])
    book["Mains"].append([101, 8])
    tests = book.create_sheet("Field")
    for row in ([], [None, "pipe_id", "date", "flow_lps", "head_loss_m"]):
        tests.append(row)
    tests.append([None, 101, dt.datetime(2024, 5, 13, 23, 45), 1.234, "2,5"])
    tests.append([None, None, dt.datetime(2024, 5, 14), "1,5", 3])
    tests.merge_cells("B3:B4")
    book.copy_worksheet(tests).sheet_state = "hidden"
    book.save(tmp_path / "b.xlsx")

    pipes, tests = read_tables(tmp_path / "b.xlsx", "tests", Settings())
    assert (pipes.kind, pipes.file, tests.file) == ("pipes", "b.xlsx [Mains]", "b.xlsx [Field]")
    assert tests.frame["row"].tolist() == [3, 4]
    assert tests.frame["pipe_id"].tolist() == ["101", "101"]
    assert tests.frame["flow_m3s"].tolist() == pytest.approx([0.001234, 0.0015])
    assert tests.frame["time"][1] == pd.Timestamp("2024-05-14")
    (only,) = read_tables(tmp_path / "b.xlsx", "pipes", Settings())
    assert only.frame.equals(pipes.frame)


def test_a_dataframe_of_any_types_is_read_and_left_alone():
    frame = pd.DataFrame(
        {
            "date": pd.to_datetime(["2024-05-13 23:30", None]).tz_localize("America/Toronto"),
            "material": pd.Categorical(["CI", None]),
            "diameter_m": np.array([0.2, 0.3], dtype="float32"),
            "install_year": pd.array([1965, None], dtype="Int64"),
            "flow_lps": [decimal.Decimal("1.5"), "2.5"],
            "head_loss_m": [True, 2],
            "isolated": [True, False],
            7: [[1], {"a": 1}],
        },
        index=pd.Index([101.0, 102.0], name="pipe_id"),
    )
    before = frame.copy(deep=True)
    (table,) = read_tables(frame, "tests", Settings())
    pd.testing.assert_frame_equal(frame, before)
    first = pickle.loads(pickle.dumps(table)).frame.iloc[0]
    assert first[["row", "pipe_id", "diameter_m", "flow_m3s"]].tolist() == [2, "101", 0.2, 0.0015]
    assert (first["date"].day, first["time"].day, first["install_date"].year) == (13, 14, 1965)
    assert table.frame["isolated"].tolist() == [1, 0]
    assert table.faults["value"].tolist() == ["True"]


def test_a_folder_gives_its_tables_only(tmp_path):
    wanted = ["2023/x.csv", "a.CSV", "b.xlsx", "logger.txt"]
    others = ["~$b.xlsx", "calib.toml", "README.md", ".git/x.csv", "reports/latest/manifest.json"]
    for name in [*wanted, *others, "reports/latest/tests.csv"]:
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(HEAD + "A,1,2,\n", encoding="utf-8")
    (tmp_path / "notes.txt").write_text("Cold, wet, windy.\nAsk the depot.\n", encoding="utf-8")
    assert find_files([tmp_path]) == [tmp_path / name for name in wanted]
    assert find_files([tmp_path / "*.xlsx"]) == [tmp_path / "b.xlsx"]


def test_a_missing_path_or_an_empty_folder(tmp_path):
    with pytest.raises(DataError, match="does not exist"):
        find_files([tmp_path / "x.csv"])
    with pytest.raises(DataError, match="holds no table"):
        find_files([tmp_path])


def test_limits_of_text_files(read, tmp_path, monkeypatch):
    with pytest.raises(DataError, match="1,000 columns"):
        read(HEAD + "A" + "," * 2000)
    with pytest.raises(DataError, match="bytes in one line"):
        read(HEAD + "x" * 3 * limits.LINE_BYTES)
    with pytest.raises(DataError, match="10,000,000 rows"):
        read(HEAD + "\n" * (limits.ROWS + 1))
    monkeypatch.setattr(limits, "FILE_BYTES", 10)
    with pytest.raises(DataError, match="bytes in one file"):
        read(HEAD)


def test_limits_of_workbooks(tmp_path, monkeypatch):
    book = openpyxl.Workbook()
    book.active["A1"], book.active["ALL1000000"] = "pipe_id", 1
    book.save(tmp_path / "far.xlsx")
    row = '<table:table-row table:number-rows-repeated="1000000">'
    cell = '<table:table-cell table:number-columns-repeated="900" office:value-type="float"/>'
    with zipfile.ZipFile(tmp_path / "far.ods", "w") as archive:
        archive.writestr("content.xml", f"<table:table>{row}{cell}</table:table-row></table:table>")
    for name in ("far.xlsx", "far.ods"):
        with pytest.raises(DataError, match=r"limit of .* cells"):
            read_tables(tmp_path / name, "tests", Settings())
    monkeypatch.setattr(limits, "UNPACKED_BYTES", 1000)
    with pytest.raises(DataError, match="when unpacked"):
        read_tables(tmp_path / "far.xlsx", "tests", Settings())
