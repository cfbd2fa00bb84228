"""Columns and rows that are not used are accounted for."""

import pytest
from openpyxl.styles import Font

import calib
from calib.errors import DataError

HEAD = "Pipe ID|Diameter (in)|Length (ft)|Flow (gpm)|Head loss (ft)"


def readings(crew, name="A", c=100):
    return [[name, 8, 1200, q, crew.feet(q, c)] for q in (600, 900, 1150)]


def with_column(crew, header, cells, **settings):
    rows = [[*row, cell] for row, cell in zip(readings(crew), cells, strict=True)]
    return crew.run(f"{HEAD}|{header}", *rows, **settings)


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("Leakage (gpm)", [40, 40, 45]),
        ("Customer draw", [40, 40, 45]),
        ("Zweitmenge (l/s)", [10, 15, 20]),
        ("Booster", ["12 psi", "12 psi", "11 psi"]),
        ("Hydrants flowing together", [2, 2, 2]),
        ("Gauge correction (psi)", [1.5, 1.5, 1.5]),
        ("Sleeve diameter (in)", [6.5, 6.5, 6.5]),
    ],
)
def test_an_unused_column_that_may_matter_heads_the_notes_until_it_is_ignored(crew, header, cells):
    result = with_column(crew, header, cells)
    assert header in result.notes[0]
    assert f'"{header}" = "ignore"' in result.notes[0]
    assert "unused_column" in result.tests["flags"][0]
    quiet = with_column(crew, header, cells, columns={header: "ignore"})
    assert "unused_column" not in quiet.tests["flags"][0]


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("Crew", ["JS", "JS", "AB"]),
        ("Work order", [1041, 1041, 1042]),
        ("Pressure zone", [2, 2, 2]),
        ("Design flow (gpm)", [1000, 1000, 1000]),
        ("Hydrant No.", [214, 214, 214]),
        ("Flow for the report (L/s)", [37.9, 56.8, 72.6]),
        ("Leakage (gpm)", [0, 0, 0]),
    ],
)
def test_any_other_is_only_named(crew, header, cells):
    result = with_column(crew, header, cells)
    assert any(header in note for note in result.notes)
    assert "unused_column" not in result.tests["flags"][0]


def test_an_inventorys_columns_raise_no_alarm(crew):
    pipes = ["Pipe ID|Diameter (in)|Max pressure (psi)|Avg flow (gpm)", "A|8|90|120"]
    result = crew.run(HEAD, *readings(crew), pipes=pipes)
    assert not any("may change the answer" in note for note in result.notes)
    assert any("'Avg flow (gpm)'" in note for note in result.notes)


@pytest.mark.parametrize(
    "row",
    [
        ["Average", 8, 1200, 883, 35],
        ["A total", "", "", 2650, 99],
        ["A", "Mean", "", 883, 35],
        ["", "", "Summe", 2650, 99],
        ["Promedio", "", "", 883, 35],
    ],
)
def test_a_row_that_sums_up_is_no_reading(crew, row):
    result = crew.run(HEAD, *readings(crew), row, max_rejected_pct=0)
    assert result.tests["c"].tolist() == pytest.approx([100], abs=1)
    assert result.rejected[["row", "rule"]].to_numpy().tolist() == [[5, "summary_row"]]


@pytest.mark.parametrize("name", ["Park Ave", "Ave B", "Mean Street", "Total Rd", "Max Planck Str"])
def test_a_street_may_be_called_so(crew, name):
    assert list(crew.c(HEAD, *readings(crew, "A"), *readings(crew, name))) == ["A", name]


@pytest.mark.parametrize(
    ("header", "spoilt", "sound"),
    [
        ("Notes", "Test void, valve part shut", "avoid the driveway"),
        ("Comments", "gauge fell off - do not use", "good"),
        ("Observations", "essai annulé", "RAS"),
        ("Valid?", "N", "Y"),
        ("Void", "x", ""),
    ],
)
def test_a_void_row_is_left_out(crew, header, spoilt, sound):
    rows = [[*readings(crew, c=60)[0], spoilt], *([*row, sound] for row in readings(crew))]
    result = crew.run(f"{HEAD}|{header}", *rows)
    assert result.tests["readings"].tolist() == [3]
    assert result.rejected[["row", "rule"]].to_numpy().tolist() == [[2, "void"]]


def test_a_remark_that_only_speaks_of_a_void_test_keeps_its_row_and_warns(crew):
    result = with_column(crew, "Remarks", ["repeat of the void test above", "", ""])
    assert result.tests["readings"].tolist() == [3]
    assert "row 2 says 'repeat of the void test above', and was used" in result.notes[0]


def test_struck_rows_are_left_out_and_hidden_ones_mentioned(crew):
    def mark(sheet):
        for cell in sheet[2]:
            cell.font = Font(strike=True)
        sheet.row_dimensions[4].hidden = True

    result = crew.run(crew.xlsx(HEAD, readings(crew, c=60)[0], *readings(crew), change=mark))
    assert result.tests["c"].tolist() == pytest.approx([100], abs=1)
    assert result.rejected["rule"].tolist() == ["struck_through"]
    assert "hidden rows were read like the others: 4." in result.notes[0]


def test_an_unrelated_table_is_passed_over_by_name_but_misspelt_tests_are_refused(crew):
    crew.csv(HEAD, *readings(crew))
    crew.csv("Name|Phone|Shift", "Depot|555 0100|2", name="contacts.csv")
    assert any(
        "contacts.csv was passed over" in note for note in calib.calibrate(crew.folder).notes
    )
    crew.csv("Pipe ID|Flow (gpm)|Perdita", "B|600|12", name="more.csv")
    with pytest.raises(DataError, match=r"more\.csv: it has no column for the loss"):
        calib.calibrate(crew.folder)


def test_a_fire_flow_sheet_is_sent_to_the_model(crew):
    with pytest.raises(DataError, match="--model"):
        crew.run("Hydrant|Static (psi)|Residual (psi)|Flow (gpm)", "H1|70|55|900")
