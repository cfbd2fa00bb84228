import pytest

from calib.errors import DataError
from calib.ingest.headers import Matcher
from calib.settings import Settings
from calib.vocabulary.columns import TABLES, headers_of

GPM, PSI = 6.30901964e-5, 6894.757


@pytest.mark.parametrize(
    ("header", "key", "value"),
    [
        ("Dia (in)", "diameter_m", 0.0508),
        ('"Dia ("")"', "diameter_m", 0.0508),
        ("DiameterMM", "diameter_m", 0.002),
        ("Diameter in mm", "diameter_m", 0.002),
        ("Ø [mm]", "diameter_m", 0.002),
        ("LENGTHFT", "length_m", 0.6096),
        ("Length (')", "length_m", 0.6096),
        ("Q (gpm)", "flow_m3s", 2 * GPM),
        ("FLOW [gpm]", "flow_m3s", 2 * GPM),
        ("Flow (m³/h)", "flow_m3s", 2 / 3600),
        ("Flow rate (litres per second)", "flow_m3s", 0.002),
        ("Flow (ML/d)", "flow_m3s", 2000 / 86400),
        ("P1 (psi)", "pressure_up_pa", 2 * PSI),
        ("Upstream Pressure [kPa]", "pressure_up_pa", 2000),
        ("Pressure (bar) downstream", "pressure_down_pa", 2e5),
        ("D/S pressure (mH2O)", "pressure_down_pa", 2 * 9797.85),
        ("Water temp (°F)", "temperature_c", -50 / 3),
        ("Head loss (mm)", "head_loss_m", 0.002),
        ("Head loss (m/m)", "gradient_m_m", 2),
        ("Headloss (ft/1000 ft)", "gradient_m_m", 0.002),
        ("Head loss (psi)", "pressure_drop_pa", 2 * PSI),
        ("ΔP (kPa)", "pressure_drop_pa", 2000),
        ("Pitot 2 (psi)", "pitot_2_pa", 2 * PSI),
        ("Flow SD (%)", "flow_sd_pct", 2),
    ],
)
def test_the_fields_own_words(read, header, key, value):
    frame = read(f"Main ID,c_measured,{header}\nA,100,2\n").frame
    assert frame[key].tolist() == pytest.approx([value], rel=1e-5)


@pytest.mark.parametrize("kind", TABLES)
def test_every_name_of_ours_matches_its_own_column(kind):
    for column in TABLES[kind]:
        unit = headers_of(column)[0].removeprefix(column.name)
        names = [*headers_of(column), *(alias + unit for alias in column.aliases.split())]
        assert {h.key for h in Matcher(kind, Settings()).headers(names)} == {column.key}


@pytest.mark.parametrize("header", ["diameter", "Diam", "Temp", "length_yd", "Flow (kg/s)"])
def test_a_quantity_without_a_known_unit_is_refused(read, header):
    with pytest.raises(DataError, match="never guessed") as refusal:
        read(f"pipe_id,c_measured,{header}\nA,100,2\n")
    assert f"'{header}'" in str(refusal.value)


def test_an_inventorys_only_size_needs_its_unit(read):
    with pytest.raises(DataError, match='"PIPE_SIZE" = "diameter_mm"'):
        read("pipe_id,PIPE_SIZE\nA,200\n", "pipes")


def test_what_is_merely_similar_is_ignored(read):
    table = read(
        "ID,pipe_id,DIAMETER,diameter_mm,Shape__Length,SIZE,length_source,Depth\n"
        "1,A,8,200,3,8,survey,2\n",
        "pipes",
    )
    assert table.frame.to_dict("records") == [{"row": 2, "diameter_m": 0.2, "pipe_id": "A"}]


@pytest.mark.parametrize(
    ("header", "ours"),
    [
        ("temprature_c", "temperature_c"),
        ("Temperature at the kerb (F)", "temperature_f"),
        ("instal_year", "install_year"),
        ("materal", "material"),
    ],
)
def test_a_near_miss_gets_a_suggestion(read, header, ours):
    (note,) = read(f"pipe_id,c_measured,{header}\nA,100,2\n").notes
    assert f"Did you mean {ours}?" in note


def test_a_missing_column_is_named_with_the_near_miss(read):
    with pytest.raises(DataError, match=r"no column for the flow.*'flw_lps'.*flow_lps"):
        read("pipe_id,flw_lps,head_loss_m\nA,1,2\n")
    with pytest.raises(DataError, match="pressure_down"):
        read("pipe_id,flow_lps,pressure_up_psi\nA,1,2\n")


def test_columns_maps_and_ignores(read):
    columns = {"Watmain ID": "pipe_id", "SIZE": "diameter_in", "LENGTH": "ignore", "X": "flow_lps"}
    table = read("asset_id,WATMAINID,SIZE,LENGTH,X\n9,A,10,3,1\n", "pipes", columns=columns)
    assert table.frame.to_dict("records") == [{"row": 2, "diameter_m": 0.254, "pipe_id": "A"}]
    assert table.system == "us"


def test_a_row_of_units_under_the_header(read):
    table = read("Pipe,Date,Flow,Head loss\n-,yyyy-mm-dd,(L/s),ft\nA,2024-05-01,50,10\n")
    assert table.frame[["row", "flow_m3s", "head_loss_m"]].iloc[0].tolist() == [3, 0.05, 3.048]
    with pytest.raises(DataError, match="row of units"):
        read("pipe_id,flow_gpm,head_loss_ft\n,L/s,ft\nA,50,10\n")


def test_a_first_row_that_looks_a_little_like_units_is_data(read):
    assert read("pipe_id,flow_lps,head_loss_m\nA,m,10\n").frame["row"].tolist() == [2]


def test_two_columns_for_one_quantity(read):
    table = read("pipe_id,diameter_in,Dia (mm)\nA,8,\nB,,150\nC,8,203\nD,8,150\n", "pipes")
    assert table.frame["diameter_m"][:3].tolist() == pytest.approx([0.2032, 0.15, 0.2032])
    assert table.faults[["position", "rule"]].to_numpy().tolist() == [[3, "columns_disagree"]]
