import datetime
from dataclasses import replace

import openpyxl
import pandas as pd
import pytest

from calib.publish import files, workbook
from calib.store.calibration import in_units
from calib.store.tables import read_csv, write_csv, write_part

TABLES = ["design", "pipes", "tests", "fits", "changes", "rejected", "readings"]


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
    start = [row[0] for row in rows].index("cast_iron (fitted to tests)") + 1
    assert rows[start] == ("Design C", *expected.columns)
    assert rows[start + 1 : start + 1 + len(expected)] == list(expected.itertuples())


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
