"""The table of candidate sizes and their costs."""

import math
from pathlib import Path

from calib.errors import DataError
from calib.ingest.read import read_tables
from calib.ingest.table import Table
from calib.settings import Settings
from calib.sizing.limits import LIMITS


def read_costs(path: Path, settings: Settings) -> dict[float, float]:
    """Return the cost per metre of each diameter, in mm.

    Any bad row refuses the table: the size left out might have been the best.
    """
    costs: dict[float, float] = {}
    problems = []
    for table in read_tables(path, "costs", settings.model_copy(update={"defaults": {}})):
        for position, row in enumerate(table.frame.to_dict("records")):
            diameter, cost = round(1000 * row["diameter_m"], 6), row["cost_per_m"]
            found = _problems(table, position, diameter, cost, repeated=diameter in costs)
            problems += [f"{table.file}, row {row['row']}{problem}" for problem in found]
            costs[diameter] = cost
    if problems:
        more = [f"... and {len(problems) - 10} more."] if len(problems) > 10 else []
        raise DataError("\n".join(problems[:10] + more))
    return costs


def _problems(
    table: Table, position: int, diameter: float, cost: float, repeated: bool
) -> list[str]:
    unread = table.faults[table.faults["position"] == position]
    if len(unread):
        return [
            f", column '{fault['column']}': '{fault['value']}'. {fault['message']}"
            if fault["column"]
            else f": {fault['message']}"
            for fault in unread.to_dict("records")
        ]
    found = [": This size is listed twice. Keep one of its costs."] if repeated else []
    for key, name, value in (
        ("diameter_m", "diameter_mm", diameter),
        ("cost_per_m", "cost_per_m", cost),
    ):
        lowest, highest, advice = LIMITS[name]
        if not lowest <= value <= highest:
            column = next((header.text for header in table.headers_of(key)), name)
            advice = "It is empty. Fill it in, or remove the row" if math.isnan(value) else advice
            found.append(f", column '{column}': {advice}.")
    return found
