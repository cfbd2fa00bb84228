"""The `residuals` and `restrictions` tables."""

import numpy as np
import pandas as pd

from calib.network.fit import Fit
from calib.network.problem import OUTLIER_SD
from calib.network.scenes import SHUT, Restriction, Trial, View
from calib.vocabulary.flags import join_flags
from calib.vocabulary.phrases import count_of, number, some_of
from calib.vocabulary.units import METRE_OF_WATER, PSI, UnitSystem

FIRE_PRESSURE = 20 * PSI / METRE_OF_WATER  # m
_CUT_OFF = 10_000  # m: the engine's way to draw water through a closed link
_CLEARLY = 2.5  # standard deviations, by which a restriction moves a reading
_NOT_SOLVED = (
    "The engine cannot balance the model in this state, so it was left out. "
    "Check its flow, link_status and tank_levels."
)


def head_text(head: float, units: UnitSystem) -> str:
    """Return metres of water in the unit in which EPANET's users read pressures.

    >>> head_text(10, "us"), head_text(0.123, "si")
    ('14.2 psi', '0.12 m')
    """
    value, unit = (head * METRE_OF_WATER / PSI, "psi") if units == "us" else (head, "m")
    return f"{number(value, 1 if abs(value) >= 1 else 2)} {unit}"


class Results:
    """What the fit made of each reading."""

    def __init__(self, fit: Fit, units: UnitSystem) -> None:
        self.fit, self.units = fit, units
        self.evidence = evidence = fit.problem.evidence
        self.layout = evidence.simulator.engine.layout
        self.after, self.static = np.full((2, len(evidence.rows)), np.nan)
        self.dry: dict[int, str] = {}  # by scene
        for view in evidence.simulator.views(fit.trial, evidence.scenes):
            self._note(view)
        given = evidence.simulator.walls.log_c(evidence.simulator.walls.given)
        self.before = evidence.values(Trial(dict.fromkeys(fit.trial.log_c, given)))
        errors = fit.gaussian.sum_of(list(fit.problem.linear.errors))
        self.error_sd = np.sqrt(np.diag(errors))
        self.effects = {each: self._effect(each) for each in fit.trial.restrictions}

    def _note(self, view: View) -> None:
        scene = view.scene
        self.after[scene.rows] = view.values
        if not scene.hydrants:
            return
        self.static[scene.rows] = view.before.pressure[scene.nodes] / METRE_OF_WATER
        # A pump's suction may be below zero at any time: that is not the test's doing.
        watched = view.before.pressure > 0
        watched[len(self.layout.junctions) :] = False
        own = [*scene.nodes, *(self.layout.nodes[node] for node in scene.hydrants)]
        pressure = view.during.pressure / METRE_OF_WATER
        among = own if pressure[own].min() < 0 else np.flatnonzero(watched).tolist() or own
        lowest, test = among[pressure[among].argmin()], self.evidence.scene_of[scene.rows[0]]
        if pressure[lowest] < 0:
            node = list(self.layout.nodes)[lowest]
            self.dry[test] = self._dry_message(node, pressure[lowest], self.fit.usable[test])

    def _dry_message(self, node: str, pressure: float, usable: bool) -> str:
        if pressure < -_CUT_OFF:
            return (
                f"In the model, closed links cut {node} off from every source, so its pressure is "
                f"negative{'' if usable else ' and the test was left out'}. Check link_status."
            )
        what = (
            f"It drives the model's pressure negative: {head_text(pressure, self.units)} at {node}"
        )
        if usable:
            return f"{what}. It was kept. Check that node's elevation and the demands."
        return f"{what}. It was left out. Check the flow and its unit, the node, and the pumps."

    def _effect(self, restriction: Restriction) -> np.ndarray:
        """Return what it does to each reading that is usable."""
        trial = self.fit.trial
        others = tuple(each for each in trial.restrictions if each != restriction)
        without = self.evidence.values(trial._replace(restrictions=others))
        return np.nan_to_num(self.after - without) * self.fit.usable[self.evidence.scene_of]

    def residuals(self) -> pd.DataFrame:
        fit, rows, scene = self.fit, self.evidence.rows, self.evidence.scene_of
        solved, used = fit.problem.linear.solved[scene], fit.kept[scene]
        hydrant = (rows["kind"] == "hydrant").to_numpy()
        clear = np.abs(sum(self.effects.values(), np.zeros(len(rows)))) / self.error_sd
        clear = pd.Series(clear).groupby(scene).transform("max").to_numpy()
        outlier = (fit.usable[scene] & ~used) | (hydrant & (clear > OUTLIER_SD))
        flags = (
            rows.filter(["unused_column"])
            .eq(True)
            .assign(
                outlier=outlier,
                negative_pressure=solved & (~fit.usable[scene] | np.isin(scene, list(self.dry))),
                not_solved=~solved,
                switching=fit.jumps > 0,
            )
        )
        message = pd.Series(scene).map(self.dry).astype("str").where(solved, _NOT_SOLVED)
        for number_, its in rows[outlier].groupby("scene").groups.items():
            message[its] = self._outlier_message(np.asarray(its), fit.kept[number_])
        held_out = np.where(used, fit.problem.held_out(fit.gaussian), np.nan)
        model = {"_before": self.before, "_after": self.after, "_held_out": held_out}
        columns = {
            f"{name}{when}_m": np.where(where & (np.abs(values) < _CUT_OFF), values, np.nan)
            for name, where in (("drop", hydrant), ("pressure", ~hydrant))
            for when, values in {"": self.evidence.observed, **model}.items()
        }
        given = rows.reindex(columns=["static_m", "flow_lps"])
        spare = (given["static_m"] - FIRE_PRESSURE).where(lambda spare: spare > 0)
        return rows.assign(
            **columns,
            static_model_m=np.where(np.abs(self.static) < _CUT_OFF, self.static, np.nan),
            available_flow_lps=given["flow_lps"] * (spare / columns["drop_m"]) ** 0.54,
            misfit_sd=np.where(fit.usable, fit.problem.surprise(fit.gaussian), np.nan)[scene],
            used=used,
            flags=join_flags(flags),
            message=message.fillna(""),
        )[rows["kind"] != "flow"]

    def _outlier_message(self, rows: np.ndarray, kept: bool) -> str:
        evidence, link_ids = self.evidence, list(self.layout.links)
        if kept:
            culprit = max(self.effects, key=lambda each: np.abs(self.effects[each][rows]).max())
            return (
                "No roughness explains it, but a shut or throttled valve does: see "
                f"{link_ids[culprit.link]} among the restrictions."
            )
        if evidence.rows["kind"].iloc[rows[0]] != "hydrant":
            return "The loggers are far from the model at this hour, so it was left out."
        worst = rows[np.argmax(np.abs(evidence.observed - self.after)[rows])]
        seen, simulated = evidence.observed[worst], self.after[worst]
        causes = (
            "Look for a shut valve nearby, or a wrong node or diameter."
            if seen > simulated
            else "Look for a main or a source that the model lacks, or a wrong node or flow."
        )
        return (
            f"No roughness explains it, so it was left out. {evidence.rows['gauge_node'][worst]} "
            f"dropped {head_text(seen, self.units)}, but {head_text(simulated, self.units)} in the "
            f"calibrated model. {causes}"
        )

    def restrictions(self) -> pd.DataFrame:
        """The ones that are still there come first, and those that do most among them."""
        ids = np.array(list(self.layout.links), object)
        ranked = sorted(
            self.effects, key=lambda each: (not each.acts(), -np.abs(self.effects[each]).max())
        )
        return pd.DataFrame(
            {
                "link_id": ids[each.link],
                "alternatives": ";".join(ids[list(each.alternatives)]),
                "minor_k": each.k,
                "message": self._restriction_message(each, ids),
                "since": each.since,
                "until": each.until,
                "new": True,
            }
            for each in ranked
        )

    def _restriction_message(self, each: Restriction, ids: np.ndarray) -> str:
        rows = self.evidence.rows
        effect = np.abs(self.effects[each]) * (rows["kind"] != "flow").to_numpy()
        felt = rows[(effect > _CLEARLY * self.error_sd) | (effect == effect.max())]
        tests = felt[felt["kind"] == "hydrant"].drop_duplicates("scene")["test_id"]
        sensors = felt.loc[felt["kind"] == "logger", "test_id"].unique()
        where = " and ".join(
            f"{count_of(len(names), what)} ({some_of(names, 3)})"
            for names, what in ((tests, "test"), (sensors, "logger"))
            if len(names)
        )
        kind = self.layout.link_kinds[each.link]
        thing = (
            f"Valve {ids[each.link]}" if kind == "valve" else f"A valve on pipe {ids[each.link]}"
        )
        state = (
            "shut" if each.k >= SHUT / 1e3 else f"throttled (K about {float(f'{each.k:.2g}'):,g})"
        )
        said = f"{thing} seems {state}"
        if each.since:
            said += f", from {each.since:%Y-%m-%d} or a little before"
        if each.until:
            said = f"{said.replace(' seems ', ' seems to have been ')} until {each.until:%Y-%m-%d}"
        said += f". That explains up to {head_text(effect.max(), self.units)} in {where}."
        if each.alternatives:
            others = some_of(ids[list(each.alternatives)], 4)
            said += f" The readings cannot tell it from {others}."
        if len(tests) == 1 and not len(sensors):
            said += " A wrong node or flow in that one test would look the same: repeat it."
        return said
