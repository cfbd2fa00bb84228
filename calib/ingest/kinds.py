"""What each kind of table cannot do without, and so which kind a table is."""

from collections.abc import Collection, Sequence

from calib.errors import DataError
from calib.ingest.headers import Header
from calib.vocabulary.columns import COLUMNS, FLOWS, LOSSES, TableKind

STATICS = ("static_up_pa", "static_down_pa", "static_pa")
READINGS = frozenset({*FLOWS, *LOSSES, *STATICS, "residual_pa"})

# One of the keys, and how to say so.
_PIPE_ID = (("pipe_id",), "pipe_id")
_A_FLOW = "the flow (such as flow_lps, flow_gpm, velocity_m_s or pitot_psi)"
_A_LOSS = "the loss (such as head_loss_m, or pressure_up_psi and pressure_down_psi)"
_NEEDS: dict[TableKind, list[tuple[tuple[str, ...], str]]] = {
    "tests": [_PIPE_ID, ((*FLOWS, "c_measured"), _A_FLOW), ((*LOSSES, "c_measured"), _A_LOSS)],
    "pipes": [(("pipe_id", "diameter_m", "bore_m", "outside_diameter_m", "material"), "pipe_id")],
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
_PAIRS = ({"pressure_up_pa", "pressure_down_pa"}, {"head_up_m", "head_down_m"})
_FIRE_FLOW = (
    " A static and a residual pressure at one hydrant make a fire-flow test, which shows what many "
    "mains do together. Name the model's nodes in columns flow_node and gauge_node, and give your "
    "EPANET model with --model."
)


def has_readings(keys: set[str], kind: TableKind) -> bool:
    """Tell whether these columns make a table of `kind`, though they may not name its pipe."""
    return not any(keys.isdisjoint(need[0]) for need in _NEEDS[kind] if need is not _PIPE_ID)


def is_inventory(keys: set[str]) -> bool:
    of_readings = {*FLOWS, *LOSSES, "test_id", "date", "time"}
    of_pipes = {"diameter_m", "bore_m", "outside_diameter_m", "material", "install_date"}
    return "pipe_id" in keys and bool(keys & of_pipes) and not keys & of_readings


def require(headers: Sequence[Header], kind: TableKind, defaults: Collection[str]) -> None:
    """Raise DataError if a table lacks a column that it needs."""
    have = {header.key for header in headers} | set(defaults)
    lacking = [what for keys, what in _NEEDS[kind] if have.isdisjoint(keys)]
    for pair in _PAIRS if kind == "tests" and "c_measured" not in have else ():
        if len(have & pair) == 1 and have.isdisjoint(set(LOSSES) - pair):
            (key,) = pair - have
            lacking.append(f"the other gauge ({COLUMNS[key].name}, with its unit)")
    if not lacking:
        return
    seen = ", ".join(header.text[:40] for header in headers[:30]) or "none"
    advice = "".join(f" '{h.text}': {h.remark}" for h in headers if "?" in h.remark)
    said = {term for header in headers if not header.phrase.end for term in header.phrase.terms}
    if {"static", "residual"} <= said and (_A_LOSS in lacking or "flow_node" in lacking):
        advice = _FIRE_FLOW
    raise DataError(
        f"it has no column for {', nor for '.join(lacking)}. Its headers are: {seen}."
        + (advice or ' Rename yours, or map it under [columns] in calib.toml: "Yours" = "ours".')
    )
