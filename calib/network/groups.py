"""`calib network`: cohorts that are the user's groups, and one roughness for each."""

import numpy as np
import pandas as pd
from scipy import linalg

from calib.cohorts.membership import standing
from calib.epanet.inp import Model
from calib.errors import DataError
from calib.network.fit import Fit
from calib.network.problem import Posterior
from calib.reference.materials import UNKNOWN
from calib.vocabulary.phrases import count_of, some_of
from calib.vocabulary.uncertainty import Z95

INFORMED = 0.125  # the largest standard deviation of ln C at which a group is changed


def in_groups(pipes: pd.DataFrame, model: Model) -> pd.DataFrame:
    """Return the pipes with nothing known but a group: their own, else as in `cast_iron/1920s`."""
    cohort = standing(pipes, pd.Timestamp("2200"))["cohort"]  # after every lining
    year = pipes["lined_date"].fillna(pipes["install_date"]).dt.year
    decade = year.map(lambda year: "" if pd.isna(year) else f"/{year // 10 * 10:.0f}s").astype(str)
    names = pipes["group"].mask(pipes["group"] == "", (cohort + decade).replace(UNKNOWN, ""))
    if not ((names != "") & pipes["pipe_id"].isin(list(model.pipes))).any():
        raise DataError(
            "--pipes gives no pipe of the model a group. It needs a pipe_id as in the model "
            f"({next(iter(model.pipes))}), and a group, or a material and an install_year."
        )
    dates = dict.fromkeys(pipes.select_dtypes("datetime"), np.datetime64("NaT", "us"))
    return pipes.assign(group=names, material=UNKNOWN, lined=False, split="", **dates)


class Groups:
    """`group` names that of each of the model's pipes. Those with none are never changed."""

    def __init__(self, group: np.ndarray, fit: Fit, posterior: Posterior) -> None:
        self._fit, self._posterior = fit, posterior
        self._walls = walls = fit.problem.evidence.simulator.walls
        self.roughness = walls.given.copy()
        self.attention: list[str] = []
        self.notes: list[str] = []
        rows = [self._row(name, group == name) for name in sorted(set(group) - {""})]
        self.table = table = pd.DataFrame(rows)
        self.findings = [
            f"They inform {table['informed'].sum():,} of {count_of(len(table), 'group')}, with "
            f"{table.loc[table['informed'], 'pipes'].sum():,} of the model's "
            f"{count_of(len(group), 'pipe')}."
        ]
        if not table["informed"].all():
            self.findings.append(
                "Not informed, and left as in the model: "
                f"{some_of(table.loc[~table['informed'], 'group'])}. Draw more flow through those "
                "pipes, or merge them with other groups."
            )
        if len(loose := np.array(list(walls.model.pipes))[group == ""]):
            self.notes.append(
                f"The model has {count_of(len(loose), 'pipe')} with no group, left unchanged: "
                f"{some_of(loose)}."
            )

    def _row(self, name: str, members: np.ndarray) -> dict[str, object]:
        """A group that is not informed keeps the model's value, and its interval reaches that."""
        walls, posterior = self._walls, self._posterior
        length = walls.length * members
        # Its one value serves best where it is that of the pipes that carry the tests' loss.
        loaded = np.abs(self._fit.problem.linear.slopes.log_c).sum(axis=0) * members
        weights = loaded + 1e-9 * length
        log_c, sd = posterior.mean_of(weights)
        before = np.log(np.average(np.exp(walls.log_c(walls.given)), weights=length))
        informed = sd <= INFORMED
        value = log_c if informed else before
        ends = [min(log_c - Z95 * sd, value), max(log_c + Z95 * sd, value)]
        typical = walls.of_size(np.average(walls.diameter, weights=length))
        shown = typical.roughness(np.array([before, value, *ends]))
        if informed:
            self.roughness[members] = shown[1]
            self._on_sole_test(name, weights, sd)
            if np.ptp(walls.given[members]):
                self.notes.append(
                    f"The model's pipes differ in roughness within {name}. The value before is a "
                    "mean by length, and all of them get the group's one new value."
                )
        return {
            **{"group": name, "pipes": members.sum(), "length_m": length.sum()},
            **{
                "before": shown[0],
                "value": shown[1],
                "low": shown[2:].min(),
                "high": shown[2:].max(),
            },
            "informed": informed,
        }

    def _on_sole_test(self, name: str, weights: np.ndarray, sd: float) -> None:
        gaussian, evidence = self._fit.gaussian, self._fit.problem.evidence
        pull = np.zeros(len(gaussian.y))
        whitened = weights / weights.sum() @ self._posterior.learnt
        pull[gaussian.kept] = linalg.solve_triangular(gaussian.root, whitened, "T", lower=True)
        for scene in evidence.scenes:
            rows = scene.rows
            if gaussian.kept[rows].all():
                lost = pull[rows] @ np.linalg.solve(
                    gaussian.precision[np.ix_(rows, rows)], pull[rows]
                )
                if np.sqrt(sd**2 + lost) > max(INFORMED, 1.5 * sd):
                    self.attention.append(
                        f"Only test {evidence.rows['test_id'][rows[0]]} informs {name}. A valve "
                        "shut during it would pass for roughness: repeat it at another hydrant."
                    )
