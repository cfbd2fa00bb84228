"""`calib diff`: what moved between two runs."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from calib.errors import SettingsError
from calib_flows.terminal import say

if TYPE_CHECKING:
    import pandas as pd

    from calib.store.runs import StoredRun

MOST_SHOWN = 30


def diff(
    old: Annotated[str | None, typer.Argument(help="The older run: a folder or an id.")] = None,
    new: Annotated[str | None, typer.Argument(help="The newer run: a folder or an id.")] = None,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where the runs are.")] = Path("reports"),
) -> None:
    """Show which pipes and cohorts moved between two runs. Default: the two newest."""
    before, after = _two_runs(old, new, out)

    from calib.advice.drift import compare
    from calib.advice.valves import compare_restrictions
    from calib.store.calibration import back_to_si, in_units

    changes = compare(
        back_to_si(before.tests), back_to_si(after.tests), before.curves, after.curves
    )
    say(f"From run {before.id} to run {after.id}\n")
    _, valves = compare_restrictions(before.restrictions, after.restrictions)
    for sentence in [*valves, *changes.sentences()]:
        say(sentence)
    _show("Cohorts, at a typical size and age", in_units(changes.cohorts, after.units))
    shown = ["pipe_id", "c_before", "c_expected", "c_after", "change_pct", "significant", "note"]
    _show("Pipes with a new test", changes.pipes[shown])


def _two_runs(old: str | None, new: str | None, out: Path) -> list["StoredRun"]:
    from calib.store.runs import list_runs, load_run

    if old is not None and new is not None:
        return [load_run(_folder(name, out)) for name in (old, new)]
    if old is not None:
        raise SettingsError("Name two runs, the older first, or none for the two newest.")
    runs = list_runs(out)
    if len(runs) < 2:
        raise SettingsError(
            f"There {'is only one run' if runs else 'are no runs'} in {out}, and a comparison "
            "needs two. Run `calib run` on new tests first, or give --out."
        )
    return [load_run(folder) for folder in runs[-2:]]


def _folder(name: str, out: Path) -> Path:
    places = [Path(name), out / "runs" / name, out / name]
    return next((place for place in places if place.is_dir()), places[0])


def _show(title: str, table: "pd.DataFrame") -> None:
    """Print a table whose significant rows come first: all of those, and others up to a page."""
    if table.empty:
        return
    table = table.sort_values("significant", ascending=False, kind="stable")
    count = max(MOST_SHOWN, int(table["significant"].sum()))
    text = table.head(count).to_string(index=False, na_rep="-", float_format="{:.1f}".format)
    say(f"\n{title}")
    for line in text.splitlines():
        say(line.rstrip())
    if len(table) > count:
        say(f"... and {len(table) - count} more, none of them significant.")
