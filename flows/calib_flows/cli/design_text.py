"""Text in and out of the design commands: typed quantities, aligned columns and JSON."""

import json
import math
import sys
from collections.abc import Iterable, Sequence
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

from calib.errors import SettingsError
from calib_flows.terminal import say

if TYPE_CHECKING:
    from calib.vocabulary.units import UnitSystem

Values = dict[str, Any]

_UNITS = {"m_s": "m/s", "ft_s": "ft/s", "lps": "L/s", "kw": "kW"} | {
    unit: unit for unit in ("gpm", "mm", "in", "m", "ft")
}
_LABELS = {
    "reynolds": "Reynolds number",
    "darcy_f": "Darcy f",
    "c": "Hazen-Williams C",
    "e": "Roughness e",
    "n": "Manning n",
    "final_head_loss": "Last year's loss",
}


def quantity(option: str, typed: str | None, dimension: str, unit: str = "") -> float | None:
    """Return what was typed for `option` in `unit`, or else in SI."""
    from calib.vocabulary.columns import parse_quantity
    from calib.vocabulary.units import from_si

    if typed is None:
        return None
    try:
        value = parse_quantity(typed, dimension)[0]
    except ValueError as error:
        raise SettingsError(f"{option}: {error}") from None
    return from_si(value, dimension, unit) if unit else value


def head(option: str, typed: str | None) -> float | None:
    """Return a head in metres, typed as a height or as a pressure."""
    try:
        return quantity(option, typed, "length")
    except SettingsError as not_a_length:
        try:
            return quantity(option, typed, "pressure", "m")
        except SettingsError:
            raise not_a_length from None


def system_typed(diameter: str | None, flow: str | None) -> "UnitSystem":
    from calib.vocabulary.columns import US_UNITS, parse_quantity

    _, unit = parse_quantity(diameter, "length") if diameter else parse_quantity(str(flow), "flow")
    return "us" if unit in US_UNITS else "si"


def published(result: Any, system: "UnitSystem") -> Values:
    """Return a result's numbers under their names in `system`. What cannot be known is None."""
    from calib.vocabulary.units import published_as

    values: Values = {}
    for si_name, value in asdict(result).items():
        name, factor = published_as(si_name, system)
        if isinstance(value, bool):
            values[name] = value
        elif si_name != "warnings":
            # Twelve figures, so that 8 in comes back from millimetres as 8.
            values[name] = None if math.isnan(value) else float(f"{value * factor:.12g}")
    return values


def print_json(values: Values | list[Values]) -> None:
    say(json.dumps(values, indent=2))


def print_columns(cases: Sequence[Values], headings: Sequence[str] = ()) -> None:
    """Print a line for each quantity and a column for each case."""
    lines = [["", *headings, ""]] if headings else []
    for name in cases[0]:
        label, unit = _label(name)
        lines.append([label, *(_figure(case[name]) for case in cases), unit])
    _print_aligned(lines)


def print_sizes(rows: Sequence[Values]) -> None:
    names = [name for name in rows[0] if name != "best"]
    mean, final = (name for name in names if "head_loss" in name)
    if all(row[mean] == row[final] for row in rows):
        names.remove(final)
    labels, units = zip(*map(_label, names), strict=True)
    lines = [["", *labels, ""], ["", *units, ""]]
    for row in rows:
        lines.append(["", *(_figure(row[name]) for name in names), "best" if row["best"] else ""])
    _print_aligned(lines)


def warn(warnings: Iterable[str]) -> None:
    for warning in dict.fromkeys(warnings):
        print(f"Warning: {warning}", file=sys.stderr)


def _label(name: str) -> tuple[str, str]:
    if name == "chezy":
        return "Chezy coefficient", "m^0.5/s"
    suffix = next((suffix for suffix in _UNITS if name.endswith(f"_{suffix}")), "")
    stem = name.removesuffix(f"_{suffix}")
    return _LABELS.get(stem, stem.replace("_", " ").capitalize()), _UNITS.get(suffix, "")


def _figure(value: float | None) -> str:
    """Return four significant figures, and large numbers in full."""
    if value is None:
        return "-"
    if abs(value) >= 1000:
        return f"{value:,.0f}"
    decimals = 3 - math.floor(math.log10(abs(value))) if value else 1
    return f"{value:.{decimals}f}".rstrip("0").rstrip(".")


def _print_aligned(lines: list[list[str]]) -> None:
    """Print lines of a label, some figures and a remark."""
    label_width, *widths, _ = (max(map(len, column)) for column in zip(*lines, strict=True))
    for label, *figures, remark in lines:
        cells = (figure.rjust(width) for figure, width in zip(figures, widths, strict=True))
        say("  ".join([label.ljust(label_width), *cells, remark]).rstrip())
