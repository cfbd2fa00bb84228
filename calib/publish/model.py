"""Write a run's `pipes` table into a model, so that each pipe loses the head that was measured."""

from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from calib.epanet import laws
from calib.epanet.inp import Model
from calib.hydraulics import hazen_williams
from calib.store.staging import refuse_to_overwrite, staged
from calib.store.tables import write_csv
from calib.vocabulary.phrases import count_of, printable, some_of
from calib.vocabulary.units import INCH

_MOST_LINES = 10
_MOST_UNLIKE = 1.2501  # the ratio of two diameters, beyond which they are hardly the same pipe
_HEADINGS = {
    "changed": "Changed",
    "unchanged": "Already right",
    "skipped": "Skipped",
    "not_in_run": "In the model but not in the run",
    "not_in_model": "In the run but not in the model",
}
_COEFFICIENT = {"H-W": "C", "D-W": "e", "C-M": "n"}


class Entry(NamedTuple):
    """What became of one pipe. `before` and `after` are in the model's own unit."""

    pipe_id: str
    outcome: str
    before: float | None = None
    after: float | None = None
    basis: str = ""
    message: str = ""


def plan_export(model: Model, pipes: pd.DataFrame, include_reference: bool = False) -> list[Entry]:
    """Return an entry for each pipe of the model, then for the rest of `pipes`, a table in SI."""
    rows = {row["pipe_id"]: row for row in pipes.to_dict("records")}
    strays = [pipe_id for pipe_id in rows if pipe_id not in model.pipes]
    lookalikes = {_loosely(pipe_id): pipe_id for pipe_id in strays}
    entries = []
    for pipe_id, pipe in model.pipes.items():
        if pipe_id in rows:
            entries.append(_matched(model, rows[pipe_id], include_reference))
            continue
        near = lookalikes.get(_loosely(pipe_id))
        hint = f"The run has {near}, but ids must match exactly." if near else ""
        before = float(model.field(pipe.roughness))
        entries.append(Entry(pipe_id, "not_in_run", before, before, message=hint))
    return entries + [Entry(name, "not_in_model", basis=rows[name]["basis"]) for name in strays]


def write_export(model: Model, entries: list[Entry], out: Path) -> Path:
    """Write the new model, and beside it the list of entries. Return the path of that list."""
    listing = out.parent / f"{out.stem}.changes.csv"
    for target in (out, listing):
        refuse_to_overwrite(target, [model.path])
    roughness = {
        entry.pipe_id: entry.after * model.roughness_unit
        for entry in entries
        if entry.outcome == "changed" and entry.after
    }
    with staged(out.parent) as folder:
        (folder / out.name).write_bytes(model.with_roughness(roughness))
        table = pd.DataFrame(entries).astype({"before": float, "after": float})
        write_csv(table, folder / listing.name)
    return listing


def describe_export(model: Model, entries: list[Entry]) -> str:
    """Return the count of each outcome, with its first few pipes."""
    unit = "thousandths of a foot" if model.system == "us" else "mm"
    lines = [
        f"{model.path} uses {model.formula}, so its roughness is {_COEFFICIENT[model.formula]}"
        + (f", in {unit}." if model.formula == "D-W" else ".")
    ]
    for outcome, heading in _HEADINGS.items():
        found = [entry for entry in entries if entry.outcome == outcome]
        if found or outcome == "changed":
            lines.append(f"{heading}: {count_of(len(found), 'pipe')}")
        lines += [f"  {line}".rstrip() for line in _listing(found)]
    return "\n".join(map(printable, lines))


def _matched(model: Model, row: Mapping[Any, Any], include_reference: bool) -> Entry:
    pipe, diameter = model.pipes[row["pipe_id"]], row["diameter_mm"] / 1000
    before = float(model.field(pipe.roughness))
    skipped = Entry(row["pipe_id"], "skipped", before, before, row["basis"])
    sizes = f"{_size(diameter, model)} in the run and {_size(pipe.diameter, model)} in the model"
    ratio = max(diameter / pipe.diameter, pipe.diameter / diameter)
    if not (row["c"] > 0 and row["velocity_m_s"] > 0):
        return skipped._replace(message="The run has no coefficient for it.")
    if ratio > _MOST_UNLIKE:
        return skipped._replace(message=f"It is {sizes}. Is it the same pipe?")
    if row["basis"] == "reference" and not include_reference:
        return skipped._replace(message="Only a handbook value: --include-reference writes it.")

    # A row's C, e and n all give this loss, and only C needs no temperature to do so.
    slope = hazen_williams.gradient(row["velocity_m_s"], diameter, row["c"])
    at_same_flow = row["velocity_m_s"] * (diameter / pipe.diameter) ** 2, pipe.diameter
    roughness = laws.roughness(model.formula, slope, *at_same_flow, model.viscosity)
    excess = laws.gradient(model.formula, roughness, *at_same_flow, model.viscosity) / slope - 1
    message = f"It is {sizes}: same loss, at the same flow." if ratio > 1.001 else ""
    if excess > 0.001:
        message = f"Written as a smooth wall, which still loses {excess:.1%} more than it should."
    after = float(model.field(roughness))
    outcome = "unchanged" if after == before else "changed"
    return Entry(row["pipe_id"], outcome, before, after, row["basis"], message)


def _size(diameter: float, model: Model) -> str:
    return f"{diameter / INCH:.4g} in" if model.system == "us" else f"{diameter * 1000:.5g} mm"


def _loosely(pipe_id: str) -> str:
    """Return what is left of an id after a spreadsheet or a GIS has had its way with it."""
    return pipe_id.casefold().replace(" ", "").lstrip("0")


def _listing(entries: list[Entry]) -> list[str]:
    """Pipes with the same thing to say share a line. The rarer lines come first."""
    alike = defaultdict(list)
    for entry in sorted(entries, key=lambda entry: not entry.message):
        changed = entry.outcome == "changed"
        change = f"{entry.before:g} -> {entry.after:g} ({entry.basis})  " if changed else ""
        alike[change + entry.message].append(entry.pipe_id)
    remarks = sorted(alike, key=lambda remark: len(alike[remark]))
    lines = [f"{some_of(alike[remark])}  {remark}" for remark in remarks[:_MOST_LINES]]
    left = sum(len(alike[remark]) for remark in remarks[_MOST_LINES:])
    return [*lines, f"and {left:,} more"] if left else lines
