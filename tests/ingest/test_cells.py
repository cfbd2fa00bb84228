"""Numbers and dates, as they are typed."""

import numpy as np
import pandas as pd
import pytest

from calib.errors import DataError


@pytest.fixture
def lengths(read):
    def lengths(cells, delimiter=",", other="200", **settings):
        rows = [("pipe_id", "diameter_mm", "length_m"), *(("A", other, cell) for cell in cells)]
        text = "\n".join(delimiter.join(f'"{cell}"' for cell in row) for row in rows)
        return read(text, "pipes", **settings)

    return lengths


@pytest.mark.parametrize(
    ("cells", "delimiter", "other", "expected"),
    [
        (["1.234"], ",", "200", [1.234]),
        (["1,234", "950"], ",", "200", [1234, 950]),
        (["1,234.5", "1,200"], ",", "200", [1234.5, 1200]),
        (["12,5", "7"], ",", "200", [12.5, 7]),
        (["1.234,5", "1.200"], ";", "200", [1234.5, 1200]),
        (["1.200"], ";", "203,2", [1200]),
        (["31,250"], ";", "203,2", [31.25]),
        (["31,250"], ";", "200", [31.25]),
        (["1,200", "950"], ";", "200", [1200, 950]),
        (["31.250"], "\t", "200", [31.25]),
        (["12.5", "31.250"], ";", "203,2", [12.5, 31.25]),
        (["1 200,5", "1\u00a0300", "1'400"], ";", "200", [1200.5, 1300, 1400]),
        ([" 5 ", "\u00a06", "7 m", "8m", "1e2", "+9", ".5"], ",", "200", [5, 6, 7, 8, 100, 9, 0.5]),
        (["N/A", "-", "#N/A", "null", "NaN", " "], ",", "200", [np.nan] * 6),
        (["12,5"] * 30 + ["1 200,5", "3,125"], ";", "200", [12.5] * 30 + [1200.5, 3.125]),
    ],
)
def test_numbers(lengths, cells, delimiter, other, expected):
    table = lengths(cells, delimiter, other)
    assert table.frame["length_m"].tolist() == pytest.approx(expected, nan_ok=True)
    assert table.faults.empty


@pytest.mark.parametrize(
    "cell",
    ["12,5", "5 psi", ">5", "5?", "5 m?", "5%", "4-5", "1 2", "1.2.3", "inf", "1e999", "#DIV/0!"],
)
def test_what_is_not_a_number_is_a_fault(lengths, cell):
    table = lengths(["1.5", "2.5", cell])
    assert table.faults[["position", "value"]].to_numpy().tolist() == [[2, cell]]
    assert np.isnan(table.frame["length_m"][2])


def test_inches_may_have_fractions(read):
    frame = read("pipe_id,diameter_in\nA,2 1/2\nB,1¾ in\n", "pipes").frame
    assert frame["diameter_m"].tolist() == pytest.approx([0.0635, 0.04445])


def test_an_ambiguous_number_points_to_the_setting(lengths):
    with pytest.raises(DataError, match=r"31\.250 is ambiguous.*decimal_mark"):
        lengths(["31.250"], ";")
    assert lengths(["31.250"], ";", decimal_mark=",").frame["length_m"][0] == 31250
    assert lengths(["31.250"], ";", decimal_mark=".").frame["length_m"][0] == 31.25


def test_one_slip_does_not_turn_thousands_into_decimals(lengths):
    with pytest.raises(DataError, match="decimal_mark"):
        lengths(["1,200", "1,450", "1,20"], other="203.2")


@pytest.fixture
def dates(read):
    def dates(cells, header="date", **settings):
        rows = "".join(f'A,100,"{cell}"\n' for cell in cells)
        return read(f"pipe_id,c_measured,{header}\n{rows}", **settings)

    return dates


@pytest.mark.parametrize(
    "cell",
    [
        *("2024-05-13", "2024/5/13", "20240513", "13/05/2024", "5/13/2024", "13.5.24", "45425"),
        *("13 May 2024", "May 13, 2024", "13-MAY-24", "Monday, 13th of May 2024", "13May2024"),
        *("2024/05/13 00:00:00+00", "2024-05-13T00:00:00.000Z", "5/13/2024 12:00:00 AM"),
        *("2024-05-13T00:00:00+10:00", "1715558400000"),
    ],
)
def test_days(dates, cell):
    frame = dates([cell]).frame
    assert frame["date"][0] == pd.Timestamp("2024-05-13")
    assert pd.isna(frame["time"][0])


@pytest.mark.parametrize(
    ("cell", "instant"),
    [
        ("2024-05-13 18:30", "2024-05-13 18:30"),
        ("13/05/2024 6:30:00 PM", "2024-05-13 18:30"),
        ("45425.75", "2024-05-13 18:00"),
        ("2024-05-13T22:30:00-05:00", "2024-05-14 03:30"),
    ],
)
def test_times_keep_their_local_day(dates, cell, instant):
    frame = dates([cell]).frame
    assert frame["date"][0] == pd.Timestamp("2024-05-13")
    assert frame["time"][0] == pd.Timestamp(instant)


def test_a_time_in_a_column_of_its_own(read):
    head = "pipe_id,c_measured,Date,Time\n"
    frame = read(head + "A,100,2024-05-13,9:15\nA,100,2024-05-13,0.75\nA,100,2024-05-13,\n").frame
    assert frame["time"].dt.strftime("%H:%M").fillna("").tolist() == ["09:15", "18:00", ""]
    table = read(head + "A,100,2024-05-13,morning\n")
    assert table.faults.empty
    assert "'Time' is ignored" in table.notes[0]


def test_the_order_of_day_and_month(dates):
    assert dates(["03/04/2024", "25/04/2024"]).frame["date"][0].month == 4
    assert dates(["03/04/2024", "04/25/2024"], day_first=True).frame["date"][0].month == 3
    assert dates(["03/04/2024"], day_first=False).frame["date"][0].month == 3
    assert dates(["03/04/2024"], "Date (dd/mm/yyyy)").frame["date"][0].month == 4
    for cells in (["03/04/2024"], ["25/04/2024", "04/25/2024"]):
        with pytest.raises(DataError, match="day_first"):
            dates(cells)


@pytest.mark.parametrize(
    "cell", ["2024-02-30", "soon", "13/13/2024", "2024-05-13 25:00", "7", "14:30"]
)
def test_what_is_not_a_date_is_a_fault(dates, cell):
    assert dates(["2024-05-13", cell]).faults["position"].tolist() == [1]


def test_years_and_placeholders(dates):
    table = dates(["1,965", "1965.0", "1965-03-02", "0", "9999", "", "196"], "Year Laid")
    days = table.frame["install_date"].dt.strftime("%Y-%m-%d").dropna().tolist()
    assert days == ["1965-07-01", "1965-07-01", "1965-03-02"]
    assert table.faults["value"].tolist() == ["196"]
    assert "not known" in table.notes[0]


def test_a_serial_of_1905_is_not_taken_for_a_year(dates):
    table = dates(["2009", "4000", "20000", "21000", "22000", "23000"], "install_date")
    assert table.faults["value"].tolist() == ["2009"]
    assert table.frame["install_date"][1] == pd.Timestamp("1910-12-13")
