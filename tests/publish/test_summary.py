import pandas as pd

from calib.publish.summary import summarise


def test_it_gives_each_equation_and_why_rows_were_rejected(calibrate, one_test):
    tests = pd.concat([one_test.assign(pipe_id=name, material="PVC") for name in "ABCDEFGHI"])
    tests["flow_lps"] = ["50"] * 7 + ["high", "low"]
    tests["head_loss_m"] = [-6] + [6.25651] * 8
    summary = summarise(calibrate(tests))
    assert summary.startswith("7 tests on 7 pipes: 6 good, 1 with no result.")
    assert "pvc: C = 100." in summary
    assert "1 test with no result, on A." in summary
    assert "2 x not_a_number, first at tests DataFrame row 9" in summary


def test_an_id_cannot_steer_the_terminal(calibrate, one_test):
    summary = summarise(calibrate(one_test.assign(pipe_id="P\x1b[2J1")))
    assert "P\\x1b[2J1: C = 100" in summary
    assert "\x1b" not in summary
