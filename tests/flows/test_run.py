"""`calib run`, as far as it goes without Prefect."""

import errno
import hashlib
import os
from pathlib import Path

import pandas as pd
import pytest

from calib.publish import files
from calib.store import manifest, parse_cache
from calib.store.runs import list_runs, load_run
from calib_flows import arrivals
from calib_flows.serving import prefect_setup

BAD_ROW = "P9,2024-05-01,200,500,lots,3"


@pytest.fixture
def run(calib_here, monkeypatch):
    """`calib run in --direct`, less the drawing, which takes most of its time."""
    monkeypatch.setattr(files, "write_report", lambda *arguments: None)
    return lambda *options: calib_here("run", "in", "--direct", *options)


@pytest.fixture
def parsed(monkeypatch):
    names, read_tables = [], parse_cache.read_tables

    def read(path, *arguments):
        names.append(path.name)
        return read_tables(path, *arguments)

    monkeypatch.setattr(parse_cache, "read_tables", read)
    return names


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    ("file", "text", "arguments", "status", "message"),
    [
        ("other.csv", "", ["gone.csv"], 1, "gone.csv does not exist"),
        ("other.csv", "", ["in", "--pipes", "gone.csv"], 1, "gone.csv does not exist"),
        ("empty.csv", "", ["empty.csv"], 1, "empty.csv: it is empty"),
        ("empty.csv", "", ["empty.csv", "--dask", "local"], 1, "empty.csv: it is empty"),
        ("bare.csv", "pipe_id,flow,gradient_m_m\nP1,20,0.01", ["bare.csv"], 1, "flow_lps"),
        ("calib.toml", "unitz = 'si'", ["in"], 2, "Did you mean units?"),
        ("other.csv", "", ["in", "--units", "metric"], 2, "--units"),
        ("taken", "", ["in", "--out", "taken/reports"], 2, "taken is a file"),
    ],
)
def test_a_mistake_gets_one_message_before_any_server_starts(
    calib_here, field_sheet, monkeypatch, file, text, arguments, status, message
):
    monkeypatch.setattr(prefect_setup.LocalServer, "open", lambda _: pytest.fail("it started"))
    field_sheet("a.csv")
    Path(file).write_text(text, encoding="utf-8")
    code, output, errors = calib_here("run", *arguments)
    assert (code, output) == (status, "")
    assert message in errors
    assert len(errors.splitlines()) == 1
    assert not Path("reports").exists()


def test_the_manifest_says_what_went_in(run, field_sheet):
    sheet = field_sheet("a.csv")
    _, output, _ = run("--units", "us", "--as-of", "2030-01-01")
    stored = load_run("reports/latest")
    sha256 = hashlib.sha256(sheet.read_bytes()).hexdigest()
    assert stored.manifest["inputs"] == [
        {"file": "a.csv", "kind": "tests", "sha256": sha256, "rows": 3}
    ]
    assert (stored.manifest["as_of"], stored.units) == ("2030-01-01", "us")
    assert stored.tests["diameter_in"].item() == pytest.approx(200 / 25.4)
    assert stored.tests["c"].item() == pytest.approx(120, rel=0.005)
    assert str(Path("reports", "runs", stored.id)) in output


def test_nothing_new_adds_no_run_until_any_cause_changes(run, field_sheet, monkeypatch):
    sheet = field_sheet("a.csv")
    run()
    first = contents("reports/runs")
    os.utime(sheet, (0, 0))
    code, output, _ = run()
    assert (code, contents("reports/runs")) == (0, first)
    assert "Nothing new" in output

    options = []
    changes = [
        lambda: field_sheet("a.csv", c=110),
        lambda: field_sheet("b.csv", "P2"),
        lambda: Path("calib.toml").write_text("design_exceedance = 0.8", encoding="utf-8"),
        lambda: options.extend(["--units", "us"]),
        lambda: options.extend(["--as-of", "2030-01-01"]),
        lambda: monkeypatch.setattr(manifest, "_code_digest", lambda: "the next version"),
    ]
    for count, change in enumerate(changes, start=2):
        change()
        run(*options)
        assert len(list_runs("reports")) == count
    assert first.items() <= contents("reports/runs").items()


def test_strict_refuses_what_a_lenient_run_published(run, field_sheet):
    field_sheet("a.csv", extra=BAD_ROW)
    assert run()[0] == 0
    code, _, errors = run("--strict")
    assert code == 1
    assert "--strict" in errors


def test_a_corrupt_file_is_named_not_retried_and_leaves_latest_alone(run, field_sheet, parsed):
    field_sheet("a.csv")
    run()
    before = contents("reports/latest")
    Path("in/torn.xlsx").write_bytes(b"PK\x03\x04 and no more")
    code, _, errors = run()
    assert code == 1
    assert "torn.xlsx" in errors
    assert parsed.count("torn.xlsx") == 1
    assert contents("reports/latest") == before


def test_a_drop_in_c_is_found_against_the_last_run_in_other_units(run, field_sheet):
    field_sheet("a.csv", c=120)
    run("--units", "us")
    field_sheet("b.csv", c=80, date="2025-05-01")
    _, output, _ = run()
    (change,) = load_run("reports").changes.to_dict("records")
    assert (change["c_before"], change["c_after"]) == pytest.approx((120, 80), rel=0.005)
    assert change["significant"]
    assert "P1 went from C = 120 to 80" in output


def test_only_new_or_damaged_entries_are_parsed_and_old_ones_go(
    run, field_sheet, parsed, tables_in
):
    field_sheet("a.csv", extra=BAD_ROW)
    run()
    (entry,) = Path("reports/.calib/parsed").iterdir()
    field_sheet("b.csv", "P2")
    run()
    assert parsed == ["a.csv", "b.csv"]

    damaged = bytearray(entry.read_bytes())
    damaged[500] ^= 1
    entry.write_bytes(damaged)
    Path("in/b.csv").unlink()
    run()
    assert parsed == ["a.csv", "b.csv", "a.csv"]
    assert list(entry.parent.iterdir()) == [entry]
    first, _, last = (tables_in(folder) | {"changes.csv": b""} for folder in list_runs("reports"))
    assert first == last


@pytest.mark.parametrize(("locked_for", "status"), [(3, 0), (99, 1)])
def test_a_locked_file_is_waited_for(run, field_sheet, monkeypatch, locked_for, status):
    field_sheet("a.csv")
    refusals, open_path = iter(range(locked_for)), Path.open

    def open_unless_locked(path, *arguments, **keywords):
        if path.name == "a.csv" and next(refusals, None) is not None:
            raise PermissionError(errno.EACCES, "Used by another process")
        return open_path(path, *arguments, **keywords)

    monkeypatch.setattr(Path, "open", open_unless_locked)
    code, output, errors = run()
    assert (code, output.count("Trying again")) == (status, 2)
    assert ("a.csv: Used by another process" in errors) == bool(status)


def test_a_file_that_is_still_being_copied_is_read_when_whole(run, field_sheet, monkeypatch):
    sheet = field_sheet("a.csv")
    whole = sheet.read_bytes()
    sheet.write_bytes(whole[:70])
    pieces = iter([whole[70:100], whole[100:]])

    def copy_more(seconds):
        if piece := next(pieces, None):
            sheet.write_bytes(sheet.read_bytes() + piece)

    monkeypatch.setattr(parse_cache, "QUIET_SECONDS", 60)
    monkeypatch.setattr(arrivals.time, "sleep", copy_more)
    _, output, _ = run()
    assert "still being written" in output
    assert load_run("reports").tests["readings"].item() == 3


def test_a_folder_that_has_gone_may_come_back_but_an_empty_one_is_final(tmp_path):
    for folder, may_pass in ((tmp_path / "share", True), (tmp_path, False)):
        with pytest.raises(arrivals.DataError) as refusal:
            arrivals.find_arrived([folder])
        assert arrivals.may_pass(refusal.value) == may_pass


def test_periods_in_parquet_are_dates_in_a_process_that_has_met_none(calib_command, tmp_path):
    row = {"pipe_id": "A", "diameter_mm": 200, "flow_lps": 30, "gradient_m_km": 8}
    pd.DataFrame([row | {"date": pd.Period("2020-06-01")}]).to_parquet(tmp_path / "a.parquet")
    assert "A, 2020-06-01: C = " in calib_command("run", "a.parquet", "--direct").stdout
