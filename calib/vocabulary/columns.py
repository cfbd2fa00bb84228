"""Every input column, defined once.

The header matcher, the pandera schemas, the template and the docs' tables all come from here.
"""

import math
import re
from dataclasses import dataclass, replace
from typing import Literal

from calib.vocabulary.spelling import squash, unit_named, words
from calib.vocabulary.units import PSI, UNITS, Number, to_si

TableKind = Literal["tests", "pipes", "hydrants", "loggers", "costs", "other"]
Range = tuple[float, float]

ANY: Range = (-math.inf, math.inf)
ABOVE_ZERO = 1e-9
MAX_OUTLETS = 12
PITOT_FLOW_SD_PCT = 5.0
US_UNITS = frozenset({"in", "ft", "mi", "gpm", "igpm", "cfs", "mgd", "ft_s", "psi", "f"})


@dataclass(frozen=True)
class Column:
    """One input column. Limits and defaults are in SI."""

    name: str
    holds: str  # a dimension of UNITS, or "number", "text", "date" or "yes_no"
    meaning: str
    aliases: str = ""  # other names, between spaces
    guesses: str = ""  # names that may mean something else: taken only where no better one is there
    possible: Range = ANY  # beyond it a row is rejected
    usual: Range = ANY  # beyond it a row is flagged
    default: float | None = None

    @property
    def has_unit(self) -> bool:
        return self.holds in UNITS

    @property
    def is_numeric(self) -> bool:
        return self.has_unit or self.holds == "number"

    @property
    def key(self) -> str:
        """The column's name in frames: `diameter_m`."""
        return f"{self.name}_{next(iter(UNITS[self.holds]))}" if self.has_unit else self.name


def _gauge(name: str, side: str, number: int) -> str:
    """Return the ways to say `name` at one end of the reach."""
    return " ".join(
        f"{word}_{end} {end}_{word}"
        for word in name.split()
        for end in (side, f"{side}stream", f"{side[0]}s", number)
    )


_PRESSURE: Range = (-101_325, 5e7)
_USUAL_PRESSURE: Range = (0, 2.5e6)
_ELEVATION: Range = (-5000, 9000)
_GRADE: Range = (-5000, 14_000)

# fmt: off
PIPE_COLUMNS = (
    Column("pipe_id", "text", "The pipe's name. It is text: 007 stays 007.",
           aliases="main_id pipe_no pipe_number pipe_name pipe_ref main_no water_main_id",
           guesses="pipe main asset_id facility_id link_id segment_id asset_no id"),
    Column("diameter", "length", "The size. With no bore given, coefficients hold for it.",
           aliases="dia diam pipe_diameter pipe_dia pipe_diam main_diameter",
           guesses="internal_diameter inside_diameter inner_diameter bore pipe_size main_size "
                   "nominal_diameter nominal_size size dn d",
           possible=(0.001, 15), usual=(0.02, 4)),
    Column("bore", "length", "The inside diameter. Coefficients then hold for it.",
           aliases="internal_diameter inside_diameter inner_diameter internal_dia inside_dia "
                   "inner_dia int_dia bore_id bore_diameter actual_bore measured_bore actual_id "
                   "internal_bore mean_bore",
           possible=(0.001, 15), usual=(0.02, 4)),
    Column("outside_diameter", "length", "With sdr or wall, it gives the bore.",
           aliases="outer_diameter external_diameter outside_dia outer_dia",
           guesses="od pipe_od ext_dia external_dia nominal_od", possible=(0.001, 15)),
    Column("sdr", "text", "The outside diameter over the wall: 11, SDR 11 or DR 17.",
           aliases="dimension_ratio standard_dimension_ratio sdr_dr dr_sdr pipe_sdr",
           guesses="dr sdr_class sdr_rating dr_rating"),
    Column("wall", "length", "The wall's thickness.", aliases="wall_thickness",
           guesses="wall_thk min_wall thickness wt", possible=(0, 1)),
    Column("length", "length", "The distance between the gauges. In an inventory, of the pipe.",
           aliases="len gauge_spacing test_length reach_length distance_between_gauges",
           guesses="pipe_length main_length distance spacing shape_length l",
           possible=(ABOVE_ZERO, 2e6), usual=(3, 1e5)),
    Column("covers", "text", "Other inventory ids in the tested reach, joined by ;."),
    Column("material", "text", "Any common spelling. An unknown material is a cohort of its own.",
           aliases="pipe_material main_material material_type", guesses="mat matl pipe_type"),
    Column("lining", "yes_no", "The lining's name, or yes. NONE, NO or blank if there is none.",
           aliases="lined liner lining_type lining_material lined_material liner_type relined"),
    Column("install_date", "date", "When the pipe was laid: a date, or a year as install_year.",
           aliases="install_year installation_date installation_year year_laid date_laid laid_date "
                   "laid_year year_installed date_installed installed_date installed_year "
                   "install_yr yr_laid yr_installed inst_date inst_year year_built "
                   "construction_year construction_date year_of_installation",
           guesses="installed laid built"),
    Column("lined_date", "date", "When it was lined: a date, or a year as lined_year.",
           aliases="lined_year lining_date lining_year year_lined date_lined relined_date "
                   "relined_year year_relined date_relined"),
    Column("cleaned_date", "date", "When it was cleaned and not lined, or a year as cleaned_year.",
           aliases="cleaned_year cleaning_date cleaning_year date_cleaned year_cleaned "
                   "last_cleaned date_of_cleaning year_of_cleaning cleaned_on date_last_cleaned",
           guesses="last_cleaning date_pigged pigging_date last_pigged year_pigged date_scraped "
                   "scraping_date year_scraped date_swabbed swabbing_date cleaned pigged scraped"),
    Column("minor_k", "number", "The sum of K of the fittings between the gauges.",
           aliases="minor_loss_k sum_k sum_of_k k_minor minor_loss_coefficient total_k",
           possible=(0, 1e5), default=0.0),
    Column("fittings", "text", "Fittings between the gauges, by name: gate_valve:2; tee_run."),
)

_TEST_ID = Column("test_id", "text", "Tells apart the tests of one pipe on one day.",
                  aliases="test_no test_number test_ref test_name", guesses="test")
_FLOW = Column("flow", "flow", "The metered flow: 0 for a static reading, negative if reversed.",
               aliases="flow_rate discharge metered_flow test_flow q", guesses="hydrant_flow",
               possible=(-2000, 2000), usual=(-30, 30))
_TOTAL_FLOW = replace(_FLOW, name="total_flow", meaning="The sum of a row's flows or outlets.",
                      aliases="flow_total combined_flow",
                      guesses="total_discharge total_q q_total sum_of_flows total")
_OUTLET_COUNT = Column("outlet_count", "number", "Like outlets flowing at the one pitot pressure.",
                       aliases="no_of_outlets number_of_outlets outlets_flowing outlets_open "
                               "no_of_nozzles number_of_nozzles no_of_ports number_of_ports",
                       guesses="outlets nozzles ports", possible=(0, MAX_OUTLETS))
OUTLET_COLUMNS = (
    Column("pitot", "pressure", "The pitot pressure at the hydrant's outlet: 0 when it is shut.",
           aliases="pitot_pressure pitot_reading pitot_1 pitot_pressure_1",
           possible=(0, 5e6), usual=(0, 150 * PSI)),
    Column("outlet_diameter", "length", "The outlet's inside diameter.",
           aliases="outlet_dia outlet_size nozzle_diameter nozzle_dia nozzle_size orifice_diameter "
                   "outlet_1_diameter outlet_diameter_1", guesses="outlet nozzle",
           possible=(0.005, 0.5), usual=(0.019, 0.16)),
    Column("outlet_coefficient", "number", "0.9 for a rounded outlet, 0.8 square, 0.7 projecting.",
           aliases="outlet_coeff outlet_coef discharge_coefficient nozzle_coefficient "
                   "hydrant_coefficient outlet_1_coefficient outlet_coefficient_1", guesses="cd",
           possible=(0.1, 1.5), usual=(0.5, 1)),
)

READING_COLUMNS = (
    _TEST_ID,
    Column("date", "date", "The day of the test, or a timestamp. Without it a test has no age.",
           aliases="test_date date_tested date_of_test timestamp date_time reading_date",
           guesses="test_year tested tested_on"),
    Column("time", "date", "The time of day, where it is not in the date.",
           aliases="time_of_day test_time reading_time"),
    Column("temperature", "temperature", "Of the water.",
           aliases="temp water_temperature water_temp", guesses="t",
           possible=(-1, 99), usual=(0, 40), default=15.0),
    Column("isolated", "yes_no", "no, if not all of the flow passed between the gauges."),
    Column("condition", "text", "Before or after a cleaning.",
           aliases="pipe_condition test_condition before_after pre_post",
           guesses="main_condition stage phase state"),
    _FLOW,
    _TOTAL_FLOW,
    replace(_FLOW, name="net_flow", meaning="What is left of the flow in the tested main.",
            aliases="flow_net", guesses="net_discharge net_q q_net net"),
    Column("velocity", "velocity", "The mean velocity, in place of the flow.",
           aliases="vel mean_velocity flow_velocity", guesses="v",
           possible=(-100, 100), usual=(-8, 8)),
    *OUTLET_COLUMNS,
    _OUTLET_COUNT,
    Column("background_flow", "flow", "Added to every reading, the static one too.",
           guesses="base_flow", possible=(-2000, 2000), usual=(-30, 30), default=0.0),
    Column("pressure_up", "pressure", "The upstream gauge.",
           aliases=_gauge("pressure press p residual gauge", "up", 1), guesses="upstream",
           possible=_PRESSURE, usual=_USUAL_PRESSURE),
    Column("pressure_down", "pressure", "The downstream gauge.",
           aliases=_gauge("pressure press p residual gauge", "down", 2), guesses="downstream",
           possible=_PRESSURE, usual=_USUAL_PRESSURE),
    Column("elevation_up", "length", "The height of the upstream gauge.",
           aliases=_gauge("elevation elev z", "up", 1), possible=_ELEVATION),
    Column("elevation_down", "length", "The height of the downstream gauge, on the same datum.",
           aliases=_gauge("elevation elev z", "down", 2), possible=_ELEVATION),
    Column("static_up", "pressure", "The upstream gauge with no flow.",
           aliases=_gauge("static static_pressure", "up", 1) + " static_p1",
           possible=_PRESSURE, usual=_USUAL_PRESSURE),
    Column("static_down", "pressure", "The downstream gauge with no flow.",
           aliases=_gauge("static static_pressure", "down", 2) + " static_p2",
           possible=_PRESSURE, usual=_USUAL_PRESSURE),
    Column("head_up", "length", "The hydraulic grade upstream, in place of pressure and elevation.",
           aliases=_gauge("hgl hydraulic_grade piezometric_head total_head", "up", 1),
           guesses=_gauge("grade piezometric_level head", "up", 1), possible=_GRADE),
    Column("head_down", "length", "The hydraulic grade downstream, on the same datum.",
           aliases=_gauge("hgl hydraulic_grade piezometric_head total_head", "down", 2),
           guesses=_gauge("grade piezometric_level head", "down", 2), possible=_GRADE),
    Column("head_loss", "length", "The whole loss between the taps, with height cancelled.",
           aliases="differential_head", guesses="loss friction_loss hl hf dh delta_h",
           possible=(-5000, 5000), usual=(-300, 300)),
    Column("gradient", "gradient", "The head loss per length.",
           aliases="hydraulic_gradient friction_slope unit_head_loss head_loss_gradient",
           guesses="head_loss slope", possible=(-1e4, 1e4), usual=(-1, 1)),
    Column("pressure_drop", "pressure",
           "A differential reading; with elevations, the difference of two gauges.",
           aliases="differential_pressure pressure_loss pressure_difference delta_p",
           guesses="dp head_loss", possible=(-5e7, 5e7), usual=(-2.5e6, 2.5e6)),
    Column("depth", "length", "The depth of water in a pipe that runs part full.",
           aliases="flow_depth water_depth depth_of_flow", possible=(ABOVE_ZERO, 15)),
    Column("c_measured", "number", "An earlier test's C or, beside a loss, the sheet's own C.",
           aliases="measured_c",
           guesses="c_factor c_value hazen_williams_c calculated_c computed_c c_calculated",
           possible=(1, 1000), usual=(20, 170)),
    Column("c_sd", "number", "The standard deviation of c_measured.", possible=(0, 200)),
)

_GAUGE_AND_METER = (
    Column("meter_id", "text", "Tests that name one meter share its error.",
           aliases="meter_no meter_number meter_serial flow_meter_id", guesses="meter flow_meter"),
    Column("gauge_id", "text", "Tests that name one gauge, or one pair, share its error.",
           aliases="gauge_serial gage_id gauge_set", guesses="gauge_no gauge_number gauges"),
    Column("pressure_sd", "pressure", "Error of each reading of each gauge, independent.",
           possible=(0, 1e6), default=0.5 * PSI),
    Column("flow_sd_pct", "number", "Error of the meter, the same throughout a test. Pitot: 5.",
           possible=(0, 100), default=3.0),
    Column("flow_scatter_pct", "number", "Error of each flow reading, independent.",
           possible=(0, 100), default=1.0),
)
INSTRUMENT_COLUMNS = (
    *_GAUGE_AND_METER,
    Column("offset_sd", "length", "Error of the height difference and the gauges' zeros.",
           possible=(0, 1000), default=0.5),
    Column("head_loss_scatter_pct", "number", "Error of each differential reading, independent.",
           possible=(0, 100), default=2.0),
    Column("head_loss_sd", "length", "The same in absolute terms. The two add in quadrature.",
           possible=(0, 100), default=0.001),
)

HYDRANT_COLUMNS = (
    Column("flow_node", "text", "The model's node at the hydrant that was opened.",
           aliases="flow_junction", guesses="flow_hydrant"),
    Column("gauge_node", "text", "The model's node at the gauge.",
           aliases="gage_node gauge_junction residual_node",
           guesses="gauge_hydrant residual_hydrant test_hydrant"),
    Column("static", "pressure", "The gauge before the hydrant was opened.",
           aliases="static_pressure", possible=_PRESSURE, usual=_USUAL_PRESSURE),
    Column("residual", "pressure", "The gauge while the hydrant flowed.",
           aliases="residual_pressure", possible=_PRESSURE, usual=_USUAL_PRESSURE),
    Column("demand_sd_pct", "number", "Error of the model's demands at the time of the test.",
           possible=(0, 500), default=20.0),
    Column("test_day", "text", "Tells apart tests of different days that have one test_id.",
           aliases="date test_date date_tested date_of_test"),
    Column("model_time", "text", "The clock time, for the model's patterns.",
           guesses="time test_time time_of_day clock_time"),
    Column("tank_levels", "text", "Levels at the time of the test: T1:4.2 m; T2:11 ft."),
    Column("link_status", "text", "Pumps and valves at the time of the test: P1:open; V7:closed."),
)
LOGGER_COLUMNS = (
    Column("node", "text", "The model's node at the logger.",
           aliases="node_id node_name junction junction_id tank tank_id reservoir"),
    Column("link", "text", "The model's link at the flow meter.", aliases="link_id link_name"),
    Column("tag", "text", "The logger's own name, or a SCADA tag.",
           aliases="tag_name tag_id sensor sensor_id sensor_name logger logger_id logger_name",
           guesses="location location_id site site_id site_name station point point_name element "
                   "device device_id meter meter_id name id channel serial serial_number"),
    Column("pressure", "pressure", "A logged pressure.", possible=(-101_325, 1e7)),
    Column("head", "length", "A logged hydraulic grade.", possible=(-500, 9000)),
    Column("level", "length", "A tank's logged level, above its floor.", possible=(-1, 9000)),
    Column("value", "number", "A reading whose unit stands beside it.",
           aliases="reading val", guesses="measurement result average avg mean"),
    Column("unit", "text", "The unit of value.", aliases="units uom eng_units engineering_units"),
    Column("quantity", "text", "What value is: pressure, head, level or flow.",
           aliases="parameter variable", guesses="measurement measure type channel"),
    Column("quality", "text", "SCADA's verdict. A reading marked bad is left out.",
           aliases="data_quality quality_flag", guesses="status flag"),
)
GROUP = Column("group", "text", "The pipes that share a coefficient in calib network.",
               aliases="pipe_group calibration_group")
STATUS = Column("status", "text", "Abandoned or out of service, for a main that is.",
                aliases="lifecycle_status service_status operational_status asset_status "
                        "pipe_status main_status",
                guesses="lifecycle in_service abandoned active date_abandoned abandoned_date "
                        "year_abandoned state")
COST = Column("cost_per", "length", "The installed cost of a length of pipe.",
              aliases="cost unit_cost price price_per", possible=(0, math.inf))
# fmt: on


def _outlet(number: int) -> tuple[Column, Column, Column]:
    pitot, diameter, coefficient = (replace(column, guesses="") for column in OUTLET_COLUMNS)
    return (
        replace(pitot, name=f"pitot_{number}", aliases=f"pitot_pressure_{number}"),
        replace(diameter, name=f"outlet_{number}_diameter", aliases=f"outlet_diameter_{number}"),
        replace(
            coefficient, name=f"outlet_{number}_coefficient", aliases=f"outlet_coefficient_{number}"
        ),
    )


# The pitot, diameter and coefficient of each outlet flowed at one time.
OUTLETS = (OUTLET_COLUMNS, *(_outlet(number) for number in range(2, MAX_OUTLETS + 1)))
_FURTHER_OUTLETS = tuple(column for outlet in OUTLETS[1:] for column in outlet)
OUTLET_COUNTS = (
    _OUTLET_COUNT,
    *(
        replace(_OUTLET_COUNT, name=f"outlet_{number}_count", aliases="", guesses="")
        for number in range(2, MAX_OUTLETS + 1)
    ),
)
# Metered flows that add to the first.
FURTHER_FLOWS = tuple(
    replace(_FLOW, name=f"flow_{number}", aliases="", guesses="")
    for number in range(2, MAX_OUTLETS + 1)
)
_FURTHER = (*_FURTHER_OUTLETS, *OUTLET_COUNTS[1:], *FURTHER_FLOWS)

TABLES: dict[TableKind, tuple[Column, ...]] = {
    "tests": (*PIPE_COLUMNS, *READING_COLUMNS, *_FURTHER, *INSTRUMENT_COLUMNS),
    "pipes": (*PIPE_COLUMNS, GROUP, STATUS),
    "hydrants": (
        *HYDRANT_COLUMNS,
        _TEST_ID,
        _FLOW,
        _TOTAL_FLOW,
        *OUTLET_COLUMNS,
        _OUTLET_COUNT,
        *_FURTHER,
        *INSTRUMENT_COLUMNS,
    ),
    "costs": (PIPE_COLUMNS[1], COST),
    "loggers": (*LOGGER_COLUMNS, _FLOW),
}
COLUMNS = {column.key: column for columns in TABLES.values() for column in columns}
SIZES = ("diameter_m", "bore_m", "outside_diameter_m")
FLOWS = (
    *("flow_m3s", "velocity_m_s", "total_flow_m3s", "net_flow_m3s"),
    *(pitot.key for pitot, _, _ in OUTLETS),
    *(flow.key for flow in FURTHER_FLOWS),
)
LOSSES = (
    *("pressure_up_pa", "pressure_down_pa", "head_loss_m", "gradient_m_m", "pressure_drop_pa"),
    *("head_up_m", "head_down_m"),
)


def in_si(values: Number, column: Column, unit: str | None) -> Number:
    """Return `values` of `column`, given in `unit`, in SI."""
    if unit is None:
        return values
    if column is COST:  # its unit divides
        return values / UNITS["length"][unit]
    return to_si(values, column.holds, unit)


def column_named(name: str) -> tuple[Column, str | None] | None:
    """Return the column and unit that one of our own names stands for, as settings use them.

    >>> column, unit = column_named("diameter_in")
    >>> column.key, unit
    ('diameter_m', 'in')
    """
    typed = words(name)
    for column in COLUMNS.values():
        names = [squash(column.name), *map(squash, column.aliases.split())]
        if not column.has_unit:
            if "".join(typed) in names:
                return column, None
            continue
        for cut in range(1, len(typed)):
            if "".join(typed[:cut]) in names and (unit := unit_named(typed[cut:], column.holds)):
                return column, unit
    return None


def headers_of(column: Column) -> list[str]:
    """Return the plain headers of a column, one for each of its units."""
    if column.has_unit:
        return [f"{column.name}_{unit}" for unit in UNITS[column.holds]]
    year = column.name.replace("_date", "_year")
    return [column.name] if year == column.name else [column.name, year]


_EXAMPLES = {
    "length": "200 mm or 8 in",
    "flow": "50 L/s or 800 gpm",
    "velocity": "1 m/s or 3 ft/s",
    "pressure": "400 kPa or 60 psi",
    "gradient": "5 m/km",
    "temperature": "15 C or 60 F",
}


def parse_quantity(text: str, dimension: str) -> tuple[float, str]:
    """Return a typed quantity in SI, and its unit. Raise ValueError, with advice, on anything else.

    >>> parse_quantity("50 L/s", "flow")
    (0.05, 'lps')
    """
    advice = f"Write a number and its unit, as in {_EXAMPLES[dimension]}."
    found = re.fullmatch(r"\s*([-+]?[0-9.,]+(?:[eE][-+]?[0-9]+)?)(.*)", text, re.DOTALL)
    if not found:
        raise ValueError(f"'{text}' does not start with a number. {advice}")
    digits, typed = found[1], words(found[2].replace("'", " ft "))
    if not typed:
        raise ValueError(f"'{text}' has no unit. {advice}")
    unit = unit_named(typed, dimension)
    if unit is None:
        units = ", ".join(UNITS[dimension])
        raise ValueError(f"'{text}' is not in a unit of {dimension} ({units}). {advice}")
    if re.fullmatch(r"[-+]?[1-9][0-9]{0,2}(,[0-9]{3})+(\.[0-9]*)?", digits):
        if unit not in US_UNITS and "." not in digits:
            raise ValueError(f"The comma in '{text}' could mean two things. Write it without one.")
        digits = digits.replace(",", "")
    try:
        value = to_si(float(digits.replace(",", ".")), dimension, unit)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise ValueError(f"'{text}' does not start with a number. {advice}")
    return value, unit
