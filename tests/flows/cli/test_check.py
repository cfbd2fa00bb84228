from typer.testing import CliRunner

from calib_flows.cli import app


def calib(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)))


def test_a_template_checks_clean_and_nothing_is_written(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert calib("template", "sheet.xlsx", "--units", "us").exit_code == 0
    result = calib("check", "sheet.xlsx")
    assert result.exit_code == 0
    assert "-> diameter (in)" in result.output
    assert [path.name for path in tmp_path.iterdir()] == ["sheet.xlsx"]


def test_faults_are_grouped_by_rule(tmp_path):
    text = (
        "Main ID,Dia (in),Q (gpm),gradient_m_km,temprature_c\n"
        "A,8,500,5,10\nB,8,[red]\x1b[2J,5,10\nC,8,stuck,5,10\nD,0,500,5,10\n"
    )
    (tmp_path / "t.csv").write_text(text, encoding="utf-8")
    result = calib("check", tmp_path / "t.csv")
    assert result.exit_code == 1
    assert "Did you mean temperature_c?" in result.output
    assert "not_a_number: 2 rows\n  t.csv, Q (gpm), rows 3 ([red] [2J), 4 (stuck)" in result.output
    assert "impossible: 1 row\n  t.csv, Dia (in), row 5 (0)" in result.output
