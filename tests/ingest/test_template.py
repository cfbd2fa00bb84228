import openpyxl
import pytest

import calib
from calib.errors import SettingsError
from calib.ingest.template import write_template


@pytest.mark.parametrize("units", ["si", "us"])
@pytest.mark.parametrize("suffix", ["xlsx", "csv"])
def test_a_template_runs_as_it_is(tmp_path, suffix, units):
    write_template(tmp_path / f"sheet.{suffix}", units)
    result = calib.calibrate(tmp_path / f"sheet.{suffix}")
    assert result.rejected.empty
    assert ("diameter_in" in result.tests) == (units == "us")
    assert result.tests["c"].between(75, 150).tolist() == [True] * 3
    assert result.tests["flags"].tolist() == [""] * 3


def test_the_workbook_has_notes_and_drop_downs(tmp_path):
    write_template(tmp_path / "sheet.xlsx", "si")
    book = openpyxl.load_workbook(tmp_path / "sheet.xlsx")
    assert all(cell.comment.text for name in ("Tests", "Pipes") for cell in book[name][1])
    lists = [rule.formula1 for sheet in book for rule in sheet.data_validations.dataValidation]
    assert len(lists) == 6
    assert any("cast iron,clay" in choices for choices in lists)
    assert "far valve shut" in book["Notes"]["B2"].value


def test_a_filled_in_sheet_is_never_overwritten(tmp_path):
    (tmp_path / "sheet.csv").write_bytes(b"readings")
    with pytest.raises(SettingsError, match="exists already"):
        write_template(tmp_path / "sheet.csv", "si")
    assert (tmp_path / "sheet.csv").read_bytes() == b"readings"
    with pytest.raises(SettingsError, match=r"\.xlsx or \.csv"):
        write_template(tmp_path / "sheet.doc", "si")
