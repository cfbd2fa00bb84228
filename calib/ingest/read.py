"""A file or a DataFrame becomes tables of known columns."""

import hashlib
import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from calib.errors import DataError, SettingsError
from calib.ingest import binary, limits
from calib.ingest.delimited import read_delimited
from calib.ingest.grid import Cells, Grid, cells_of, grid_of_frame
from calib.ingest.headers import SEARCHED_ROWS, Header, Layout, Matcher, settle
from calib.ingest.logger_epanet import NOT_A_SHEET, read_calibration_file
from calib.ingest.loggers import read_loggers
from calib.ingest.table import FAULT_COLUMNS, Body, Table, blank_rows
from calib.settings import Settings
from calib.vocabulary.columns import COLUMNS, FLOWS, LOSSES, TableKind, column_named
from calib.vocabulary.phrases import printable

# What each kind of table cannot do without: one of the keys, and how to say so.
_PIPE_ID = (("pipe_id",), "pipe_id")
_A_FLOW = "the flow (such as flow_lps, flow_gpm, velocity_m_s or pitot_psi)"
_A_LOSS = "the loss (such as head_loss_m, or pressure_up_psi and pressure_down_psi)"
_NEEDS: dict[TableKind, list[tuple[tuple[str, ...], str]]] = {
    "tests": [_PIPE_ID, ((*FLOWS, "c_measured"), _A_FLOW), ((*LOSSES, "c_measured"), _A_LOSS)],
    "pipes": [(("pipe_id", "diameter_m", "material"), "pipe_id")],
    "hydrants": [
        (("flow_node",), "flow_node"),
        (("gauge_node",), "gauge_node"),
        (("static_pa",), "the static pressure (such as static_psi)"),
        (("residual_pa",), "the residual pressure (such as residual_psi)"),
        (FLOWS, "the flow (such as flow_gpm or pitot_psi)"),
    ],
    "costs": [
        (("diameter_m",), "the diameter (such as diameter_mm)"),
        (("cost_per_m",), "the cost (cost_per_m or cost_per_ft)"),
    ],
}


def read_tables(
    source: str | os.PathLike | pd.DataFrame, kind: TableKind, settings: Settings
) -> list[Table]:
    """Return the tables of `kind` in a file or a DataFrame. Raise DataError if it cannot be read.

    Among the tests there may be hydrant tests and an inventory, as sheets or as files of a folder.
    They are returned too, each as its own kind.
    """
    path = None if isinstance(source, pd.DataFrame) else Path(source)
    name = path.name.encode(errors="replace").decode() if path else f"{kind} DataFrame"
    try:
        if isinstance(source, pd.DataFrame):
            tables = _tables([grid_of_frame(source)], name, kind, settings)
            return [replace(table, sha256=fingerprint(table)) for table in tables]
        data = _read_bytes(Path(source))
        if records := read_calibration_file(data, name):
            if kind != "tests":
                raise DataError(NOT_A_SHEET)
            tables = [records]
        else:
            tables = _tables(_grids(data, Matcher(kind, settings)), name, kind, settings)
    except OSError as error:
        advice = " If it is open in Excel, close it." if isinstance(error, PermissionError) else ""
        raise DataError(f"Cannot read {path}: {error.strerror or error}.{advice}") from error
    except DataError as error:
        raise DataError(printable(f"{path or name}: {error}")) from None
    sha256 = hashlib.sha256(data).hexdigest()
    pa.default_memory_pool().release_unused()  # the cells' text, which is larger than the table
    return [replace(table, sha256=sha256, path=path) for table in tables]


def table_of_defaults(settings: Settings) -> Table:
    """Return the user's [defaults] as a table of one row, read as cells of a file would be."""
    cells: dict[Header, Cells] = {}
    for name, value in settings.defaults.items():
        if found := column_named(name):
            cells[Header(len(cells), name, found[0].key, found[1])] = cells_of([value])
    body = Body(cells, "", settings)
    if body.faults:
        fault = body.faults[0].iloc[0]
        raise SettingsError(f"[defaults]: {fault['column']} = {fault['value']}: {fault['message']}")
    frame = pd.DataFrame({"row": [0], **body.values})
    return Table("tests", "[defaults]", "", frame, pd.DataFrame(), list(cells))


def fingerprint(table: Table) -> str:
    """Return a hash of what a table says, whatever it was saved as."""
    frame = table.frame[sorted(set(table.frame) - {"row"})]
    rounded = frame.astype(dict.fromkeys(frame.select_dtypes(float), "float32"))
    digest = hashlib.sha256(" ".join(frame).encode())
    for part in (rounded, table.faults[["position", "value"]]):
        digest.update(pd.util.hash_pandas_object(part, index=False).to_numpy().tobytes())
    return digest.hexdigest()


def _read_bytes(path: Path) -> bytes:
    limits.refuse_over(path.stat().st_size, limits.FILE_BYTES, "bytes in one file")
    with path.open("rb") as file:
        if file.seekable():
            if file.read(4) not in (binary.ZIP, binary.OLD_EXCEL, binary.PARQUET):
                limits.check_lines(file)
            file.seek(0)
        return file.read()


def _grids(data: bytes, matcher: Matcher) -> list[Grid]:
    """Go by what the file holds: other programs often save text under the name .xls."""
    if data.startswith((binary.ZIP, binary.OLD_EXCEL)):
        return binary.read_workbook(data)
    if data.startswith(binary.PARQUET):
        return [binary.read_parquet(data)]
    return [read_delimited(data, matcher.recognised)]


def _tables(grids: list[Grid], name: str, kind: TableKind, settings: Settings) -> list[Table]:
    tables = []
    if kind == "tests":
        labels = [f"{name} [{grid.sheet}]" if len(grids) > 1 else name for grid in grids]
        logged = [read_loggers(*pair, settings) for pair in zip(grids, labels, strict=True)]
        if tables := list(filter(None, logged)):
            return tables
    chosen, notes = _choose(grids, kind, settings)
    for grid, role in chosen:
        label = f"{name} [{grid.sheet}]" if len(chosen) > 1 else name
        try:
            table = _table(grid, label, role, settings)
        except DataError as error:
            raise DataError(f"sheet '{grid.sheet}': {error}" if grid.sheet else error) from None
        if len(table.frame):
            tables.append(replace(table, found=role == "pipes" != kind))
    if not tables:
        raise DataError("it has headers, but is empty below them. Add the rows of data.")
    tables[0].notes.extend(f"{name}: {note}" for note in notes)
    return tables


def _choose(
    grids: list[Grid], kind: TableKind, settings: Settings
) -> tuple[list[tuple[Grid, TableKind]], list[str]]:
    """Return the sheets to read and what each is, and a note on any table that is passed over."""
    if not any(grid.columns for grid in grids):
        raise DataError("it is empty. It needs a row of headers, and rows of data below it.")
    if len(grids) == 1 and kind != "tests":
        return [(grids[0], kind)], []
    matcher = Matcher("tests" if kind == "pipes" else kind, settings)
    tops = [grid.top(SEARCHED_ROWS) for grid in grids]
    keys = [matcher.layout(top).keys for top in tops]
    roles = [_role(found, matcher.kind) for found in keys]
    wanted = {kind, "pipes", "hydrants"} if kind == "tests" else {kind}
    if kind == "tests":
        of_hydrants = Matcher("hydrants", settings)
        for place, top in enumerate(tops):
            found = of_hydrants.layout(top).keys
            if roles[place] != "tests" and {"flow_node", "gauge_node"} <= found:
                roles[place] = "hydrants"
    told = {kind, "hydrants"} & set(roles)
    if not told and not (len(grids) == 1 and roles == ["pipes"]):
        # Reading the likeliest sheet will say what it lacks.
        matcher = Matcher(kind, settings)
        merits = [
            (not role, len(matcher.layout(top).keys)) for role, top in zip(roles, tops, strict=True)
        ]
        best = max(range(len(grids)), key=lambda i: (merits[i][1] > 0, merits[i]))
        roles[best] = kind
    sheets = list(zip(grids, roles, keys, strict=True))
    notes = [
        f"sheet '{grid.sheet}' was not read: it lacks columns that a table of {kind} needs."
        for grid, role, found in sheets
        if role is None and len(found) >= 3 and (kind != "pipes" or "pipe_id" in found)
    ]
    return [(grid, role) for grid, role, _ in sheets if role and role in wanted], notes


def _role(keys: set[str], kind: TableKind) -> TableKind | None:
    if not any(keys.isdisjoint(need[0]) for need in _NEEDS[kind] if need is not _PIPE_ID):
        return kind
    of_readings = {*FLOWS, *LOSSES, "test_id", "date", "time"}
    of_pipes = {"diameter_m", "material", "install_date"}
    return "pipes" if "pipe_id" in keys and keys & of_pipes and not keys & of_readings else None


def _table(grid: Grid, label: str, kind: TableKind, settings: Settings) -> Table:
    matcher = Matcher(kind, settings)
    layout = matcher.layout(grid.top(1 if grid.header else SEARCHED_ROWS))
    headers = settle(layout, kind)
    _require(headers, kind, settings)
    splits = matcher.split_headers(layout) if kind in ("tests", "pipes") else []
    taken = {split.position for split in splits}
    headers = sorted(
        [header for header in headers if header.key or header.position not in taken] + splits,
        key=lambda header: header.position,
    )

    above = 1 if grid.header else 0
    rows = np.arange(layout.last_row + 1 - above, grid.height)
    columns = [cells.take(slice(layout.last_row + 1 - above, None)) for cells in grid.columns]
    if len(blank := blank_rows(columns, len(rows))):
        kept = np.delete(np.arange(len(rows)), blank)
        rows, columns = rows[kept], [cells.take(kept) for cells in columns]
    body = Body({h: columns[h.position] for h in headers if h.key}, grid.delimiter, settings)

    faults = [*body.faults, _overlong(grid, layout, rows)]
    notes = grid.notes + body.notes
    notes += [f"column '{h.text}' is ignored. {h.remark}" for h in headers if "?" in h.remark]
    return Table(
        kind=kind,
        file=label,
        sha256="",
        frame=pd.DataFrame({"row": rows + 1 + above, **body.values}, copy=False),
        faults=pd.concat(faults, ignore_index=True),
        headers=headers,
        notes=[f"{label}: {note}" for note in notes],
        origins=body.origins,
    )


def _require(headers: list[Header], kind: TableKind, settings: Settings) -> None:
    have = {header.key for header in headers} | set(settings.given_defaults)
    lacking = [what for keys, what in _NEEDS[kind] if have.isdisjoint(keys)]
    if kind == "tests" and "c_measured" not in have:
        gauges = {"pressure_up_pa", "pressure_down_pa"}
        if len(have & gauges) == 1 and have.isdisjoint(set(LOSSES) - gauges):
            lacking += [
                f"the other gauge ({COLUMNS[key].name}, with its unit)" for key in gauges - have
            ]
    if lacking:
        seen = ", ".join(header.text[:40] for header in headers[:30]) or "none"
        hints = "".join(f" '{h.text}': {h.remark}" for h in headers if "?" in h.remark)
        raise DataError(
            f"it has no column for {', nor for '.join(lacking)}. Its headers are: {seen}."
            + (hints or ' Rename yours, or map it under [columns] in calib.toml: "Yours" = "ours".')
        )


def _overlong(grid: Grid, layout: Layout, rows: np.ndarray) -> pd.DataFrame:
    """Return a fault for each row of a text file that a stray delimiter has pushed to the right."""
    positions = np.arange(0)
    if grid.widths is not None and len(rows):
        width = grid.widths[layout.header_row]
        long = np.flatnonzero(grid.widths[rows] > width)
        shifted = np.ones(len(long), dtype=bool)
        shifted[
            blank_rows([cells.take(rows[long]) for cells in grid.columns[width:]], len(long))
        ] = False
        if 0 < len(long) < len(rows) / 2:
            # The cell pushed over the edge may be an empty one, in a column that is mostly empty.
            empty = grid.columns[width - 1].take(rows).is_blank()
            shifted |= ~empty[long] & (empty.mean() >= 0.5)
        positions = long[shifted]
    message = (
        "The row has more cells than the header, so its values may be under the wrong columns. "
        f"Remove the extra '{grid.delimiter}', or put quotes around the value that holds it."
    )
    parts = (positions, "", "", "", "too_many_cells", message)
    return pd.DataFrame(dict(zip(FAULT_COLUMNS, parts, strict=True)))
