"""Write a run's `pipes` table into a model, so that each pipe loses the head that was measured."""

import math
from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import pandas as pd

from calib.epanet import laws
from calib.epanet.formulas import describe_foreign, foreign_pipes
from calib.epanet.inp import Model
from calib.hydraulics import hazen_williams
from calib.store.staging import refuse_to_overwrite, staged
from calib.store.tables import write_csv
from calib.vocabulary.phrases import count_of, printable, some_of
from calib.vocabulary.units import INCH

if TYPE_CHECKING:
    from calib.cohorts.curve import Curve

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
_REAL_C = (25, 165)
_SUSPECT = "The run marks it suspect: a part-shut valve, or a wrong size?"
_RESTRICTED = "The run suspects a shut or throttled valve on it, whose loss is not written."
_MINOR_LOSS_OUT = "Its test took in the model's minor loss, which is taken out of the roughness."
_MINOR_LOSS_TOO_LARGE = (
    "The model's minor loss is more than its test leaves room for, so the model loses more than "
    "was measured. Check that K."
)

_Row = Mapping[Any, Any]


class Entry(NamedTuple):
    """What became of one pipe. `before` and `after` are in the model's own unit."""

    pipe_id: str
    outcome: str
    before: float | None = None
    after: float | None = None
    basis: str = ""
    message: str = ""
    warning: str = ""


def plan_export(
    model: Model,
    pipes: pd.DataFrame,
    include_reference: bool = False,
    *,
    include_suspect: bool = False,
    tests: pd.DataFrame | None = None,
    curves: "Mapping[str, Curve] | None" = None,
) -> list[Entry]:
    """Return an entry for each pipe of the model, then for the rest of `pipes`, a table in SI.

    `tests` say which fittings a tested pipe's C is already free of, and `curves` what a suspect
    pipe would be if it were sound.
    """
    rows = {row["pipe_id"]: row for row in pipes.to_dict("records")}
    strays = [pipe_id for pipe_id in rows if pipe_id not in model.pipes]
    lookalikes = {_loosely(pipe_id): pipe_id for pipe_id in strays}
    listed_k = {} if tests is None else _fittings_listed(tests)
    entries = []
    for pipe_id, pipe in model.pipes.items():
        if pipe_id not in rows:
            near = lookalikes.get(_loosely(pipe_id))
            hint = f"The run has {near}, but ids must match exactly." if near else ""
            before = float(model.field(pipe.roughness))
            entries.append(Entry(pipe_id, "not_in_run", before, before, message=hint))
            continue
        row, caution = _vetted(rows[pipe_id], include_suspect, curves or {})
        entry = _matched(model, row, listed_k.get(pipe_id, 0.0), include_reference)
        entries.append(entry._replace(warning=f"{caution} {entry.warning}".strip()))
    return entries + [Entry(name, "not_in_model", basis=rows[name]["basis"]) for name in strays]


def of_tested_pipes(
    model: Model, pipes: pd.DataFrame, tests: pd.DataFrame, curves: "Mapping[str, Curve]"
) -> dict[str, float]:
    """Return the roughness of mains with isolated tests: less any suspected valve or minor loss."""
    tested = pipes[pipes["basis"] == "tested"]
    entries = plan_export(model, tested, True, tests=tests, curves=curves)
    written = (entry for entry in entries if entry.outcome in ("changed", "unchanged"))
    return {entry.pipe_id: entry.after * model.roughness_unit for entry in written if entry.after}


def write_export(model: Model, entries: list[Entry], out: Path) -> Path:
    """Write the new model, and beside it the list of entries. Return the path of that list."""
    listing = out.parent / f"{out.stem}.changes.csv"
    for target in (out, listing):
        refuse_to_overwrite(target, [model.path])
    with staged(out.parent) as folder:
        (folder / out.name).write_bytes(model.with_roughness(_changes(model, entries)))
        table = pd.DataFrame(entries).astype({"before": float, "after": float})
        table["message"] = (table.pop("warning") + " " + table["message"]).str.strip()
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
    netted = [entry.pipe_id for entry in entries if _MINOR_LOSS_OUT in entry.message]
    if netted and not any(_MINOR_LOSS_OUT in line for line in lines):
        lines.append(f"{some_of(netted)}: {_MINOR_LOSS_OUT}")
    lines += [f"Warning: {line}" for line in _warnings(model, entries)]
    return "\n".join(map(printable, lines))


def _changes(model: Model, entries: list[Entry]) -> dict[str, float]:
    changed = (entry for entry in entries if entry.outcome == "changed")
    return {entry.pipe_id: entry.after * model.roughness_unit for entry in changed if entry.after}


def _fittings_listed(tests: pd.DataFrame) -> dict[Any, float]:
    """Return the mean K that was taken out of each pipe's tests."""
    return tests[tests["c"].notna()].groupby("pipe_id")["minor_k"].mean().fillna(0).to_dict()


def _vetted(row: _Row, include_suspect: bool, curves: "Mapping[str, Curve]") -> tuple[_Row, str]:
    """Return the row to write, and what must be said of it. A shut valve is not roughness."""
    flags = str(row.get("flags", "")).split(";")
    if "suspect" not in flags:
        return row, _RESTRICTED if "restricted" in flags else ""
    if include_suspect:
        return row, f"{_SUSPECT} Its own value is used, as asked."
    curve = curves.get(row.get("cohort", ""))
    if curve is None:
        return {**row, "c": math.nan}, f"{_SUSPECT} --include-suspect writes its value."
    sound = {
        "c": float(curve.predict(row["diameter_mm"] / 1000, row["age_yr"]).c),
        "basis": "reference" if curve.basis == "reference" else "cohort",
    }
    return {**row, **sound}, f"{_SUSPECT} Its cohort stands for it, unless you --include-suspect."


def _matched(model: Model, row: _Row, listed_k: float, include_reference: bool) -> Entry:
    pipe, diameter = model.pipes[row["pipe_id"]], row["diameter_mm"] / 1000
    before = float(model.field(pipe.roughness))
    entry = Entry(row["pipe_id"], "skipped", before, before, row["basis"])
    if not (row["c"] > 0 and row["velocity_m_s"] > 0):
        return entry._replace(message="The run has no coefficient for it.")
    if max(diameter / pipe.diameter, pipe.diameter / diameter) > _MOST_UNLIKE:
        return entry._replace(message=f"It is {_sizes(model, row)}. Is it the same pipe?")
    if row["basis"] == "reference" and not include_reference:
        return entry._replace(message="Only a handbook value: --include-reference writes it.")

    c, velocity, message, warning = _on_models_bore(model, row)
    # A row's C, e and n all give this loss, and only C needs no temperature to do so.
    slope = hazen_williams.gradient(velocity, pipe.diameter, c)
    if row["basis"] == "tested" and (taken_in := pipe.minor_k - listed_k) > 0:
        wall = slope - laws.minor_loss(taken_in, velocity) / pipe.length
        if wall >= hazen_williams.gradient(velocity, pipe.diameter, _REAL_C[1]):
            slope, message = wall, f"{message} {_MINOR_LOSS_OUT}"
        else:
            warning += f" {_MINOR_LOSS_TOO_LARGE}"
    at_same_flow = velocity, pipe.diameter, model.viscosity
    roughness = laws.roughness(model.formula, slope, *at_same_flow)
    excess = laws.gradient(model.formula, roughness, *at_same_flow) / slope - 1
    if excess > 0.001:
        message += f" Written as a smooth wall, which still loses {excess:.1%} more than it should."
    after = float(model.field(roughness))
    outcome = "unchanged" if after == before else "changed"
    return Entry(entry.pipe_id, outcome, before, after, entry.basis, message.strip(), warning)


def _on_models_bore(model: Model, row: _Row) -> tuple[float, float, str, str]:
    """Return a row's C and velocity on the model's diameter, with a message and a warning."""
    ratio = row["diameter_mm"] / 1000 / model.pipes[row["pipe_id"]].diameter
    c, velocity, message, warning = row["c"], row["velocity_m_s"], "", ""
    carried = c * ratio ** (hazen_williams.DIAMETER_EXPONENT / hazen_williams.FLOW_EXPONENT)
    sizes = f"It is {_sizes(model, row)}" if abs(ratio - 1) > 0.001 else ""
    if row["basis"] == "reference":
        message = sizes and f"{sizes}: a handbook's C holds on any bore."
    elif row["basis"] == "cohort" and carried > _REAL_C[1] >= c:
        warning = f"{sizes}. Is the first an outside diameter? Its C is taken to hold on the bore."
    else:
        c, velocity = carried, velocity * ratio**2
        message = sizes and f"{sizes}: same loss, at the same flow."
    if not _REAL_C[0] <= c <= _REAL_C[1]:
        side = f"under {_REAL_C[0]}" if c < _REAL_C[0] else f"over {_REAL_C[1]}"
        warning += f" No real main has a C {side}. Check its diameter, its test and its valves."
    return c, velocity, message, warning.strip()


def _warnings(model: Model, entries: list[Entry]) -> list[str]:
    alike = defaultdict(list)
    for entry in entries:
        if entry.warning:
            alike[entry.warning].append(entry.pipe_id)
    lines = [f"{some_of(names, 20)}: {warning}" for warning, names in alike.items()]
    changed = _changes(model, entries)
    if left := [name for name in foreign_pipes(model) if name not in changed]:
        lines.append(describe_foreign(model, left))
    return lines


def _sizes(model: Model, row: _Row) -> str:
    ours, theirs = row["diameter_mm"] / 1000, model.pipes[row["pipe_id"]].diameter
    return f"{_size(ours, model)} in the run and {_size(theirs, model)} in the model"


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
