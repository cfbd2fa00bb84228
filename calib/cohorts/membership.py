"""Which pipes there are, which cohort each is in on a given day, and which tests speak for it."""

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from calib.hydraulics import hazen_williams
from calib.reference.materials import UNKNOWN
from calib.validate.inventory import positions_of
from calib.validate.sizes import LOOSEST_BORE
from calib.vocabulary.phrases import some_of

YEAR = pd.Timedelta(days=365.25)

_HALF_A_YEAR = pd.Timedelta(days=182)  # a bare year, at 1 July, may be this far off
_FACTS = ["pipe_id", "diameter_m", "material", "lined", "install_date", "lined_date", "split"]
_BLANKS = {"material": UNKNOWN, "lined": False, "split": ""}


def standing(facts: pd.DataFrame, day: pd.Series | pd.Timestamp) -> pd.DataFrame:
    """Return `facts` with the `cohort`, `handbook_material` and `age_yr` that hold on `day`.

    A relining moves a pipe to another cohort and restarts its age, from the day it was done.
    """
    # A bare year stands for 1 July, so a lining earlier in that year must not count as to come.
    lined_on = facts["lined_date"]
    bare_year = (lined_on.dt.month == 7) & (lined_on.dt.day == 1)
    done_by = lined_on.mask(bare_year, lined_on - _HALF_A_YEAR)
    lined = facts["lined"] & ~(done_by > day)
    age = (day - lined_on.where(lined).fillna(facts["install_date"])) / YEAR
    material = cohort = facts["material"]
    if lined.any():
        material = cohort = material.mask(lined, material + "_lined")
    if (is_split := facts["split"] != "").any():
        cohort = material.mask(is_split, material + "/" + facts["split"])
    if "cleaned" in facts:
        facts = facts.assign(cleaned=facts["cleaned"] & ~(facts["cleaned_date"] > day))
    return facts.assign(
        handbook_material=material,
        cohort=cohort,
        age_yr=age.clip(lower=0),
        not_yet_laid=age < -0.5,
    )


def all_pipes(inventory: pd.DataFrame, tests: pd.DataFrame) -> tuple[pd.DataFrame, np.ndarray]:
    """Return the inventory, then the tested pipes that it lacks, and each test's row among them.

    A pipe that it lacks takes each fact from the newest test that gives it. The inventory's further
    columns are kept, and are empty for such a pipe.
    """
    own = positions_of(tests["pipe_id"], inventory["pipe_id"]).astype(int)
    unlisted = tests[[*_FACTS, "date"]][own < 0]
    pipe, ids = pd.factorize(unlisted["pipe_id"])
    own[own < 0] = len(inventory) + pipe
    by_date = np.argsort(unlisted["date"].to_numpy().view("int64"), kind="stable")

    def newest(name: str) -> pd.api.extensions.ExtensionArray:
        column = unlisted[name].take(by_date)
        given = (column.notna() & (column != _BLANKS.get(name))).to_numpy()
        best = np.zeros(len(ids), dtype=int)
        np.maximum.at(best, pipe[by_date], np.arange(len(given)) + len(given) * given)
        return column.array.take(best % max(len(given), 1))

    added = pd.DataFrame({"pipe_id": ids, **{name: newest(name) for name in _FACTS[1:]}})
    pipes = pd.concat([inventory[_FACTS], added], ignore_index=True)
    for name in inventory.columns.difference(_FACTS, sort=False):
        column = inventory[name].reset_index(drop=True)
        empty = {"b": False, "O": ""}.get(column.dtype.kind)
        pipes[name] = column.reindex(pipes.index, fill_value=empty)
    return _with_cleanings(pipes, tests, own), own


def _with_cleanings(pipes: pd.DataFrame, tests: pd.DataFrame, own: np.ndarray) -> pd.DataFrame:
    """Add whether each pipe was ever cleaned, and when last. `standing` then goes by the day."""
    listed, tested = (
        frame.reindex(columns=["cleaned_date"])["cleaned_date"].astype("datetime64[us]")
        for frame in (pipes, tests)
    )
    date = listed.fillna(tested.groupby(own).max())
    cleaned = date.notna() | pipes.index.isin(own[tests["after_cleaning"].to_numpy(bool)])
    return pipes.assign(cleaned_date=date, cleaned=cleaned)


def join_reaches(
    pipes: pd.DataFrame, tests: pd.DataFrame, own: np.ndarray
) -> tuple[pd.DataFrame, pd.DataFrame, list[str]]:
    """Number each tested reach, on the pipes and on the tests, and carry tests to the pipes' size.

    `own` is each test's row in `pipes`. The segments that it `covers` are one reach with that.
    A test from before its pipe was laid is of the main that this one replaced: a reach of its own.
    """
    ids = pd.Index(pipes["pipe_id"])
    laid = pipes["install_date"].to_numpy()[own]
    replaced = (tests["date"] + _HALF_A_YEAR < laid).to_numpy()
    covers = tests["covers"].mask(replaced, "").set_axis(own).loc[lambda text: text != ""]
    covered = covers.str.split(";").explode().str.strip().loc[lambda text: text != ""]
    other = ids.get_indexer(covered) if len(covered) else np.array([], dtype=int)
    links = (covered.index[other >= 0], other[other >= 0])
    graph = coo_array((np.ones(len(links[0])), links), shape=(len(ids), len(ids)))
    _, reach = connected_components(graph, directed=False)

    # The segments that a test after a cleaning covers were cleaned with its pipe.
    cleaned = pipes["cleaned"].to_numpy(copy=True)
    with_own = np.isin(links[0], own[tests["after_cleaning"].to_numpy(bool)]) & cleaned[links[0]]
    cleaned[links[1][with_own]] = True

    bore = tests["diameter_m"]
    size = np.where(replaced, bore, pipes["diameter_m"].to_numpy()[own])
    other_material = tests["material"] != pipes["material"].array.take(own)
    factor = hazen_williams.carry(1.0, bore, size)
    carried = tests.assign(
        reach=reach[own] + len(ids) * replaced,
        diameter_m=size,
        velocity_m_s=tests["velocity_m_s"] * (bore / size) ** 2,
        **{name: tests[name] * factor for name in ("c", "c_low", "c_high", "c_sd")},
        **{
            name: tests[name] * factor**-hazen_williams.FLOW_EXPONENT
            for name in ("resistance", "resistance_sd")
        },
    )
    # Validation has warned of the tests that are at odds with the inventory.
    other_size = ((bore / size - 1).abs() > LOOSEST_BORE) & ~tests["size_disagrees"]
    notes = [
        *_naming("`covers` names pipes that are not in the inventory", covered[other < 0]),
        *_naming(
            "A test's diameter is more than a quarter off its pipe's size, to which its C was "
            "carried. Check both, for",
            tests.loc[other_size, "pipe_id"],
        ),
        *_naming(
            "A test names another material than the pipe now has, so it counts for that "
            "material's cohort and not for the pipe. Check both, for",
            tests.loc[other_material & ~replaced & (tests["material"] != UNKNOWN), "pipe_id"],
        ),
    ]
    return pipes.assign(reach=reach, cleaned=cleaned), carried, notes


def _naming(sentence: str, ids: pd.Series) -> list[str]:
    return [f"{sentence}: {some_of(ids.unique())}."] if len(ids) else []
