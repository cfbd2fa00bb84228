"""Simulated logger exports, from their bytes to accepted readings."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from calib.errors import DataError, SettingsError
from calib.ingest.read import read_tables
from calib.settings import Settings, load_settings
from calib.store.parse_cache import ParseCache
from calib.validate.loggers import ModelUnits, validate_loggers

METRE, PSI, GPM = 999.103 * 9.80665, 6894.757, 6.30902e-5
JUNCTIONS = {"J1", "J2", "J12", "12", "PRV_out"}
NETWORK = SimpleNamespace(
    junctions=JUNCTIONS,
    tanks={"T1": (0.0, 6.0), "HEAD_TANK": (0.0, 6.0)},
    reservoirs={"R1"},
    nodes=JUNCTIONS | {"T1", "HEAD_TANK", "R1"},
    links={"P1", "12", "PU1"},
    pumps={"PU1"},
    valves=set(),
    regulated={"PRV_out"},
    start_clock=0.0,
)
US = ModelUnits(pressure=PSI, length=0.3048, flow=GPM)


@pytest.fixture
def records(tmp_path):
    def read(files, network=NETWORK, **given):
        settings, tables = Settings(**given), []
        for name, content in files.items():
            if isinstance(content, pd.DataFrame):
                content = content.to_csv(index=False)
            (tmp_path / name).write_text(content, encoding="utf-8")
            tables += read_tables(tmp_path / name, "tests", settings)
        return validate_loggers(tables, network, settings, US)

    return read


def series(found):
    """Return {(element, quantity): [(hour, value), ...]}."""
    return {
        (sensor.element, sensor.quantity): [
            (round(r.elapsed_s / 3600, 3), float(f"{r.value:.4g}"))
            for r in found.readings[found.readings["sensor"] == sensor.Index].itertuples()
        ]
        for sensor in found.sensors.itertuples()
    }


A, B = "2024-06-03 00:00", "2024-06-03 00:15"
AT_J12 = {("J12", "pressure"): [(0, 4.1e5), (0.25, 4.2e5)]}


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.csv", f"timestamp,node,pressure_bar\n{A},J12,4.1\n{B},j12,4.2\n"),
        ("a.csv", f"Node ID;Pressure (kPa);Date/Time\nJ12;420,0;{B}\nJ12;410,0;{A}\n"),
        ("a.csv", f"Tag,Time,Value,Unit\nJ12,{A},4.1,bar\nJ12,{B},420,kPa\n"),
        ("a.csv", f"Tag,Time,Value\nSCADA.J12.PRESS_BAR,{A},4.1\nSCADA.J12.PRESS_BAR,{B},4.2\n"),
        (
            "a.csv",
            f"site,time,parameter,value\nJ12,{A},Pressure (bar),4.1\n"
            f"J12,{B},Pressure (bar),4.2\nJ12,{B},Chlorine,0.2\n",
        ),
        ("a.csv", f"timestamp,J12_bar\n{A},4.1\n{B},4.2\n"),
        ("a.csv", f",J12 pressure [bar],Battery (V)\n{A},4.1,3.6\n{B},4.2,3.6\n"),
        ("a.csv", f"timestamp,J12\n,bar\n{A},4.1\n{B},4.2\n"),
        ("pressures_bar.csv", f"timestamp,J12\n{A},4.1\n{B},4.2\n"),
        ("J12.csv", f"timestamp,pressure_bar\n{A},4.1\n{B},4.2\n"),
        ("J12.csv", f"timestamp,P1 (bar),Min (bar),Max (bar)\n{A},4.1,3,5\n{B},4.2,3,5\n"),
        ("J12.csv", f"serial,timestamp,pressure_bar\n0071,{A},4.1\n0071,{B},4.2\n"),
        ("logger J12 2024-06-12.csv", f"#,Time,Pressure (bar)\n1,{A},4.1\n2,{B},4.2\n"),
        ("J12.csv", "Datum;Uhrzeit;Druck [bar]\n23.06.2024;00:00;4,1\n23.06.2024;00:15;4,2\n"),
        ("J12.csv", "Date\tTime\tbar\n6/23/2024\t12:00 AM\t4.1\n6/23/2024\t12:15 AM\t4.2\n"),
        ("J12.csv", "time,pressure_bar\n45446,4.1\n45446.0104166667,4.2\n"),
        ("J12.csv", "time,pressure_bar\n1717372800,4.1\n1717373700,4.2\n"),
        ("a.csv", "node,hour,pressure_bar\nJ12,0,4.1\nJ12,0.25,4.2\n"),
        (
            "export.csv",
            f"Logger report\nSerial number,12\nSite:,J12\nStart time,{A}\n"
            f"Units,bar\n\nTime,Pressure\n{A},4.1\n{B},4.2\n",
        ),
        ("a.dat", ";Pressures (bar)\n;Location Time Value\nJ12 0 4.1\n    0:15 4.2 ;by hand\n"),
    ],
)
def test_every_layout_gives_the_same_readings(records, name, text):
    found = records({name: text})
    assert series(found) == AT_J12
    assert found.rejected.empty


def test_the_kind_of_element_tells_what_metres_measure(records):
    head = "time,J1 (m),T1 (m),HEAD_TANK (ft),R1 (m),12 (L/s),12 head (m),J2 (mAOD)\n"
    found = records({"a.csv": f"{head}{A},40,3,10,80,5,70,71\n"})
    assert {key: values[0][1] for key, values in series(found).items()} == {
        ("J1", "pressure"): pytest.approx(40 * METRE, 1e-3),
        ("T1", "level"): 3,
        ("HEAD_TANK", "level"): 3.048,
        ("R1", "head"): 80,
        ("12", "flow"): 0.005,
        ("12", "head"): 70,
        ("J2", "head"): 71,
    }
    assert any("taken as pressures" in note for note in found.notes)


def test_one_long_table_holds_every_quantity(records):
    text = f"timestamp,node,link,pressure_psi,level_ft,flow_gpm\n{A},J1,,60,,\n{A},T1,,,10,\n{A},,P1,,,100\n"  # noqa: E501
    assert series(records({"a.csv": text})) == {
        ("J1", "pressure"): [(0, 4.137e5)],
        ("T1", "level"): [(0, 3.048)],
        ("P1", "flow"): [(0, 0.006309)],
    }


def test_loggers_pasted_side_by_side_keep_their_own_times(records):
    text = f"J1,,J2,\nTime,Pressure (bar),Time,Pressure (bar)\n{A},4,{B},5\n{B},4.5,,\n"
    assert series(records({"a.csv": text})) == {
        ("J1", "pressure"): [(0, 4e5), (0.25, 4.5e5)],
        ("J2", "pressure"): [(0.25, 5e5)],
    }


def test_each_sheet_of_a_workbook_names_its_logger(tmp_path):
    with pd.ExcelWriter(tmp_path / "week.xlsx") as book:
        for name in ("J1", "J12"):
            sheet = pd.DataFrame({"Time": pd.to_datetime([A, B]), "Pressure (bar)": [4.1, 4.2]})
            sheet.to_excel(book, sheet_name=name, index=False)
    tables = read_tables(tmp_path / "week.xlsx", "tests", Settings())
    found = series(validate_loggers(tables, NETWORK, Settings(), US))
    assert found == {**AT_J12, ("J1", "pressure"): AT_J12["J12", "pressure"]}


@pytest.mark.parametrize(
    ("name", "text", "sensors"),
    [
        ("a.csv", f"tag,time,value,unit\nPT-7,{A},4.1,bar\nPT-7,{B},4.2,bar\n", {"PT-7": "J12"}),
        ("a.csv", f"time,High St\n{A},4.1\n{B},4.2\n", {"High St": "J12 pressure_bar"}),
        ("L7_june.csv", f"time,pressure_bar\n{A},4.1\n{B},4.2\n", {"L7": "J12"}),
        ("a.csv", f"Serial: 0071\ntime,pressure_bar\n{A},4.1\n{B},4.2\n", {"0071": "J12"}),
        ("a.csv", f"time,J12_bar,J1_bar\n{A},4.1,1\n{B},4.2,1\n", {"J1": "ignore"}),
        ("field.dat", "J12 0 4.1\n0.25 4.2\n", {"field.dat": "pressure_bar"}),
    ],
)
def test_the_settings_name_a_logger(records, name, text, sensors):
    assert series(records({name: text}, sensors=sensors)) == AT_J12


@pytest.mark.parametrize(
    ("name", "text", "rule", "advice"),
    [
        (
            "a.csv",
            f"time,node,pressure_m\n{A},J12-2,40\n{B},J12-2,41\n",
            "unknown_sensor",
            '"J12-2" =',
        ),
        ("a.csv", f"time,J12-2 (m)\n{A},40\n{B},41\n", "unknown_sensor", "no node J12-2"),
        ("logger_12.csv", f"time,pressure_m\n{A},40\n{B},41\n", "unknown_sensor", '"logger_12" ='),
        ("a.csv", f"time,J1\n{A},40\n{B},41\n", "unknown_quantity", '"J1" = "J1 pressure'),
        ("a.csv", f"time,node,pressure\n{A},J1,40\n{B},J1,41\n", "unknown_unit", "never guessed"),
        ("a.csv", f"time,T1 level (%)\n{A},40\n{B},41\n", "unknown_unit", "never guessed"),
        ("a.csv", f"time,node,level_m\n{A},T1,140\n{B},T1,141\n", "wrong_element", '"T1 head"'),
        ("a.csv", f"time,node,level_m\n{A},R1,4\n{B},R1,4.1\n", "wrong_element", "reservoir"),
        ("a.csv", f"time,node,flow_lps\n{A},J1,4\n{B},J1,5\n", "wrong_element", "Name the link"),
        (
            "field.dat",
            "J1 0 60\n6 61\n",
            "unknown_quantity",
            '"field.dat" = "pressure" under [sensors]',
        ),
        ("field.dat", ";Fluoride\nJ1 0 0.6\n6 0.7\n", "unknown_quantity", "not pressures"),
    ],
)
def test_a_sensor_that_cannot_be_placed_is_one_rejected_row(records, name, text, rule, advice):
    found = records({name: text})
    assert found.sensors.empty and found.readings.empty
    assert list(found.rejected["rule"]) == [rule]
    assert advice in found.rejected["message"][0] and advice in found.warnings[0]


@pytest.mark.parametrize(
    ("name", "text", "expected"),
    [
        (
            "pressure.dat",
            "J1 0 60\n27:30 61\n",
            {("J1", "pressure"): [(0, 4.137e5), (27.5, 4.206e5)]},
        ),
        ("a.dat", ";Heads\nJ1\t1.5\t100\n", {("J1", "head"): [(1.5, 30.48)]}),
        (
            "a.dat",
            "P1 0 100\nT1 0 10\nR1 0 100\n",
            {
                ("P1", "flow"): [(0, 0.006309)],
                ("T1", "level"): [(0, 3.048)],
                ("R1", "head"): [(0, 30.48)],
            },
        ),
        (
            "a.dat",
            ";Flow\n12 0 100\n;Pressure\n12 0 60\n",
            {("12", "flow"): [(0, 0.006309)], ("12", "pressure"): [(0, 4.137e5)]},
        ),
    ],
)
def test_a_calibration_file_is_in_the_models_units_and_hours(records, name, text, expected):
    found = records({name: text})
    assert series(found) == expected
    assert found.start is None


def test_a_calibration_file_is_named_where_a_hydrant_sheet_is_wanted(tmp_path):
    (tmp_path / "p.dat").write_text("J1 0 60\n6 61\n", encoding="utf-8")
    with pytest.raises(DataError, match=r"EPANET calibration file.*calib run --model"):
        read_tables(tmp_path / "p.dat", "hydrants", Settings())


def test_times_of_day_need_their_dates(records):
    with pytest.raises(DataError, match="no column has their dates"):
        records({"J1.csv": "time,pressure_bar\n00:00,4.1\n00:15,4.2\n"})


@pytest.mark.parametrize("days", [("01/06/2024", "02/06/2024"), ("06/01/2024", "06/02/2024")])
def test_days_that_follow_one_another_tell_the_order_of_a_date(records, days):
    found = records({"J1.csv": f"time,pressure_bar\n{days[0]} 23:00,4\n{days[1]} 00:00,5\n"})
    assert found.start == pd.Timestamp("2024-06-01")
    assert series(found) == {("J1", "pressure"): [(23, 4e5), (24, 5e5)]}


def test_hour_0_is_the_models_own_start_unless_the_settings_say(records):
    files = {"J12.csv": f"time,pressure_bar\n{A},4.1\n"}
    at_six = SimpleNamespace(**{**vars(NETWORK), "start_clock": 6 * 3600})
    assert list(records(files, at_six).readings["elapsed_s"]) == [-6 * 3600]
    found = records(files, at_six, model_start="2024-06-01 06:00")
    assert list(found.readings["elapsed_s"]) == [42 * 3600] and not found.warnings
    assert "own clock starts at 00:00" in records(files, model_start="2024-06-01 06:00").warnings[0]


@pytest.mark.parametrize(
    ("given", "advice"),
    [
        ({"model_start": "1/6/24"}, "2024-05-31 06:00"),
        ({"timezone": "Paris"}, "Europe/London"),
        ({"sensors": {"PT": {"PV": "J1"}}}, "in quotes"),
    ],
)
def test_bad_settings_say_how_to_write_them(given, advice):
    with pytest.raises(SettingsError, match=advice):
        load_settings(given)


def hours_of_wall_clock(day, clock):
    """Return a logger in Berlin whose reading is 20 m plus the hour that the town's clock shows."""
    instants = pd.date_range(day, periods=4 * 60, freq="15min", tz="Europe/Berlin")
    stamps = {
        "naive": instants.tz_localize(None),
        "offset": instants.map(pd.Timestamp.isoformat),
        "utc": instants.tz_convert("UTC").strftime("%Y-%m-%dT%H:%M:%SZ"),
        "unchanged": pd.date_range(day, periods=len(instants), freq="15min"),
    }[clock]
    hour = instants.hour + instants.minute / 60
    return pd.DataFrame(
        {"time": stamps, "head_m": 20 + hour + 0.2 * (np.arange(len(hour)) // 4 % 2)}
    )


@pytest.mark.parametrize("day", ["2024-03-30", "2024-10-26"])
@pytest.mark.parametrize(
    ("clocks", "zone", "warned"),
    [
        (["naive"], None, False),
        (["offset", "utc", "naive"], None, False),
        (["utc", "naive"], "Europe/Berlin", False),
        (["naive", "unchanged"], None, True),
    ],
)
def test_all_clocks_meet_on_the_wall_clock_across_summer_time(records, day, clocks, zone, warned):
    files = {
        f"{name}.csv": hours_of_wall_clock(day, clock)
        for name, clock in zip(["J1", "J2", "J12"], clocks, strict=False)
    }
    found = records(files, timezone=zone)
    readings = found.readings
    assert found.rejected.empty and bool(found.warnings) == warned
    assert np.allclose(readings["value"] - 20.1, readings["elapsed_s"] / 3600 % 24, atol=0.11)
    assert not readings.duplicated(["sensor", "elapsed_s"]).any()
    assert set(readings.groupby("sensor").size()) == {240 if "03" in day else 236}


def test_utc_with_no_word_of_the_local_time_is_warned_of(records):
    text = f"Time (UTC),pressure_bar\n{A},4.1\n"
    assert "timezone" in records({"J1.csv": text}).warnings[0]
    found = records({"J1.csv": text}, timezone="America/Chicago")
    assert found.start == pd.Timestamp("2024-06-02") and found.readings["elapsed_s"][0] == 19 * 3600


def week(step="15min", seed=0, swing=6.0):
    times = pd.date_range("2024-06-03", "2024-06-10", freq=step, inclusive="left")
    hour = (times.hour + times.minute / 60).to_numpy()
    demand = np.exp(-(((hour - 7.5) / 1.5) ** 2)) + 0.7 * np.exp(-(((hour - 19) / 2.5) ** 2))
    noise = np.random.default_rng(seed).normal(0, 0.1, len(times))
    return times, np.round(45 - swing * demand**2 + noise, 2)


def logged(header, times, values):
    return {"a.csv": pd.DataFrame({"time": times, header: values})}


def test_overlapping_exports_count_once_and_a_contradiction_not_at_all(records):
    times, values = week()
    frame = pd.DataFrame({"time": times, "pressure_m": values})
    later = frame[300:].copy()
    later.loc[350, "pressure_m"] += 3
    found = records({"J1 week 1.csv": frame[:400], "J1 week 2.csv": later})
    assert len(found.sensors) == 1 and list(found.rejected["rule"]) == ["readings_disagree"]
    assert np.allclose(found.readings["value"] / METRE, np.delete(values, 350))


@pytest.mark.parametrize(
    ("where", "value", "rule"),
    [
        (slice(200, 300), 44.44, "stuck_sensor"),
        (slice(500, None), 0.0, "dead_sensor"),
        (slice(0, 20), np.linspace(-0.1, 0.1, 20), "dead_sensor"),
        (slice(100, 140), -9999, "sentinel"),
        (slice(100, 101), 999.9, "sentinel"),
        (slice(100, 103), 5000, "impossible"),
        (slice(100, 140), "Comm Fail", "not_a_number"),
        (slice(100, 101), 52, "spike"),
        (slice(100, 102), 30, "spike"),
    ],
)
def test_a_fault_is_one_row_and_costs_only_its_stretch(records, where, value, rule):
    times, values = week()
    typed = values.astype(object)
    typed[where] = value
    found = records(logged("J1_pressure_m", times, typed))
    assert found.rejected[["row", "rule"]].values.tolist() == [[where.start + 2, rule]]
    assert np.allclose(found.readings["value"] / METRE, np.delete(values, where))
    assert [count.rejected for count in found.row_counts] == [0]


def test_scadas_own_verdict_a_footer_and_a_reset_clock_are_left_out(records):
    times, values = week()
    frame = pd.DataFrame({"time": times.astype(str), "pressure_m": values, "quality": "Good"})
    frame.loc[0, "time"], frame.loc[10:19, "quality"] = "2000-01-01 00:00:00", "Bad"
    frame.loc[len(frame)] = ["Average", 44.0, ""]
    found = records({"J1.csv": frame})
    assert list(found.rejected["rule"]) == ["stray_date", "marked_bad", "no_time"]
    assert found.start == times[0] and len(found.readings) == len(times) - 11


def test_a_dead_sensor_is_warned_of_and_costs_the_others_nothing(records):
    times, values = week()
    found = records(
        {"a.csv": pd.DataFrame({"time": times, "J1_m": 0.0, "J2_m": values, "J12_m": 40.0})}
    )
    assert list(found.sensors["element"]) == ["J2"]
    assert "J1 (all: dead sensor), J12 (all: stuck sensor)" in found.warnings[0]


def test_a_level_that_sticks_and_then_leaps_is_a_fault(records):
    times, _ = week()
    levels = np.round(3 + 2 * np.sin(np.arange(len(times)) * 2 * np.pi / 96), 2)
    levels[120:264] = levels[120]
    found = records(logged("T1_m", times, levels))
    assert list(found.rejected["rule"]) == ["stuck_sensor"]


TIMES, PRESSURES = week()
STEP = np.arange(len(TIMES))


@pytest.mark.parametrize(
    ("header", "values"),
    [
        ("T1_m", np.full(len(STEP), 4.0)),
        ("T1_m", np.minimum(1 + STEP / 100, 5).round(2)),
        ("R1_m", np.where(STEP < 300, 80.0, 85.0)),
        ("PRV_out_m", np.full(len(STEP), 35.0)),
        ("PU1_lps", np.where(STEP < 300, 0, PRESSURES)),
        ("PU1_lps", np.where(STEP % 100 == 50, PRESSURES, 0)),
        ("P1_lps", np.where(STEP % 96 < 40, 0, PRESSURES)),
        ("P1_gpm", np.round(PRESSURES * 22.2)),  # with 999 among them
        ("J1_m", np.minimum(PRESSURES, 44)),  # a valve holds it but for the peaks
        ("J1_psi", np.round(PRESSURES * 1.42)),
        ("J1_m", PRESSURES + 15 * (STEP % 96 > 60)),  # a pump starts
        ("J1_m", PRESSURES - 8 * (STEP % 96 == 20)),  # a works draws at five each morning
    ],
)
def test_what_a_sound_network_does_is_no_fault(records, header, values):
    found = records(logged(header, TIMES, values))
    assert found.rejected.empty and len(found.readings) == len(TIMES)


def test_records_come_back_from_the_parse_cache_as_they_were_read(tmp_path, monkeypatch):
    monkeypatch.setattr("calib.store.parse_cache.QUIET_SECONDS", 0)
    path, cache = tmp_path / "J1.csv", ParseCache(tmp_path / "cache")
    path.write_text(f"time,pressure_bar\n{A}Z,4.1\n{B}Z,Bad\n", encoding="utf-8")
    (first,) = cache.read_tables(path, "tests", Settings())
    monkeypatch.delattr("calib.store.parse_cache.read_tables")
    (again,) = cache.read_tables(path, "tests", Settings())
    pd.testing.assert_frame_equal(again.frame, first.frame)
    assert list(validate_loggers([again], NETWORK, Settings(), US).rejected["value"]) == ["Bad"]


def test_the_published_district_loses_no_reading(public_data):
    path = public_data / "stkl" / "loggers.csv"
    published = pd.read_csv(path)
    nodes = set(published["node"])
    network = SimpleNamespace(**{**vars(NETWORK), "nodes": nodes, "junctions": nodes})
    found = validate_loggers(read_tables(path, "tests", Settings()), network, Settings(), US)
    assert found.rejected.empty and len(found.sensors) == 14
    assert np.allclose(found.readings["value"] / METRE, published["pressure_m"])
