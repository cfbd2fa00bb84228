"""A model that solves, and the hydrant tests and logger records that were accepted for it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

from calib.cohorts.membership import all_pipes
from calib.epanet.engine import Engine
from calib.epanet.inp import read_model
from calib.errors import DataError
from calib.ingest.table import Table
from calib.network.groups import in_groups
from calib.network.mains import Walls, join_model
from calib.reference.materials import UNKNOWN
from calib.settings import Settings
from calib.validate.hydrants import validate_hydrants
from calib.validate.loggers import ModelUnits, Records, validate_loggers
from calib.validate.run import NEED_A_MODEL, Checked, distinct_tables
from calib.vocabulary.phrases import count_of, some_of

_HARDLY, _FEW = 0.1, 0.5  # shares of the ids that match


@dataclass(frozen=True)
class Survey:
    engine: Engine
    hydrants: Checked | None
    records: Records | None
    warnings: list[str]

    @property
    def sizes(self) -> pd.DataFrame:
        """What an inventory may leave to the model."""
        pipes = self.engine.model.pipes
        sizes = [(pipe.diameter, pipe.length) for pipe in pipes.values()]
        return pd.DataFrame(sizes, pd.Index(list(pipes), dtype="str"), ["diameter_m", "length_m"])

    @property
    def newest(self) -> pd.Timestamp:
        """The day of the last reading, or NaT."""
        days = list(self.hydrants.tests["date"]) if self.hydrants else []
        if self.records and self.records.start is not None:
            last = pd.to_timedelta(self.records.readings["elapsed_s"].max(), unit="s")
            days.append(self.records.start + last)
        return pd.Series(days, dtype="M8[us]").dt.normalize().max()

    def joined(self, checked: Checked, tables: Sequence[Table]) -> Checked:
        """Return what was made of the other tables, with the account of these beside it."""
        checked = checked.beside(*filter(None, [self.hydrants, self.records]))
        return replace(
            checked,
            warnings=self.warnings + checked.warnings,
            system=checked.system if any(t.system for t in tables) else self.engine.model.system,
        )

    def with_every_main(
        self, tests: pd.DataFrame, checked: Checked, settings: Settings, by_group: bool
    ) -> tuple[pd.DataFrame, Checked]:
        """Add the model's pipes to the inventory. Tests follow a main into the model's cohorts."""
        model = self.engine.model
        pipes = in_groups(checked.pipes, model) if by_group else all_pipes(checked.pipes, tests)[0]
        pipes, notes, warnings = join_model(pipes, Walls(model, settings.design_velocity_m_s))
        stand_ins = pipes[pipes["from_model"]].set_index("pipe_id")["material"]
        stand_in = tests["pipe_id"].map(stand_ins).astype("str").fillna(UNKNOWN)
        tests = tests.assign(material=tests["material"].replace(UNKNOWN, None).fillna(stand_in))
        notes, warnings = checked.notes + notes, checked.warnings + warnings
        return tests, replace(checked, pipes=pipes, notes=notes, warnings=warnings)


def open_survey(path: Path, tables: Sequence[Table], settings: Settings) -> Survey:
    """Check the `tables` that need a model against the one at `path`."""
    tables = [replace(table, notes=[], warnings=[]) for table in distinct_tables(tables)[0]]
    sheets, logs = ([table for table in tables if table.kind == kind] for kind in NEED_A_MODEL)
    listed = [t.frame["pipe_id"] for t in tables if t.kind == "pipes" and "pipe_id" in t.frame]
    ids = pd.concat(listed or [pd.Series(dtype="str")]).dropna().drop_duplicates()
    nodes = [sheet.frame.filter(["flow_node", "gauge_node"]).to_numpy().flat for sheet in sheets]
    engine = Engine(read_model(path, {*ids, *(name for cells in nodes for name in cells)}))
    warnings = _on_ids(ids, pd.Index(list(engine.model.pipes)), path)
    model = engine.model
    units = ModelUnits(model.pressure_unit, model.length_unit, model.flow_unit)
    return Survey(
        engine,
        validate_hydrants(sheets, engine.layout, settings) if sheets else None,
        validate_loggers(logs, engine.layout, settings, units) if logs else None,
        warnings,
    )


def _on_ids(listed: pd.Series, in_model: pd.Index, path: Path) -> list[str]:
    """Refuse an inventory that is not of this model, and warn of one that is so only in part."""
    matched = listed.isin(in_model)
    if listed.empty or (share := matched.sum() / min(len(listed), len(in_model))) >= _FEW:
        return []
    said = (
        f"The ids of the inventory and of {path.name} hardly match: {matched.sum():,} of its "
        f"{count_of(len(listed), 'pipe')} are among the model's {len(in_model):,}. It has "
        f"{some_of(listed[~matched], 3)}; the model has "
        f"{some_of(in_model.difference(listed, sort=False), 3)}. Give the inventory the model's "
        "ids as its pipe_id, or map their column under [columns]."
    )
    if share < _HARDLY:
        raise DataError(said)
    return [said]
