import csv

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from calib.store.tables import join_parts, read_csv, write_csv, write_part

ODD_IDS = ["007", "=1+1", "'=1+1", "@SUM(A1)", "-2+3", " =1", "\t1", "NA", "", 'a,"b"\nc', "Ø主管"]


def cells(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.reader(file))


@given(st.lists(st.text("'=+-@ \t\r\n\",;1e.aØ主"), min_size=1))
@example(ODD_IDS)
def test_text_comes_back_exactly(tmp_path_factory, ids):
    path = tmp_path_factory.getbasetemp() / "ids.csv"
    write_csv(pd.DataFrame({"pipe_id": ids, "c": 100.0}), path)
    assert read_csv(path)["pipe_id"].tolist() == ids


def test_formulas_are_disarmed_and_negative_numbers_are_not(tmp_path):
    values = ["=1+1", "+A1", "-2+3", "@x", "\t=1", "-5", "-1.5e3"]
    write_csv(pd.DataFrame({"value": values, "offset_m": -0.25}), tmp_path / "t.csv")
    rows = cells(tmp_path / "t.csv")[1:]
    assert [row[0] for row in rows] == ["'=1+1", "'+A1", "'-2+3", "'@x", "'\t=1", "-5", "-1.5e3"]
    assert {row[1] for row in rows} == {"-0.25"}


def test_each_kind_of_value_is_spelt_as_the_contract_says(tmp_path):
    frame = pd.DataFrame(
        {
            "row": [2, 3],
            "date": pd.to_datetime(["2024-05-17", None]),
            "c": [100 / 3, np.nan],
            "c_high": [np.inf, 203.19999999999996],
            "used": [True, False],
        }
    )
    write_csv(frame, tmp_path / "t.csv")
    assert (tmp_path / "t.csv").read_bytes() == (
        b"row,date,c,c_high,used\n2,2024-05-17,33.333333,,True\n3,,,203.2,False\n"
    )
    assert [dtype.kind for dtype in read_csv(tmp_path / "t.csv").dtypes] == list("iMffb")


def test_an_empty_table_keeps_its_columns_and_their_types(tmp_path):
    write_csv(pd.DataFrame(columns=["pipe_id", "e_ft", "significant"]), tmp_path / "t.csv")
    types = read_csv(tmp_path / "t.csv").dtypes.astype(str).to_dict()
    assert types == {"pipe_id": "str", "e_ft": "float64", "significant": "bool"}


@pytest.mark.parametrize(("last_id", "marked"), [("P3", False), ("Ø150", True)])
def test_parts_join_to_the_same_bytes_and_only_non_ascii_is_marked(tmp_path, last_id, marked):
    frame = pd.DataFrame({"pipe_id": ["=1", "P2", last_id], "c": [1.5, np.nan, 3]})
    parts = [tmp_path / name for name in "abc"]
    for rows, part in zip([frame[:2], frame[:0], frame[2:]], parts, strict=True):
        write_part(rows, part)
    join_parts(frame.columns, parts, tmp_path / "joined.csv")
    write_csv(frame, tmp_path / "whole.csv")
    whole = (tmp_path / "whole.csv").read_bytes()
    assert (tmp_path / "joined.csv").read_bytes() == whole
    assert whole.startswith(b"\xef\xbb\xbf") == marked
