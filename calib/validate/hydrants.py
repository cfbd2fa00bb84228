"""The rules of a hydrant sheet."""

from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import partial
from types import SimpleNamespace
from typing import Any, Protocol

import numpy as np
import pandas as pd

from calib.errors import DataError
from calib.ingest.dates import read_dates
from calib.ingest.grid import cells_of
from calib.ingest.headers import Header
from calib.ingest.read import table_of_defaults
from calib.ingest.table import Table
from calib.settings import Settings
from calib.validate import hydrant_states
from calib.validate.flows import read_flow
from calib.validate.grouping import Groups
from calib.validate.rows import Rows
from calib.validate.rules import HYDRANTS
from calib.validate.run import Checked, row_counts, unit_system
from calib.validate.schema import advice_on, broken_rules, check_cells
from calib.vocabulary.columns import COLUMNS, FLOWS, PITOT_FLOW_SD_PCT, TABLES
from calib.vocabulary.phrases import count_of

_STATE = ("model_time", "tank_levels", "link_status")
_NODES = ("flow_node", "gauge_node")
# Such a row's flow still counts for the other gauges of its test.
_OF_THE_GAUGE_ALONE = ("residual_above_static", "drop_too_small")
_TIME_OF_DAY = r"^(\d{5})\.\d+$|[ T]\d+:\d.*$"  # after an Excel serial, or after a date
_YEAR = r"\b((?:19|20)\d\d)\b|^\d\d?[-/.]\d\d?[-/.](\d\d)$"
_LEAST_SD = 10.0  # Pa: a gauge said to be perfect would outweigh the solver's own error


class Network(Protocol):
    """What a sheet may name."""

    @property
    def junctions(self) -> Collection[str]: ...
    @property
    def nodes(self) -> Collection[str]: ...
    @property
    def links(self) -> Collection[str]: ...
    @property
    def tanks(self) -> Mapping[str, tuple[float, float]]: ...


def validate_hydrants(tables: Sequence[Table], network: Network, settings: Settings) -> Checked:
    """Apply every rule to every row. A test stands or falls whole, as its flows act together.

    `tests` has test_id, date, flows (by node), the three cells of its state, demand_sd, meter_id,
    and flow_sd, whose parts are meter_sd (the lasting bias) and flow_scatter. All are shares.
    `readings` has a row for each gauge of each test.
    """
    notes: list[str] = []
    defaults = Rows([table_of_defaults(settings)])
    rows = Rows([table for table in tables if table.kind == "hydrants"])
    check_cells(rows, HYDRANTS)
    for column in TABLES["hydrants"]:
        if column.key in defaults and column.key != "test_id":
            rows.fill(column.key, defaults.frame[column.key].iloc[0])
    test = _test_numbers(rows)
    flow = read_flow(rows, Groups(test), np.nan, settings)
    states, advice = _states(rows, network)
    sheet = pd.DataFrame(
        {
            "test": test,
            "file": rows.files(),
            "row": rows["row"],
            "test_id": rows.text("test_id").fillna("row " + rows.frame["row"].astype(str)),
            **{key: rows.text(key) for key in _NODES},
            **{key: rows.text(key) for key in ("meter_id", "gauge_id")},
            "date": _dates(rows, settings.day_first, notes),
            "unused_column": rows["unused_column"] == 1,
            "flow_m3s": flow.measured,
            "pressure_sd_stated": rows.given("pressure_sd_pa"),
            "static_pa": rows["static_pa"],
            "residual_pa": rows["residual_pa"],
            "drop_sd_pa": np.sqrt(2) * np.maximum(_stated(rows, "pressure_sd_pa"), _LEAST_SD),
            **states,
            **_doubts(rows, flow.by_pitot),
        }
    )
    sheet["gauge_id"] = sheet["gauge_id"].fillna("")
    advice |= _advice_on_nodes(rows, network)
    whole = _apply_rules(rows, sheet, {**flow.worked_out, **advice})

    readings = sheet[rows.ok].dropna(subset="static_pa").drop_duplicates(["test", "gauge_node"])
    readings = readings.sort_values("test", kind="stable")
    tests, repeats = _tests(whole[whole["test"].isin(readings["test"])])
    if repeats:
        notes.append(
            f"A hydrant's node and flow are repeated, for another gauge, in "
            f"{count_of(repeats, 'row')}. That flow counts once."
        )
    if pumpers := int((flow.pumper_outlet & rows.ok).sum()):
        notes.append(
            f"A pumper outlet (4 in or more) was flowed in {count_of(pumpers, 'row')}. "
            "Its outlet_coefficient must include the further factor for such outlets."
        )
    return Checked(
        tests=tests,
        readings=readings.assign(test=pd.factorize(readings["test"])[0]).reset_index(drop=True),
        pipes=pd.DataFrame(),
        rejected=rows.rejected(),
        notes=notes,
        row_counts=row_counts(rows),
        system=unit_system(tables, settings),
    )


def as_named(tables: Sequence[Table]) -> Network:
    """Return a network that has whatever the sheets name, to check them without a model."""
    rows = Rows([table for table in tables if table.kind == "hydrants"])
    nodes = {name for key in _NODES for name in rows.text(key).dropna()}
    links, tanks = (
        {
            item.rpartition(":")[0].strip()
            for text in rows.text(key).dropna()
            for item in text.split(";")
        }
        for key in ("link_status", "tank_levels")
    )
    levels = dict.fromkeys(tanks, (0, np.inf))
    return SimpleNamespace(junctions=nodes, nodes=nodes, links=links, tanks=levels)


def _test_numbers(rows: Rows) -> np.ndarray:
    """Rows of one file that share a test_id and a day are one test. A row with no id is its own."""
    name = pd.factorize(rows.text("test_id"))[0]
    keys = pd.DataFrame({"file": rows.table, "id": np.where(name < 0, ~np.arange(len(rows)), name)})
    # Days are only compared, so they stay as typed, and no order of day and month can be wrong.
    keys["day"] = rows.text("test_day").str.replace(_TIME_OF_DAY, r"\1", regex=True)
    keys["day"] = keys.groupby(["file", "id"])["day"].ffill()
    keys["day"] = keys.groupby(["file", "id"])["day"].bfill()
    return keys.groupby(list(keys), sort=False, dropna=False).ngroup().to_numpy()


def _dates(rows: Rows, day_first: bool | None, notes: list[str]) -> np.ndarray:
    """Return each row's day. One that is ambiguous or unreadable gives its year, if that."""
    days = np.full(len(rows), np.datetime64("NaT", "us"))
    typed = rows.text("test_day").str.replace(_TIME_OF_DAY, r"\1", regex=True)
    for number, table in enumerate(rows.tables):
        mine = typed[rows.table == number].dropna()
        if mine.empty:
            continue
        header = Header(0, "".join(h.text for h in table.headers_of("test_day")[:1]), "date")
        try:
            days[mine.index] = read_dates(cells_of(mine.tolist()), header, day_first)[0].day
            doubt = f"in column '{header.text}', some days cannot be read."
        except DataError as error:
            doubt = str(error)
        if len(unread := mine[np.isnat(days[mine.index])]):
            year = unread.str.extract(_YEAR).bfill(axis=1)[0].astype(float).dropna().astype(int)
            year = year.mask(year < 100, year + np.where(year < 69, 2000, 1900))
            days[year.index] = pd.to_datetime(year.astype(str) + "-07-01")
            rows_of = count_of(len(unread), "row")
            notes.append(f"{table.file}: {doubt} At most the year is used, on {rows_of}.")
    return days


def _in_any_row(where: np.ndarray, test: np.ndarray) -> np.ndarray:
    return np.isin(test, test[where])


def _apply_rules(rows: Rows, sheet: pd.DataFrame, worked_out: Mapping[str, Any]) -> pd.DataFrame:
    """Reject what breaks a rule, and return the rows whose flows count."""
    test, flow = sheet["test"].to_numpy(), sheet["flow_m3s"].to_numpy()
    # A row may be a gauge alone or a hydrant alone, where another row of its test has the other.
    named, read = rows.given("flow_node", *FLOWS), rows.given("static_pa", "residual_pa")
    roles = {
        "is_hydrant": named | ~_in_any_row(named, test),
        "is_gauge": read | ~_in_any_row(read, test),
        "test_draws": _in_any_row(flow > 0, test),
    }
    of_gauges = []
    for failure in broken_rules(
        rows, HYDRANTS, flow=flow, drop_sd=sheet["drop_sd_pa"], **roles, **worked_out
    ):
        if failure[2] in _OF_THE_GAUGE_ALONE:
            of_gauges.append(failure)
        else:
            rows.reject(*failure)
    _reject_rival_states(rows, sheet)
    _reject_rival_readings(rows, sheet)
    message = "Another row of this test was rejected, and its rows were flowed together."
    rows.reject(rows.ok & _in_any_row(~rows.ok, test), "test_id", "test_incomplete", message)
    whole = rows.ok.copy()
    for where, key, rule, advice in of_gauges:
        rows.reject(where & whole, key, rule, advice)
    return sheet[whole]


def _advice_on_nodes(rows: Rows, network: Network) -> dict[str, pd.Series]:
    spelling = {name.casefold(): name for name in network.nodes}
    junctions = set(network.junctions)

    def fault(name: str) -> str:
        if name in junctions:
            return ""
        if name in network.nodes:
            return "This node is a tank or a reservoir, whose head is fixed. Name a junction."
        near = spelling.get(name.casefold())
        return "The model has no such node. " + (
            f"Did you mean {near}?" if near else "Check its id."
        )

    return {f"{key}_advice": advice_on(rows.text(key), fault) for key in _NODES}


def _states(rows: Rows, network: Network) -> tuple[dict[str, pd.Series], dict[str, pd.Series]]:
    """Return the three cells of state as they were understood, and advice where they were not."""
    parsers: tuple[Callable[[str], Any], ...] = (
        hydrant_states.clock,
        partial(hydrant_states.tank_levels, tanks=network.tanks),
        partial(hydrant_states.link_status, links=network.links),
    )
    states, advice = {}, {}
    for key, parse in zip(_STATE, parsers, strict=True):
        states[key] = pd.Series(None, rows.frame.index, object)
        advice[f"{key}_advice"] = pd.Series("", rows.frame.index, object)
        for position, text in rows.text(key).dropna().items():
            try:
                states[key].at[position] = parse(text)
            except ValueError as error:
                advice[f"{key}_advice"].at[position] = str(error)
    return states, advice


def _reject_rival_states(rows: Rows, sheet: pd.DataFrame) -> None:
    message = (
        "Rows that share a test_id were flowed together, but these differ here. "
        "Give each test an id of its own."
    )
    for key in _STATE:
        differs = sheet[key].groupby(sheet["test"]).transform("nunique") > 1
        rows.reject(differs.to_numpy(), key, "test_disagrees", message)


def _doubts(rows: Rows, by_pitot: np.ndarray) -> dict[str, np.ndarray]:
    rows.fill("flow_sd_pct", np.where(by_pitot, PITOT_FLOW_SD_PCT, np.nan))
    meter, scatter = (_stated(rows, key) for key in ("flow_sd_pct", "flow_scatter_pct"))
    return {
        "flow_sd": np.hypot(meter, scatter) / 100,
        "meter_sd": meter / 100,
        "flow_scatter": scatter / 100,
        "demand_sd": _stated(rows, "demand_sd_pct") / 100,
    }


def _stated(rows: Rows, key: str) -> np.ndarray:
    rows.fill(key, COLUMNS[key].default)
    return rows[key]


def _reject_rival_readings(rows: Rows, sheet: pd.DataFrame) -> None:
    """Rows of one test may repeat a gauge's readings, but a gauge has only one drop."""
    drop = (sheet["static_pa"] - sheet["residual_pa"]).groupby([sheet["test"], sheet["gauge_node"]])
    differs = drop.transform("max") - drop.transform("min") > 3 * np.sqrt(2) * sheet["drop_sd_pa"]
    message = (
        "Rows that share a test_id were flowed together, but this gauge has two different drops. "
        "Give each flow a test_id of its own."
    )
    rows.reject(differs.to_numpy(), "residual_pa", "test_disagrees", message)


def _tests(sheet: pd.DataFrame) -> tuple[pd.DataFrame, int]:
    """Return a row per test, and how many rows only repeat a hydrant for another gauge."""
    hydrants = sheet[sheet["flow_m3s"] > 0]
    same = hydrants.groupby(["test", "flow_node", "flow_m3s"])["gauge_node"].transform("first")
    repeats = hydrants["gauge_node"].notna() & (hydrants["gauge_node"] != same)
    flows: dict[int, Counter[str]] = defaultdict(Counter)
    for hydrant in hydrants[~repeats].to_dict("records"):
        flows[hydrant["test"]][hydrant["flow_node"]] += hydrant["flow_m3s"]
    tests = sheet.groupby("test")[
        ["test_id", "file", "row", "date", *_STATE, "demand_sd", "meter_id"]
    ].first()
    tests["meter_id"] = tests["meter_id"].fillna("")
    tests["unused_column"] = sheet.groupby("test")["unused_column"].any()
    tests["flows"] = [dict(flows[test]) for test in tests.index]
    tests = tests.join(hydrants.groupby("test")[["flow_sd", "meter_sd", "flow_scatter"]].max())
    return tests.reset_index(drop=True), int(repeats.sum())
