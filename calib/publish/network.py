"""Write a network calibration: its tables, the calibrated model and the report."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from calib.errors import SettingsError
from calib.network.findings import attention, coefficient_label, findings
from calib.network.results import (
    FLAGS,
    NetworkCalibration,
    held_out_errors,
    pressure_text,
    pressure_unit,
)
from calib.publish.page import Table, write_page
from calib.publish.plots.network import drop_plots, group_plots
from calib.store.staging import refuse_to_overwrite, staged
from calib.store.tables import write_csv
from calib.vocabulary.glossary import unit_of
from calib.vocabulary.phrases import number
from calib.vocabulary.units import published_as

MODEL_FILE = "calibrated.inp"
_FILES = (MODEL_FILE, "groups.csv", "residuals.csv", "rejected.csv", "report.html")
_MOST_ROWS = 500
_COEFFICIENT_COLUMNS = {
    "H-W": ("c_before", "c", "c_low", "c_high"),
    "D-W": ("e_before_mm", "e_mm", "e_low_mm", "e_high_mm"),
    "C-M": ("n_before", "n", "n_low", "n_high"),
}
_VALUES = ("before", "value", "low", "high")
_PRESSURES = (
    "static",
    "residual",
    "drop",
    "drop_before",
    "drop_after",
    "drop_held_out",
    "static_model",
)


def check_out(out: Path, inputs: Sequence[Path]) -> None:
    """Refuse a folder that cannot be one, or where a result would replace an input."""
    if out.is_file():
        raise SettingsError(f"--out needs a folder, and {out} is a file.")
    for name in _FILES:
        refuse_to_overwrite(out / name, inputs)


def write_results(result: NetworkCalibration, out: Path) -> None:
    with staged(out) as folder:
        write_csv(_groups_csv(result), folder / "groups.csv")
        write_csv(_residuals_csv(result), folder / "residuals.csv")
        write_csv(result.rejected, folder / "rejected.csv")
        (folder / MODEL_FILE).write_bytes(result.model.with_roughness(result.roughness))
        write_page(
            "network.html",
            folder / "report.html",
            result=result,
            tiles=_tiles(result),
            findings=findings(result),
            attention=attention(result),
            drop_plots=drop_plots(result),
            group_plots=group_plots(result),
            groups=_groups_shown(result),
            tests=_tests_shown(result),
        )


def _groups_csv(result: NetworkCalibration) -> pd.DataFrame:
    table = result.groups[["group", "pipes"]].copy()
    for ours, si_name in zip(_VALUES, _COEFFICIENT_COLUMNS[result.model.formula], strict=True):
        name, factor = published_as(si_name, result.units)
        table[name] = result.groups[ours] * factor * (1000 if si_name.endswith("_mm") else 1)
    return table.assign(informed=result.groups["informed"])


def _residuals_csv(result: NetworkCalibration) -> pd.DataFrame:
    rows, (unit, size) = result.residuals, pressure_unit(result.units)
    flow, factor = published_as("flow_lps", result.units)
    table = rows[["file", "row", "test_id", "flow_node", "gauge_node"]].copy()
    table[flow] = rows["flow_m3s"] * 1000 * factor
    for name in _PRESSURES:
        table[f"{name}_{unit}"] = rows[f"{name}_pa"] / size
    table[f"available_{flow}"] = rows["available_flow_m3s"] * 1000 * factor
    return table.assign(
        misfit_sd=rows["misfit_sd"], used=rows["used"], flags=_flags(rows), message=rows["message"]
    )


def _flags(rows: pd.DataFrame) -> list[str]:
    return [";".join(name for name in FLAGS if row[name]) for row in rows.to_dict("records")]


def _tiles(result: NetworkCalibration) -> list[tuple[str, str]]:
    tests, informed = result.residuals.drop_duplicates("test"), result.groups["informed"]
    before, after = held_out_errors(result.residuals)
    return [
        (f"{informed.sum():,} of {len(informed):,}", "groups informed"),
        (f"{tests['used'].sum():,} of {len(tests):,}", "tests used"),
        (pressure_text(before, result.units), "error of a drop, before"),
        (pressure_text(after, result.units), "after, on held-out tests"),
    ]


def _groups_shown(result: NetworkCalibration) -> Table:
    groups = result.groups
    label, factor, decimals = coefficient_label(result)
    unit, per_metre = unit_of("length_m", result.units)
    shown = {name: (groups[name] * factor).map(lambda v: number(v, decimals)) for name in _VALUES}
    figures = {
        "Pipes": groups["pipes"].map(number),
        f"Length ({unit})": (groups["length_m"] * per_metre).map(number),
        f"{label} before": shown["before"],
        f"{label} after": shown["value"],
        "95% interval": shown["low"] + " to " + shown["high"],
    }
    informed = groups["informed"].map({True: "yes", False: "no: unchanged"})
    return Table(
        pd.DataFrame({"Group": groups["group"], **figures, "Informed": informed}), tuple(figures)
    )


def _tests_shown(result: NetworkCalibration) -> Table:
    rows = result.residuals.sort_values("used", kind="stable").head(_MOST_ROWS)
    unit, size = pressure_unit(result.units)
    flow_unit, factor = unit_of("flow_lps", result.units)

    def flows(name: str) -> pd.Series:
        return (rows[name] * 1000 * factor).map(lambda v: number(v, int(result.units == "si")))

    def pressures(name: str) -> pd.Series:
        return (rows[name] / size).map(lambda value: number(value, 1))

    names = {"Test": rows["test_id"], "Hydrant": rows["flow_node"], "Gauge": rows["gauge_node"]}
    figures = {
        f"Flow ({flow_unit})": flows("flow_m3s"),
        f"Static ({unit})": pressures("static_pa"),
        f"Drop ({unit})": pressures("drop_pa"),
        "Model before": pressures("drop_before_pa"),
        "Model after": pressures("drop_after_pa"),
        "Held out": pressures("drop_held_out_pa"),
        f"Available at 20 psi ({flow_unit})": flows("available_flow_m3s"),
    }
    left = len(result.residuals) - len(rows)
    return Table(
        pd.DataFrame({**names, **figures, "Flags": _flags(rows)}),
        tuple(figures),
        f"{left:,} more rows are in residuals.csv." if left else "",
    )
