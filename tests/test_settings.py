import subprocess
import sys

import pytest

from calib.errors import SettingsError
from calib.settings import command_settings, load_settings
from calib.vocabulary.columns import parse_quantity


@pytest.mark.parametrize(
    ("text", "dimension", "value"),
    [
        ("50 L/s", "flow", 0.05),
        ("1,200 gpm", "flow", 0.0757082),
        ("8in", "length", 0.2032),
        ('8"', "length", 0.2032),
        ("1,5 km", "length", 1500),
        ("3 ft/s", "velocity", 0.9144),
        ("59 °F", "temperature", 15),
    ],
)
def test_typed_quantities(text, dimension, value):
    assert parse_quantity(text, dimension)[0] == pytest.approx(value)


@pytest.mark.parametrize("text", ["50", "m", "5 psi", "1,200 m", "1.2.3 m", "1e999 m"])
def test_a_doubtful_quantity_is_refused(text):
    with pytest.raises(ValueError, match="Write"):
        parse_quantity(text, "length")


@pytest.mark.parametrize(
    ("given", "advice"),
    [
        ({"design_velocty": "1 m/s"}, "Did you mean design_velocity"),
        ({"temperature_c": 10}, r"under \[defaults\]"),
        ({"defaults": {"day_first": True}}, "Move it above"),
        ({"defaults": {"temprature_c": 10}}, "Did you mean temperature_c"),
        ({"defaults": {"temperature_c": 500}}, "cannot be 500"),
        ({"defaults": {"temperature_c": 10, "temperature_f": 50}}, "same column"),
        ({"defaults": {"fittings": "widget"}}, "not a known fitting"),
        ({"columns": {"SIZE": "diameter"}}, "needs its unit"),
        ({"columns": {"pipe_id": "WATMAINID"}}, "other way round"),
        ({"design_velocity": 1}, "no unit"),
        ({"design_exceedance": 90}, "less than 1"),
        ({"units": "metric"}, "'si' or 'us'"),
    ],
)
def test_a_wrong_setting_gets_advice(given, advice):
    with pytest.raises(SettingsError, match=advice):
        load_settings(given)


def test_defaults_are_the_users_or_ours():
    settings = load_settings({"defaults": {"pressure_sd_kpa": 2}})
    assert (settings.default("pressure_sd_pa"), settings.default("offset_sd_m")) == (2000, 0.5)
    assert settings.default("outlet_coefficient") is None


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_commands_read_calib_toml_as_windows_saves_it(tmp_path, monkeypatch, encoding):
    monkeypatch.chdir(tmp_path)
    text = 'units = "si"\n[columns]\n"Débit" = "flow_lps"\n'
    (tmp_path / "calib.toml").write_text(text, encoding=encoding)
    settings = command_settings(None, "us")
    assert (settings.units, settings.columns) == ("us", {"Débit": "flow_lps"})
    assert load_settings(None).columns == {}


def test_a_missing_or_broken_file(tmp_path):
    with pytest.raises(SettingsError, match="Cannot read"):
        load_settings(tmp_path / "calib.toml")
    (tmp_path / "calib.toml").write_text("units = si", encoding="utf-8")
    with pytest.raises(SettingsError, match="line 1"):
        load_settings(tmp_path / "calib.toml")


def test_settings_load_without_pandas():
    code = "import sys, calib.settings, calib.ingest.sources; sys.exit('pandas' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
