"""The pipe that each test was made on: its own facts first, then the inventory's, then defaults."""

import numpy as np
import pandas as pd

from calib.hydraulics import hazen_williams
from calib.ingest.headers import SPLIT
from calib.ingest.table import IS_YEAR
from calib.settings import Settings
from calib.validate import facts, sizes
from calib.validate.grouping import Groups
from calib.validate.inventory import Inventory
from calib.validate.rows import Rows
from calib.vocabulary.columns import COLUMNS, SIZES


def own_facts(rows: Rows, groups: Groups, settings: Settings) -> pd.DataFrame:
    """Return the facts that each test gives, on any of its rows. Reject a test that gives two."""
    stated = facts.stated_facts(rows, settings)
    own = pd.DataFrame({"pipe_id": groups.first(rows.text("pipe_id"))})
    for key in stated:
        own[key] = groups.first(stated[key])
        if not key.endswith(IS_YEAR):
            _reject_two_values(rows, groups, key, stated[key], own[key])
    for key in (*SIZES, "wall_m", "length_m", "minor_k", "fittings"):
        if rows.faulty(key).any():
            # Going on without it would give a result, and a wrong one.
            lost = groups.any(rows.faulty(key)) & ~groups.any(rows.given(key) & ~rows.faulty(key))
            message = (
                f"Another row gives this test's {COLUMNS[key].name} wrongly. Correct that row."
            )
            rows.reject(lost[groups.of_row] & ~rows.faulty(key), key, "missing", message)
    return own


def _reject_two_values(
    rows: Rows, groups: Groups, key: str, values: pd.Series, firsts: pd.Series
) -> None:
    first = pd.Series(firsts.array.take(groups.of_row))
    if values.dtype.kind == "f":  # 8 in is 203 mm
        differs = np.abs(values.to_numpy() - first.to_numpy()) > 0.002 * first.to_numpy()
    else:
        differs = ((values != first) & values.notna()).to_numpy()
    if differs.any():
        name = COLUMNS[key].name if key in COLUMNS else key.removeprefix(SPLIT)
        message = (
            f"The rows of this test give different values of {name}. Make them agree, "
            "or give each test its own test_id."
        )
        rows.reject(groups.any(differs)[groups.of_row], key, "inconsistent_test", message)


def reach_facts(
    own: pd.DataFrame, day: pd.Series, inventory: Inventory, defaults: Rows, settings: Settings
) -> pd.DataFrame:
    """Return every fact of each test, and whether its length is the inventory's."""
    listed = inventory.look_up(own["pipe_id"])
    if "lining" in own:  # the crew found no lining, whatever the inventory says
        overruled = (own["lining"] == 0) & ~(listed["lined_date"] > day)
        listed.loc[overruled, "lined_date"] = pd.NaT
    known = sizes.inherited(own, listed)
    known = known.assign(**{key: own[key].fillna(known[key]) for key in own if key in known})
    # A test from before the inventory's main was laid is of the one that it replaced.
    known["size_disagrees"] = own.columns.isin(SIZES).any() and (
        sizes.disagree(known, listed) & ~(day.dt.year < listed["install_date"].dt.year)
    )
    borrows = own.reindex(columns=["length_m", "minor_k"]).isna()
    _add_covered(
        known, borrows, listed, _covered(known["covers"], own["pipe_id"], listed, inventory)
    )
    known["length_from_inventory"] = borrows["length_m"] & known["length_m"].notna()
    return sizes.on_bore(facts.with_defaults(known, defaults, settings))


def _add_covered(
    known: pd.DataFrame, borrows: pd.DataFrame, listed: pd.DataFrame, covered: pd.DataFrame
) -> None:
    """Make each reach one pipe, of the tested pipe's size, that loses what its segments do."""
    tests = covered.index
    first, spacing, k = listed["length_m"][tests], known["length_m"][tests], known["minor_k"][tests]
    equivalent = first + covered["equivalent_m"]
    # A measured spacing is shared among the sizes as the inventory's lengths are.
    spacing = spacing * (equivalent / (first + covered["length_m"])).fillna(1)
    known.loc[tests, "length_m"] = equivalent.where(borrows["length_m"][tests], spacing)
    known.loc[tests, "minor_k"] = k.mask(
        borrows["minor_k"][tests] & (covered["minor_k"] > 0), k.fillna(0) + covered["minor_k"]
    )
    known["mixed_sizes"] = covered["other_sizes"].reindex(known.index) > 0


def covered_ids(covers: pd.Series, pipe_id: pd.Series) -> pd.Series:
    """Return the other pipes that each test covers, one a row, under the test's index."""
    ids = covers[covers.str.len() > 0].str.split(";").explode().astype("str")
    ids = ids[ids.to_numpy() != pipe_id.loc[ids.index].to_numpy()]
    return ids[~ids.reset_index().duplicated().to_numpy()]


def _covered(
    covers: pd.Series, pipe_id: pd.Series, listed: pd.DataFrame, inventory: Inventory
) -> pd.DataFrame:
    """Return what the segments that each test covers add up to, for those that cover any.

    `equivalent_m` and `minor_k` lose, in the tested pipe's size, what they lose in their own.
    """
    ids = covered_ids(covers, pipe_id)
    segments = inventory.look_up(ids)
    tested, covered = (sizes.size_of(part).diameter for part in (listed.loc[ids.index], segments))
    narrowing = pd.Series(tested / covered, ids.index).fillna(1)
    parts = {
        "length_m": segments["length_m"],
        "equivalent_m": segments["length_m"] * narrowing**hazen_williams.DIAMETER_EXPONENT,
        "minor_k": segments["minor_k"].fillna(0) * narrowing**4,
        "other_sizes": (narrowing - 1).abs() > sizes.ONE_SIZE,
    }
    return pd.DataFrame(parts).astype(float).groupby(level=0).sum(skipna=False)


def check_reaches(
    rows: Rows, groups: Groups, known: pd.DataFrame, about: pd.DataFrame, inventory: Inventory
) -> None:
    """Reject the tests that have no diameter, or whose dates are out of order."""
    test = groups.of_row
    sizeless = known["diameter_m"].isna() & about["pipe_id"].notna()
    sizeless = sizeless.to_numpy() & ~groups.any(np.any([*map(rows.faulty, SIZES)], axis=0))
    if sizeless.any():
        accepted, listed = inventory.has(about["pipe_id"]), inventory.lists(about["pipe_id"])
        nowhere = "This pipe's diameter is given nowhere"
        for where, advice in (
            (accepted, ". Give it here, or in the pipes table."),
            (listed & ~accepted, ": its row of the pipes table was rejected. Correct that row."),
            (~listed, ": it is in no pipes table. Check the id, or give the diameter here."),
        ):
            rows.reject((sizeless & where)[test], "pipe_id", "no_diameter", nowhere + advice)
    early = facts.is_before(about["date"], about["date" + IS_YEAR], known, "install_date")
    message = "The test is dated before its pipe was laid. Correct its date, or the pipe's."
    rows.reject(early[test], "date", "before_install", message)
    backwards = facts.lined_before_laid(known)
    rows.reject(backwards[test], "lined_date", "lined_before_laid", facts.LINED_BEFORE_LAID)


def on_the_day(known: pd.DataFrame, day: pd.Series) -> pd.DataFrame:
    """Move a bare year, which stands at 1 July, so that it is not after a test of that year."""
    in_that_year = (known["lined_date" + IS_YEAR] == 1) & (
        known["lined_date"].dt.year == day.dt.year
    )
    known = known.assign(lined_that_year=in_that_year)
    for key in ("install_date", "lined_date"):
        later = known[key] > day
        if later.any():
            vague = (known[key + IS_YEAR] == 1) | (key == "install_date")
            known[key] = known[key].mask(later & vague & (known[key].dt.year == day.dt.year), day)
    return known
