"""`calib pipe`, `calib size` and `calib plan`: the design calculations."""

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from calib.errors import SettingsError
from calib_flows.cli import design_text as text
from calib_flows.terminal import say

if TYPE_CHECKING:
    from calib.cohorts.curve import Curve
    from calib.sizing.economics import SizeOption

LATEST = Path("reports/latest")
DEFAULT_PLOT = Path("reports/size.png")

_LENGTH = typer.Option(metavar="L", help="With its unit: 300m, 1000ft.")
_FLOW = typer.Option(metavar="Q", help="With its unit: 50L/s, 800gpm.")
_DIAMETER = typer.Option(metavar="D", help="Inside diameter, with its unit: 200mm, 8in.")
C = Annotated[float | None, typer.Option("--c", help="Hazen-Williams C.")]
E = Annotated[str | None, typer.Option("--e", help="Darcy roughness, with its unit: 0.26mm.")]
N = Annotated[float | None, typer.Option("--n", help="Manning's n.")]
K = Annotated[float, typer.Option("--k", help="The sum of the fittings' loss coefficients.")]
CohortName = Annotated[
    str | None, typer.Option(metavar="NAME", help="Take the coefficient from this cohort's curve.")
]
Age = Annotated[float | None, typer.Option(metavar="YEARS", help="The pipe's age, for --cohort.")]
Run = Annotated[Path, typer.Option(metavar="FOLDER", help="The run that holds the cohort.")]
Units = Annotated[
    Literal["si", "us"] | None,
    typer.Option(case_sensitive=False, help="Default: those of the diameter or flow typed."),
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON, with any warnings on stderr.")]


def pipe(
    length: Annotated[str, _LENGTH],
    flow: Annotated[str | None, _FLOW] = None,
    diameter: Annotated[str | None, _DIAMETER] = None,
    bore: Annotated[
        str | None, typer.Option(metavar="D", help="The inside diameter by its own name: 5.88in.")
    ] = None,
    outside_diameter: Annotated[
        str | None, typer.Option(metavar="D", help="With --sdr or --wall, for the bore: 110mm.")
    ] = None,
    sdr: Annotated[float | None, typer.Option(help="Outside diameter over wall: 11, 17.")] = None,
    wall: Annotated[str | None, typer.Option(metavar="T", help="Its thickness: 10mm.")] = None,
    head_loss: Annotated[
        str | None, typer.Option(metavar="H", help="Friction plus fittings: 5m, 20ft, 8psi.")
    ] = None,
    c: C = None,
    e: E = None,
    n: N = None,
    cohort: CohortName = None,
    age: Age = None,
    k: K = 0.0,
    fittings: Annotated[
        str, typer.Option(metavar="LIST", help='Added to --k: "gate_valve:2; tee_run".')
    ] = "",
    temperature: Annotated[str, typer.Option(metavar="T", help="Of the water: 10C, 50F.")] = "15C",
    depth: Annotated[str | None, typer.Option(metavar="Y", help="If part full: 150mm.")] = None,
    run: Run = LATEST,
    units: Units = None,
    as_json: Json = False,
) -> None:
    """Solve one pipe for its flow, diameter, head loss or coefficient: whichever is left out."""
    from calib.sizing.pipe import solve_pipe

    problem: dict[str, Any] = {
        "length_m": text.quantity("--length", length, "length"),
        "flow_lps": text.quantity("--flow", flow, "flow", "lps"),
        "diameter_mm": text.quantity("--diameter", diameter, "length", "mm"),
        "bore_mm": text.quantity("--bore", bore, "length", "mm"),
        "outside_diameter_mm": text.quantity(
            "--outside-diameter", outside_diameter, "length", "mm"
        ),
        "sdr": sdr,
        "wall_mm": text.quantity("--wall", wall, "length", "mm"),
        "head_loss_m": text.head("--head-loss", head_loss),
        "c": c,
        "e_mm": text.quantity("--e", e, "length", "mm"),
        "n": n,
        "cohort": _curve(cohort, run),
        "age_yr": age,
        "k": k,
        "fittings": fittings,
        "temperature_c": text.quantity("--temperature", temperature, "temperature"),
        "depth_m": text.quantity("--depth", depth, "length"),
    }
    cases = [solve_pipe(**problem)]
    if cohort is not None:
        cases.append(solve_pipe(**problem, conservative=True))
    system = units or text.system_typed(bore or outside_diameter or diameter, flow)
    expected, *conservative = (text.published(case, system) for case in cases)
    if as_json:
        text.print_json(expected | ({"conservative": conservative[0]} if conservative else {}))
    elif conservative:
        text.print_columns([expected, *conservative], ["Expected", "Conservative"])
    else:
        text.print_columns([expected])
    text.warn(warning for case in cases for warning in case.warnings)


def size(
    costs: Annotated[Path, typer.Argument(help="A table of diameter_* and cost_per_m or _ft.")],
    flow: Annotated[str, _FLOW],
    length: Annotated[str, _LENGTH],
    energy_price: Annotated[float, typer.Option(metavar="PER_KWH", help="In the costs' currency.")],
    c: C = None,
    e: E = None,
    n: N = None,
    cohort: CohortName = None,
    efficiency: Annotated[float, typer.Option(help="Of pump and motor together.")] = 0.75,
    years: Annotated[int, typer.Option(help="How long the pumping is paid for.")] = 40,
    discount_rate: Annotated[float, typer.Option(help="A year, as a fraction.")] = 0.04,
    hours_per_year: Annotated[float, typer.Option(help="Of pumping at this flow.")] = 8760,
    static_head: Annotated[str, typer.Option(metavar="H", help="The lift: 30m, 100ft.")] = "0m",
    k: K = 0.0,
    plot: Annotated[Path, typer.Option(metavar="FILE.png", help="Where to plot.")] = DEFAULT_PLOT,
    run: Run = LATEST,
    units: Units = None,
    as_json: Json = False,
) -> None:
    """Find the most economical diameter: the pipe's cost plus the present value of pumping."""
    from calib.settings import command_settings
    from calib.sizing.costs import read_costs
    from calib.sizing.economics import compare_sizes
    from calib.sizing.plot import plot_costs

    if plot.suffix.lower() != ".png":
        raise SettingsError(f"--plot {plot}: the plot is a PNG, so end its name with .png.")
    problem: dict[str, Any] = {
        "flow_lps": text.quantity("--flow", flow, "flow", "lps"),
        "length_m": text.quantity("--length", length, "length"),
        "energy_price": energy_price,
        "c": c,
        "e_mm": text.quantity("--e", e, "length", "mm"),
        "n": n,
        "cohort": _curve(cohort, run),
        "efficiency": efficiency,
        "years": years,
        "discount_rate": discount_rate,
        "hours_per_year": hours_per_year,
        "static_head_m": text.head("--static-head", static_head),
        "k": k,
    }
    options = compare_sizes(read_costs(costs, command_settings(None)), **problem)
    system = units or text.system_typed(None, flow)
    rows = [text.published(option, system) for option in options]
    if as_json:
        text.print_json(rows)
    else:
        text.print_sizes(rows)
    text.warn(_size_warnings(options, rows))
    try:
        plot.parent.mkdir(parents=True, exist_ok=True)
        plot.write_bytes(plot_costs(options, system).png)
    except OSError as error:
        text.warn([f"The plot was not written to {plot}: {error.strerror}. Give another --plot."])
    else:
        print(f"Plot: {plot}", file=sys.stderr if as_json else sys.stdout)


def plan(
    diameter: Annotated[str, _DIAMETER],
    c: C = None,
    cohort: CohortName = None,
    age: Age = None,
    length: Annotated[str | None, _LENGTH] = None,
    flow: Annotated[str | None, _FLOW] = None,
    within_pct: Annotated[
        float | None,
        typer.Option(help="Half the width of C's 95% interval. Default: 10; by pitot, 15."),
    ] = None,
    pitot: Annotated[bool, typer.Option("--pitot", help="The flow is read by pitot.")] = False,
    config: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The instruments. Default: calib.toml.")
    ] = None,
    run: Run = LATEST,
    units: Units = None,
    as_json: Json = False,
) -> None:
    """Find the flow, or the gauge spacing, that a field test needs to give C to a precision."""
    from calib.settings import command_settings
    from calib.sizing.plan import plan_test

    problem: dict[str, Any] = {
        "diameter_mm": text.quantity("--diameter", diameter, "length", "mm"),
        "c": c,
        "cohort": _curve(cohort, run),
        "age_yr": age,
        "length_m": text.quantity("--length", length, "length"),
        "flow_lps": text.quantity("--flow", flow, "flow", "lps"),
    }
    advice = plan_test(
        **problem, within_pct=within_pct, pitot=pitot, settings=command_settings(config)
    )
    values = text.published(advice, units or text.system_typed(diameter, flow))
    if as_json:
        text.print_json(values)
    else:
        within = values.pop("within_pct")
        needed = "flow" if flow is None else "gauge spacing"
        say(f"To know C within ±{within:g}%, read the gauges with no flow and then flowing,")
        meter = "pitot" if pitot else "meter (for a pitot, add --pitot)"
        say(f"with the flow read by {meter} and at least this {needed}:")
        text.print_columns([values])
    text.warn(advice.warnings)


def _curve(name: str | None, run: Path) -> "Curve | None":
    """Return a cohort's curve, by its name in the run, in any case and with spaces for `_`."""
    if name is None:
        return None
    from calib.store.runs import load_run
    from calib.vocabulary.spelling import nearest, squash

    curves = load_run(run).curves
    alike = [name] if name in curves else [key for key in curves if squash(key) == squash(name)]
    if len(alike) == 1:
        return curves[alike[0]]
    near = nearest(name, curves)
    hint = f"Did you mean {near}? " if near else ""
    raise SettingsError(f"There is no cohort '{name}' in {run}. {hint}It has: {', '.join(curves)}.")


def _size_warnings(options: Sequence["SizeOption"], rows: Sequence[text.Values]) -> list[str]:
    """Return each warning once, with the sizes that it is about."""
    sizes: dict[str, list[str]] = {}
    for option, row in zip(options, rows, strict=True):
        name, diameter = next(iter(row.items()))
        for warning in option.warnings:
            sizes.setdefault(warning, []).append(f"{diameter:.4g}")
    unit = name.removeprefix("diameter_")
    return [f"{', '.join(about)} {unit}: {warning}" for warning, about in sizes.items()]
