"""What a network calibration found, and what to be wary of, in plain sentences."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from calib.epanet.engine import Layout
from calib.network.fit import Fit
from calib.network.groups import Groups
from calib.network.results import NetworkCalibration, held_out_errors, pressure_text
from calib.network.simulate import HydrantTest
from calib.vocabulary.phrases import count_of, number, printable, some_of
from calib.vocabulary.units import FOOT, METRE_OF_WATER, UnitSystem

_MOST_NAMED = 10
_PLAUSIBLE_C = (25, 170)
_CLEARLY_WIDER = 1.3
_STATIC_MISMATCH = 5 * METRE_OF_WATER


def findings(result: NetworkCalibration) -> list[str]:
    groups, tests = result.groups, result.residuals.drop_duplicates("test")
    informed = groups["informed"]
    sentences = [
        f"{tests['used'].sum():,} of {count_of(len(tests), 'test')} entered the fit. They inform "
        f"{informed.sum():,} of {count_of(len(groups), 'group')}, with "
        f"{groups.loc[informed, 'pipes'].sum():,} of the model's "
        f"{count_of(len(result.model.pipes), 'pipe')}."
    ]
    before, after = held_out_errors(result.residuals)
    if np.isfinite(after):
        sentences.append(
            "On tests held out of the fit, the error of the simulated drop (root mean square) is "
            f"{pressure_text(before, result.units)} before calibration and "
            f"{pressure_text(after, result.units)} after."
        )
    if not informed.all():
        sentences.append(
            f"Not informed, and left as in the model: {some_of(groups.loc[~informed, 'group'])}. "
            "Draw more flow through those pipes, or merge them with other groups."
        )
    return sentences


def attention(result: NetworkCalibration) -> list[str]:
    """Return what needs a look: the tests left out or run dry, rejected rows, and the warnings."""
    tests = result.residuals.drop_duplicates("test")
    named, dry = tests[~tests["used"]], tests[tests["used"] & tests["negative_pressure"]]
    sentences = [
        f"Test {test['test_id']} (row {test['row']}): {test['message']}"
        for test in named.head(_MOST_NAMED).to_dict("records")
    ]
    if len(named) > _MOST_NAMED:
        sentences.append(
            f"And {count_of(len(named) - _MOST_NAMED, 'more test')}: see residuals.csv."
        )
    if len(dry):
        others = (
            f" Other tests that drive some node negative: {some_of(dry['test_id'][1:])}."
            if len(dry) > 1
            else ""
        )
        sentences.append(f"Test {dry['test_id'].iloc[0]}: {dry['message'].iloc[0]}{others}")
    sentences += [
        f"Rejected: {row['file']}, row {row['row']}"
        + (f", {row['column']} = {row['value'][:40]!r}" if row["value"] else "")
        + f": {row['message']}"
        for row in result.rejected.head(_MOST_NAMED).to_dict("records")
    ]
    if len(result.rejected) > _MOST_NAMED:
        sentences.append(f"And {len(result.rejected) - _MOST_NAMED:,} more: see rejected.csv.")
    return sentences + result.warnings


def summarise(result: NetworkCalibration) -> str:
    """Return the summary for the terminal and the Prefect artifact."""
    lines = findings(result)
    informed = result.groups[result.groups["informed"]]
    label, factor, decimals = coefficient_label(result)
    if len(informed):
        lines += ["", f"{label}, with its 95% interval:"]
        width = informed["group"].str.len().max()
    for group in informed.to_dict("records"):
        before, value, low, high = (
            number(group[name] * factor, decimals) for name in ("before", "value", "low", "high")
        )
        lines.append(f"  {group['group']:<{width}}  {before} -> {value} ({low} to {high})")
    for heading, sentences in (("Needs attention:", attention(result)), ("Notes:", result.notes)):
        if sentences:
            lines += ["", heading, *(f"  - {sentence}" for sentence in sentences)]
    return "\n".join(map(printable, lines))


def coefficient_label(result: NetworkCalibration) -> tuple[str, float, int]:
    """Return the name under which roughness is shown, its factor from SI, and its decimals."""
    if result.model.formula == "H-W":
        return "C", 1, 0
    if result.model.formula == "C-M":
        return "n", 1, 4
    return ("e (0.001 ft)", 1000 / FOOT, 4) if result.units == "us" else ("e (mm)", 1000, 4)


def warnings_on(groups: Groups, fit: Fit, residuals: pd.DataFrame, units: UnitSystem) -> list[str]:
    estimate, sentences = fit.estimate, []
    if not fit.settled:
        sentences.append(
            "The fit was still moving at its last pass, perhaps because a valve or a pump "
            "switches as roughness changes. Take the values and intervals as rough."
        )
    if fit.jumpy:
        sentences.append(
            "In the model, a valve or a pump switches as roughness changes, in these tests: "
            f"{some_of([test.test_id for test in fit.jumpy])}. The fit may have missed the true "
            "values, whatever its intervals. Give its state under link_status."
        )
    if estimate.widening > _CLEARLY_WIDER:
        sentences.append(
            f"The drops scatter {estimate.widening:.1f} times as much as gauges, flows and demands "
            "explain, so the intervals were widened. Pipes may differ within a group, the "
            "model's layout may differ from the street's, or a unit may be wrong."
        )
    c = groups.c_before * np.exp(estimate.shift)
    absurd = estimate.informed & ((c < _PLAUSIBLE_C[0]) | (c > _PLAUSIBLE_C[1]))
    if names := [name for name, is_absurd in zip(groups.names, absurd, strict=False) if is_absurd]:
        sentences.append(
            f"No real main has the roughness found for {some_of(names)}. Check the units of the "
            "sheet and the model's diameters before you use it."
        )
    sentences += [
        f"Only test {test.test_id} informs {some_of(names)}. A valve shut during it would pass for "
        "roughness: repeat it at another hydrant."
        for test, sole in fit.sole_informers.items()
        if (names := [groups.names[i] for i in sole if i < len(groups.names)])
    ]
    before, after = held_out_errors(residuals)
    if after > before and estimate.informed.any():
        sentences.append("Calibration did not improve the held-out tests. Prefer the old values.")
    mismatch = (residuals["static_model_pa"] - residuals["static_pa"]).abs().median()
    if mismatch > _STATIC_MISMATCH:
        sentences.append(
            "Static pressures typically differ from the model's by "
            f"{pressure_text(mismatch, units)}. "
            "Only drops are fitted, but check the pressure unit, elevations, tank levels and pumps."
        )
    return sentences


def notes_on(groups: Groups, fit: Fit, layout: Layout, tests: Sequence[HydrantTest]) -> list[str]:
    sentences = []
    pipe_ids = np.array(list(groups.model.pipes))
    if len(loose := pipe_ids[groups.of_pipe == len(groups.names)]):
        sentences.append(
            f"The model has {count_of(len(loose), 'pipe')} with no group, left unchanged: "
            f"{some_of(loose)}."
        )
    kinds = pd.Series(groups.in_model).groupby(groups.of_pipe).nunique()
    if mixed := [
        n for i, n in enumerate(groups.names) if kinds[i] > 1 and fit.estimate.informed[i]
    ]:
        sentences.append(
            f"The model's pipes differ in roughness within {some_of(mixed)}. The value before is "
            "a mean by length, and all of them get the group's one new value."
        )
    if layout.has_schedule and any(not test.state.links_open for test in tests):
        sentences.append(
            "The model's rules and timed controls do not act on a test, whatever its model_time. "
            "Give link_status where a pump or valve stood otherwise than at the model's start."
        )
    if layout.pressure_driven:
        sentences.append(
            "The model is pressure-driven. The tests were solved with demands met in full, "
            "so that each hydrant draws the flow that was measured."
        )
    return sentences
