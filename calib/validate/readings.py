"""The rules of the tests table: its rows become tests and their readings."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd

from calib.ingest.table import IS_YEAR, Table
from calib.settings import Settings
from calib.threads import both
from calib.validate import cleaning, facts, forms, reaches
from calib.validate.flows import read_flow, says
from calib.validate.grouping import Groups, group_rows
from calib.validate.inventory import Inventory
from calib.validate.rows import Rows
from calib.validate.rules import TESTS
from calib.validate.schema import check_cells, check_rows, forgive, is_unusual, unusual_cells
from calib.vocabulary.columns import COLUMNS, LOSSES, OUTLETS, PITOT_FLOW_SD_PCT

# Flows closer than this share of the largest cannot part the gauges' offset from friction.
DIFFERENT_FLOWS = 0.05

_GRADE = "grad|hgl|piezo|total|level|aod|datum"  # "head" alone may be a pressure head
_NAMES = ("pipe_id", "test_id", "date")
_OF_EACH_READING = (
    "temperature_c",
    "background_flow_m3s",
    "pressure_sd_pa",
    "flow_scatter_pct",
    "head_loss_scatter_pct",
    "head_loss_sd_m",
)
# Written on one row of a test, these hold for its other rows.
_WRITTEN_ONCE = (
    *_OF_EACH_READING,
    *("elevation_up_m", "elevation_down_m", "offset_sd_m", "flow_sd_pct", "isolated"),
    *(column.key for outlet in OUTLETS for column in outlet[1:]),
)


class Readings:
    """Applies every rule on creation. `frames` then gives what was accepted."""

    def __init__(
        self, tables: Sequence[Table], inventory: Inventory, defaults: Rows, settings: Settings
    ) -> None:
        self.settings = settings
        self.rows = rows = Rows([_prepared(table) for table in tables])
        for key in _NAMES:
            if key in defaults:
                rows.fill(key, defaults.frame[key].iloc[0])
        check_cells(rows, TESTS)
        self.is_result = rows.given("c_measured") & ~rows.given(*LOSSES)
        self.phase = cleaning.phases(rows)
        self.groups, self.duplicate = group_rows(rows, self.is_result, self.phase)
        self.about = self._names_and_days()
        self.own = reaches.own_facts(rows, self.groups, settings)
        self.known = reaches.reach_facts(
            self.own, self.about["date"], inventory, defaults, settings
        )
        reaches.check_reaches(rows, self.groups, self.known, self.about, inventory)
        self._fill_gaps(defaults)
        self._read_rows()
        self._require_heights()

    def _of_rows(self, key: str) -> np.ndarray:
        return self.known[key].to_numpy()[self.groups.of_row]

    def _names_and_days(self) -> pd.DataFrame:
        rows, groups = self.rows, self.groups
        first = groups.first_rows
        days = np.where(np.isnat(rows["date"]), np.nan, rows["date"].astype("M8[D]").astype(float))
        return pd.DataFrame(
            {
                "test_id": rows.text("test_id").array.take(first),
                "pipe_id": rows.text("pipe_id").array.take(first),
                "date": (-groups.largest(-days)).astype("M8[D]").astype("M8[us]"),
                "date" + IS_YEAR: rows["date" + IS_YEAR][first] == 1,
            }
        )

    def _fill_gaps(self, defaults: Rows) -> None:
        rows = self.rows
        for key in _WRITTEN_ONCE:
            if key in rows:
                rows.frame[key] = self.groups.spread(rows.frame[key])
        not_for_rows = {"row", "fittings", *_NAMES, *facts.fact_types(self.settings)}
        for key in defaults.frame:
            if key in COLUMNS and key not in not_for_rows:
                rows.fill(key, defaults.frame[key].iloc[0])

    def _read_rows(self) -> None:
        """Work out each row's flow and loss, and hold it to the schema's rules."""
        rows, groups = self.rows, self.groups
        diameter, length = self._of_rows("diameter_m"), self._of_rows("length_m")
        area = forms.flow_area(rows, diameter)
        self.given_flow = read_flow(rows, groups, area, self.settings)
        background = np.where(self.is_result, 0, rows.or_else("background_flow_m3s", 0.0))
        self.flow = self.given_flow.measured + background
        with np.errstate(over="ignore"):  # a film of water has no area
            self.velocity = self.flow / np.maximum(area, np.finfo(float).tiny)
        self.loss = forms.loss_columns(rows)

        # A gradient needs no length, unless fittings have to come out of it.
        needs = rows.given(*set(LOSSES) - {"gradient_m_m"}) & np.isnan(self.loss["gradient_m_m"])
        needs |= rows.given("gradient_m_m") & (self._of_rows("minor_k") > 0)
        lacking = np.isnan(length) & ~np.isnan(diameter)
        lacking &= ~groups.any(rows.faulty("length_m"))[groups.of_row]
        check_rows(
            rows,
            TESTS,
            is_reading=~self.is_result,
            plain_heads=~rows.headed(
                "head_up_m", partial(says, pattern=_GRADE, settings=self.settings)
            ),
            diameter=diameter,
            velocity=self.velocity,
            lacks_length=needs & lacking,
            covers_others=(self.known["covers"].str.len() > 0).to_numpy()[groups.of_row],
            **self.given_flow.worked_out,
            **forms.loss_forms(rows, length),
        )
        unneeded = self.known["length_from_inventory"] & ~groups.any(needs & rows.ok)
        self.known.loc[unneeded, ["length_m", "length_from_inventory"]] = (np.nan, False)

    def _require_heights(self) -> None:
        """Reject the gauge readings of a test in which nothing fixes the gauges' heights."""
        rows, groups = self.rows, self.groups
        gauged = rows.ok & ~np.isnan(self.loss["gauge_drop_pa"])
        flow = np.where(gauged, self.flow, np.nan)
        high, low = groups.largest(flow), -groups.largest(-flow)
        # Among many readings of one flow, the meter's scatter alone spans several of its own sizes.
        scatter = np.nan_to_num(
            groups.largest(rows["flow_scatter_pct"]), nan=_ours("flow_scatter_pct")
        )
        count = np.bincount(groups.of_row[gauged], minlength=groups.count).clip(min=1)
        by_chance = (1 + np.sqrt(8 * np.log(count))) * scatter / 100
        varied = high - low > np.maximum(DIFFERENT_FLOWS, by_chance) * np.maximum(high, -low)
        told = ~np.isnan(self.loss["fall_m"]) | ~np.isnan(self.loss["static_drop_pa"])
        fixed = varied | groups.any(gauged & (told | (flow == 0)))
        message = (
            "Nothing fixes the height difference of the two gauges, and level ground is never "
            "assumed. Add a static reading at zero flow, or elevation_up and elevation_down."
        )
        unfixed = gauged & ~fixed[groups.of_row]
        if "head_up_m" in rows:  # the grades that the sheet works out hold the heights
            fall = forms.fall_by_grades(rows)
            self.loss["fall_m"] = np.where(unfixed, fall, self.loss["fall_m"])
            unfixed &= np.isnan(fall)
        rows.reject(unfixed, "elevation_up_m", "no_height", message)

    def frames(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Return the tests, and their readings."""
        ok = self.rows.ok
        kept = Groups(self.groups.of_row[ok])
        first = np.flatnonzero(ok)[kept.first_rows]
        return both(lambda: self._tests(first), lambda: self._readings(kept.of_row))

    def stated(self) -> pd.DataFrame:
        """Return what the accepted tests themselves say of their pipes."""
        first = self.groups.first_row(self.rows.ok)
        first = np.sort(first[first >= 0])
        place = {"file": self.rows.files(first), "row": self.rows["row"][first]}
        stated = self.own.assign(date=self.about["date"]).take(self.groups.of_row[first])
        return stated.assign(**place)

    def _tests(self, first: np.ndarray) -> pd.DataFrame:
        rows, groups = self.rows, self.groups
        picked = groups.of_row[first]
        about = self.about.take(picked).reset_index(drop=True)
        known = reaches.on_the_day(self.known.take(picked).reset_index(drop=True), about["date"])

        def largest(key: str, default: float | np.ndarray) -> np.ndarray:
            values = groups.largest(rows[key])[picked]
            return np.where(np.isnan(values), default, values)

        def any_reading(where: np.ndarray) -> np.ndarray:
            return groups.any(where & rows.ok)[picked]

        def named(key: str) -> pd.api.extensions.ExtensionArray | str:
            return groups.first(rows.text(key)).fillna("").array.take(picked) if key in rows else ""

        meter = np.where(
            any_reading(self.given_flow.pitot_open), PITOT_FLOW_SD_PCT, _ours("flow_sd_pct")
        )
        is_result = self.is_result[first]
        return pd.DataFrame(
            {
                "test_id": _published_ids(about, is_result.any() or "condition" in rows),
                "pipe_id": about["pipe_id"],
                "file": rows.files(first),
                "row": rows["row"][first],
                "date": about["date"],
                **facts.published(known, self.settings),
                "length_m": known["length_m"],
                "minor_k": known["minor_k"].fillna(0.0),
                "covers": known["covers"].fillna(""),
                "offset_sd_m": largest("offset_sd_m", _ours("offset_sd_m")),
                "flow_sd_pct": largest("flow_sd_pct", meter),
                **{key: named(key) for key in ("meter_id", "gauge_id")},
                "phase": groups.largest(self.phase)[picked],
                "cleaned_date" + IS_YEAR: known["cleaned_date" + IS_YEAR] == 1,
                "after_cleaning": False,  # until cleaning.settle has seen all the tests
                "own_c": self._own_c()[picked],
                "unused_column": groups.any(rows["unused_column"] == 1)[picked],
                "c_measured": np.where(is_result, rows["c_measured"][first], np.nan),
                "c_sd": np.where(is_result, rows["c_sd"][first], np.nan),
                "surveyed": any_reading(~np.isnan(self.loss["fall_m"])),
                **known[["length_from_inventory", "mixed_sizes", "lined_that_year"]],
                **known[["bore_worked_out", "size_disagrees"]],
                "not_isolated": groups.any(rows["isolated"] == 0)[picked],
            },
            copy=False,
        )

    def _own_c(self) -> np.ndarray:
        """Return the middle of the C that the sheet gives beside each test's readings."""
        rows, groups = self.rows, self.groups
        given = rows.ok & ~self.is_result & ~np.isnan(rows["c_measured"])
        middle = pd.Series(rows["c_measured"][given]).groupby(groups.of_row[given]).median()
        return middle.reindex(range(groups.count)).to_numpy()

    def _readings(self, test: np.ndarray) -> pd.DataFrame:
        rows = self.rows
        unusual = unusual_cells(rows) | is_unusual(self.velocity, "velocity_m_s")
        columns = {
            "file": rows.files(),
            **{key: rows[key] for key in ("row", "time", "depth_m")},
            "flow_m3s": self.flow,
            **{key: rows.or_else(key, _ours(key)) for key in _OF_EACH_READING},
            "pressure_sd_stated": rows.given("pressure_sd_pa"),
            # Copies, so that the rows' other columns can be freed.
            **{key: rows[key].copy() for key in ("pressure_up_pa", "pressure_down_pa")},
            **self.loss,
            "duplicate": self.duplicate,
            "unusual_value": unusual | is_unusual(self._of_rows("diameter_m"), "diameter_m"),
            "pumper_outlet": self.given_flow.pumper_outlet,
        }
        accepted = pd.DataFrame(columns, copy=False)[rows.ok].reset_index(drop=True)
        accepted.insert(0, "test", test)
        return accepted


def _prepared(table: Table) -> Table:
    """Beside a loss, a C is only the sheet's own result, which has no value on a static row."""
    if "c_measured" in table.frame:
        has_loss = table.frame.filter(LOSSES).notna().any(axis=1).to_numpy()
        table, _ = forgive(table, {"c_measured": has_loss})
    return cleaning.answers_as_condition(table)


def _ours(key: str) -> float:
    return COLUMNS[key].default or 0.0


def _published_ids(about: pd.DataFrame, may_repeat: bool) -> pd.Series:
    """Return each test's own id, or else its pipe and day. With those two it names one test."""
    ids = about["test_id"]
    if ids.hasnans:
        codes, days = pd.factorize(about["date"])
        suffixes = pd.array([*("_" + days.strftime("%Y-%m-%d")), ""], dtype="str")
        ours = about["pipe_id"] + suffixes.take(codes)
        ids = ids.fillna(ours) if ids.count() else ours
    if may_repeat or 0 < about["test_id"].count() < len(about):
        earlier = about.groupby([ids, "pipe_id", "date"], dropna=False, sort=False).cumcount()
        ids = ids.mask(earlier > 0, ids + "_" + (earlier + 1).astype("str"))
    return ids
