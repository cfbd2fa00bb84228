import datetime
from dataclasses import replace

import numpy as np
import openpyxl
import pandas as pd
import pytest

from calib.publish import files, workbook
from calib.publish.grids import grid_of
from calib.store.calibration import in_units
from calib.store.tables import read_csv, write_csv, write_part

TABLES = ["design", "pipes", "tests", "fits", "changes", "rejected", "readings"]
TABLES += ["residuals", "restrictions", "next_tests"]


def open_book(run):
    return openpyxl.load_workbook(run.folder / "coefficients.xlsx")


def column(sheet, name):
    return next(cells[1:] for cells in sheet.columns if cells[0].value == name)


@pytest.fixture(scope="module")
def book(sample_run):
    return open_book(sample_run)


@pytest.mark.parametrize("name", TABLES)
def test_each_sheet_holds_its_csv_under_a_frozen_filtered_header(sample_run, book, name):
    sheet, table = book[name], read_csv(sample_run.folder / f"{name}.csv")
    header, *rows = sheet.values
    assert list(header) == list(table)
    expected = table.astype(object).where(table.notna() & (table != ""), None)
    assert [list(row) for row in rows] == expected.to_numpy().tolist()
    assert sheet.freeze_panes == "B2"
    assert sheet.auto_filter.ref == sheet.dimensions


def test_numbers_and_dates_are_real_and_show_sensible_digits(book):
    first = {name: column(book["tests"], name)[0] for name in ("date", "c", "e_ft", "n")}
    assert isinstance(first["date"].value, datetime.datetime)
    formats = [cell.number_format for cell in first.values()]
    assert formats == ["yyyy-mm-dd", "0.0", "0.000000", "0.0000"]


def test_design_values_have_size_down_and_age_across(sample_run, book):
    design = read_csv(sample_run.folder / "design.csv").query("cohort == 'cast_iron'")
    expected = design.pivot(index="diameter_in", columns="age_yr", values="c_design")
    rows = list(book["design by size and age"].values)
    title = next(row[0] for row in rows if str(row[0]).startswith("cast iron (tests"))
    start = [row[0] for row in rows].index(title) + 1
    assert rows[start] == ("Design C", *expected.columns)
    assert rows[start + 1 : start + 1 + len(expected)] == list(expected.itertuples())


def test_it_leads_with_one_page_on_the_tested_cohorts(sample_run, book):
    assert book.sheetnames[:2] == ["summary", "design by size and age"]
    sheet = book["summary"]
    assert sheet.sheet_properties.pageSetUpPr.fitToPage
    assert sheet.page_setup.fitToHeight in (None, 1)
    rows = {row[0]: row for row in sheet.values}
    assert "asbestos cement" not in rows
    shown = dict(zip(rows["Tested cohort"], rows["cast iron"], strict=True))
    curve = sample_run.calibration.cohorts["cast_iron"].curve
    at = curve.predict(shown["Typical size (in)"] * 0.0254, shown["Typical age (years)"])
    assert (shown["C"], shown["Design C"]) == pytest.approx(np.array([at.c, at.c_design]))
    design = read_csv(sample_run.folder / "design.csv")
    design = design.query(f"cohort == 'cast_iron' and diameter_in == {shown['Typical size (in)']}")
    e_ft = np.interp(shown["Typical age (years)"], design["age_yr"], design["e_design_ft"])
    assert shown["Design e (0.001 ft)"] == pytest.approx(1000 * e_ft, rel=0.02)


@pytest.mark.parametrize(
    ("c", "sizes", "ages"),
    [
        ([140, 140.01, 140, 140], [None], [None]),
        ([140, 120, 140, 120], [None], [0, 50]),
        ([140, 140, 145, 145], [100, 200], [None]),
        ([140, 120, 145, 120], [100, 200], [0, 50]),
    ],
)
def test_one_value_is_never_spread_over_a_grid(c, sizes, ages):
    design = pd.DataFrame({"diameter_mm": [100, 100, 200, 200], "age_yr": [0, 50] * 2, "c": c})
    grid = grid_of(design.assign(flags=""), {"c": 1}, "si")
    assert (grid.sizes, grid.ages) == (sizes, ages)
    assert grid.values.shape == (len(sizes), len(ages), 1)
    assert grid.values[-1, -1, 0] == c[-1]


def test_a_long_table_prints_its_first_rows_and_says_so(book):
    assert book["design"].print_area.endswith("$121")
    assert "The first 120 of" in book["design"].oddHeader.right.text
    assert not book["fits"].print_area


def test_every_column_is_explained(book):
    explained = {(sheet, name) for sheet, name, meaning in book["columns"].values if meaning}
    assert explained >= {(name, cell.value) for name in TABLES for cell in book[name][1]}


def test_ids_stay_text_and_a_date_before_excels_first_is_spelt_out(hostile_run):
    book = open_book(hostile_run)
    ids = column(book["tests"], "pipe_id")
    assert [cell.value for cell in ids] == hostile_run.ids
    assert {cell.data_type for cell in (*ids, *column(book["rejected"], "value"))} == {"s"}
    assert column(book["tests"], "date")[0].value == "1890-05-01"
    assert read_csv(hostile_run.folder / "tests.csv")["pipe_id"].tolist() == hostile_run.ids


@pytest.mark.parametrize("most_rows", [200, 1000])
def test_readings_from_workers_are_whole_or_named_as_in_the_csv_only(
    publish, calibrate, one_test, tmp_path, monkeypatch, most_rows
):
    for module in (files, workbook):
        monkeypatch.setattr(module, "MAX_ROWS", most_rows)
    whole = calibrate(pd.concat([one_test] * 300), units="us")
    readings, parts = in_units(whole.readings, "us"), [tmp_path / "a", tmp_path / "b"]
    write_part(readings[:100], parts[0])
    write_part(readings[100:], parts[1])
    write_csv(readings, tmp_path / "whole.csv")

    run = publish(replace(whole, readings=whole.readings[:5]), reading_parts=parts)
    assert (run.folder / "readings.csv").read_bytes() == (tmp_path / "whole.csv").read_bytes()
    notice = (
        "The readings table has 300 rows, too many for the workbook: it is in readings.csv only."
    )
    rows = list(open_book(run)["readings"].values)
    assert rows == [(notice,)] if most_rows < 300 else len(rows) == 301
    assert (notice in run.html) == (most_rows < 300)
