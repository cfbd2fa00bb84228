from dataclasses import replace

import pandas as pd

from calib.publish.summary import summarise


def test_it_gives_each_equation_and_why_rows_were_rejected(calibrate, one_test):
    tests = pd.concat([one_test.assign(pipe_id=name, material="steel") for name in "ABCDEFGHI"])
    tests["flow_lps"] = ["50"] * 7 + ["high", "low"]
    tests["head_loss_m"] = [-6] + [6.25651] * 8
    summary = summarise(calibrate(tests))
    assert "7 tests on 7 pipes: 6 good, 1 with no result." in summary
    assert "steel: C = 1" in summary
    assert "1 test with no result, on A." in summary
    assert "2 x not_a_number, first at tests DataFrame row 9" in summary


def test_it_opens_with_warnings_then_what_was_found_and_what_to_do(town):
    summary = summarise(town)
    titles = [line for line in summary.splitlines() if line[:1].isalpha()]
    assert titles[:3] == ["Warnings, which may change the answer:", "Found:", "To do:"]
    assert "Test next: flow 50 L/s at 1-1, with the gauge at 1-2." in summary
    assert "Clean or line first where ageing wastes most power: E0-0, N0-0." in summary


def test_no_number_of_notes_hides_an_unused_column(town):
    unused = "tests.csv: column 'Valve loss' is ignored."
    summary = summarise(replace(town, notes=[*(f"Note {n}." for n in range(50)), unused]))
    assert unused in summary
    assert "and 38 more, in report.html" in summary


def test_e_is_in_a_unit_that_people_use(calibrate, one_test):
    summary = summarise(calibrate(one_test, units="us"))  # 1.189 mm
    assert "e = 3.9 thousandths of a foot (0.047 in)" in summary


def test_an_id_cannot_steer_the_terminal(calibrate, one_test):
    summary = summarise(calibrate(one_test.assign(pipe_id="P\x1b[2J1")))
    assert "P\\x1b[2J1: C = 100" in summary
    assert "\x1b" not in summary
