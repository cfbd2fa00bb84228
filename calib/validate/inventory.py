"""The rules of the pipes table."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from calib.ingest.table import LINE, Table
from calib.settings import Settings
from calib.validate import facts, status
from calib.validate.rows import Rows
from calib.validate.rules import PIPES
from calib.validate.schema import check_cells, check_rows, forgive, require
from calib.validate.sizes import FACTS, on_bore, size_of
from calib.vocabulary.columns import SIZES
from calib.vocabulary.geometry import Geometry
from calib.vocabulary.phrases import some_of

_OF_THE_MODEL = ["diameter_m", "length_m"]
_CAN_DO_WITHOUT = ("bore_m", "outside_diameter_m", "wall_m", "cleaned_date")
_FROM_TESTS = (*FACTS, "material", "lining", "install_date", "lined_date", "by:")


def positions_of(ids: pd.Series, among: pd.Series) -> np.ndarray:
    """Return where each id first is, or -1. pandas would make a Python object of every id."""
    if ids.empty:  # Arrow would still index all of `among`
        return np.arange(0)
    return pc.index_in(pa.array(ids), pa.array(among), skip_nulls=True).fill_null(-1).to_numpy()


class Inventory:
    """The pipes that tests look up, and that in the end are published.

    `sizes` has a model's diameter_m and length_m by pipe_id. They fill in what the tables lack.
    """

    def __init__(
        self, tables: Sequence[Table], settings: Settings, sizes: pd.DataFrame | None = None
    ) -> None:
        self.settings, self.sizes = settings, sizes
        self.notes: list[str] = []
        self.rows = rows = Rows([self._forgiven(self._numbered(table)) for table in tables])
        check_cells(rows, PIPES)
        self.facts = facts.complete(facts.stated_facts(rows, settings), settings)
        check_rows(rows, PIPES, **self.facts)
        self._status = status.statuses(rows)
        self._displaced = self._set_aside_twins()
        self._reject_repeats()
        self._accepted = np.flatnonzero(rows.ok & ~self._displaced)
        self._ids = rows.text("pipe_id").take(self._accepted)

    def _numbered(self, table: Table) -> Table:
        """The file's name keeps such an id apart from any that a test has."""
        if "pipe_id" in table.frame:
            return table
        self.notes.append(f"{table.file} has no pipe_id, so each main is named by its row.")
        ids = f"{table.file} row " + table.frame["row"].astype("str")
        return replace(table, frame=table.frame.assign(pipe_id=ids))

    def _forgiven(self, table: Table) -> Table:
        """A size of zero in a GIS costs a main nothing, if the model or another column has one."""
        modelled = [] if self.sizes is None else self.sizes.index
        spare = dict.fromkeys(_OF_THE_MODEL, table.frame["pipe_id"].isin(modelled).to_numpy())
        table, notes = forgive(table, spare)
        self.notes += [f"{note} The model's value is used." for note in notes]
        sized = table.frame.get("diameter_m", np.nan) > 0
        spare = dict.fromkeys(_CAN_DO_WITHOUT, spare["diameter_m"] | np.asarray(sized))
        table, notes = forgive(table, spare | {"cleaned_date": np.ones(len(table.frame), bool)})
        self.notes += [f"{note} It is taken as not known." for note in notes]
        return table

    def _with_model(self, known: pd.DataFrame, ids: pd.Series) -> pd.DataFrame:
        if self.sizes is None:
            return known
        model = self.sizes.reindex(ids, columns=_OF_THE_MODEL).set_axis(known.index)
        size = size_of(known)
        is_bore = size.bore_unknown & (model["diameter_m"] / size.diameter).between(0.6, 0.97)
        return known.assign(
            diameter_m=known["diameter_m"].fillna(
                model["diameter_m"].where(np.isnan(size.diameter))
            ),
            bore_m=known["bore_m"].mask(is_bore, model["diameter_m"]),
            length_m=known["length_m"].fillna(model["length_m"]),
        )

    def _set_aside_twins(self) -> np.ndarray:
        """Return the mains out of service whose id another main now has."""
        rows, rank = self.rows, self._status
        displaced = rank >= status.DOUBTFUL
        if displaced.any():
            best = pd.Series(rank).groupby(rows.text("pipe_id")).transform("min").to_numpy()
            displaced &= rank > best
            message = "This main is not in service, and the one that is has its id. That is used."
            rows.account_for(displaced, "status", "abandoned", message)
        if displaced.any():
            self.notes.append(
                f"Out of service, and left out for the main that now has its id: "
                f"{some_of(rows.text('pipe_id')[displaced].unique())}."
            )
        return displaced

    def _reject_repeats(self) -> None:
        ids = self.rows.text("pipe_id").mask(self._displaced)
        twice = (ids.duplicated(keep=False) & ids.notna()).to_numpy()
        if not twice.any():
            return
        stated = self.facts[twice].assign(pipe_id=ids[twice], group=self.rows.text("group")[twice])
        copy = stated.duplicated().reindex(ids.index, fill_value=False).to_numpy()
        message = "An earlier row says the same of this pipe, and is used. Delete this one."
        self.rows.reject(copy, "pipe_id", "duplicate_id", message)
        rivals = twice & ~copy
        rivals[rivals] = ids[rivals].duplicated(keep=False)
        message = "This id is on several rows that differ. Keep one, or give each pipe its own id."
        self.rows.reject(rivals, "pipe_id", "duplicate_id", message)

    def look_up(self, ids: pd.Series) -> pd.DataFrame:
        """Return the facts of each id: empty for one that is not among the accepted rows."""
        positions = np.append(self._accepted, -1)[positions_of(ids, self._ids)]
        return self._with_model(self.facts.reindex(positions).set_axis(ids.index), ids)

    def has(self, ids: pd.Series) -> np.ndarray:
        return positions_of(ids, self._ids) >= 0

    def lists(self, ids: pd.Series) -> np.ndarray:
        """Return which ids are in the table at all, accepted or not."""
        return positions_of(ids, self.rows.text("pipe_id")) >= 0

    def pipes(self, tested: pd.DataFrame | None, defaults: Rows) -> pd.DataFrame:
        """Return the accepted pipes. What the inventory leaves out, `tested` may give."""
        rows = self.rows
        known = self._with_model(self.facts, rows.text("pipe_id"))
        if tested is not None:
            keys = [key for key in tested if key.startswith(_FROM_TESTS)]
            if keys := [key for key in keys if known[key].isna().any()]:
                tested = tested.sort_values("date", kind="stable", na_position="first")
                latest = tested.groupby("pipe_id", sort=False)[keys].last()
                latest = latest.reindex(rows.text("pipe_id")).set_axis(known.index)
                # A bore that a test measured leaves the size that the inventory has for it.
                size = size_of(known)
                sized = ~np.isnan(size.diameter) & ~size.bore_unknown
                latest.loc[sized, latest.columns.intersection(SIZES)] = np.nan
                known = known.assign(**{key: known[key].fillna(latest[key]) for key in keys})
        known = on_bore(facts.with_defaults(known, defaults, self.settings))
        # A network's pipes take their sizes from the model, and come with no tests.
        if tested is not None or "diameter_m" in rows:
            why = "The pipe's diameter is given nowhere. Fill it in."
            faulty = np.any([*map(rows.faulty, SIZES)], axis=0)
            sizeless = known["diameter_m"].isna().to_numpy() & ~faulty & ~self._displaced
            require(rows, "diameter_m", sizeless, why)
        pipes = facts.published(known, self.settings)
        pipes.insert(0, "pipe_id", rows.text("pipe_id"))
        pipes["length_m"] = known["length_m"]
        pipes["group"] = rows.text("group").fillna(defaults.text("group").fillna("").iloc[0])
        pipes["abandoned"] = self._status == status.ABANDONED
        return pipes[rows.ok & ~self._displaced].reset_index(drop=True)

    def geometry(self) -> Geometry | None:
        """Return the accepted mains' own lines, if they came from a GIS layer."""
        rows = self.rows
        if LINE not in rows:
            return None
        crs = next(table.crs for table in rows.tables if LINE in table.frame)
        lines = rows.frame[LINE].set_axis(rows.text("pipe_id"))
        return Geometry(lines[rows.ok & ~self._displaced].dropna(), crs)
