"""A sheet that works out its own C checks how it was read: a flow missed, or a wrong size."""

import pandas as pd

from calib.vocabulary.phrases import count_of, some_of

# A crew's formula may leave out fittings, or round its constants.
_APART = 0.075  # if it lies outside the interval too
_FAR_APART = 0.15


def compare_own_c(tests: pd.DataFrame) -> list[str]:
    """Flag the estimated tests whose sheet has another C, and return the warning."""
    if "own_c" not in tests:
        return []
    own = tests["own_c"]
    off = (own / tests["c"] - 1).abs()
    outside = (own < tests["c_low"]) | (own > tests["c_high"])
    tests["own_c_disagrees"] = (off > _FAR_APART) | ((off > _APART) & outside)
    if not tests["own_c_disagrees"].any():
        return []
    worst = tests.loc[off[tests["own_c_disagrees"]].sort_values(ascending=False).index]
    named = [
        f"{test['pipe_id']} ({test['own_c']:.0f} on the sheet, {test['c']:.0f} from its readings)"
        for test in worst.to_dict("records")
    ]
    return [
        f"The sheet's own C disagrees with its readings in {count_of(len(worst), 'test')}: "
        f"{some_of(named)}. Was a flow or an outlet left unread, or another size or length used? "
        "`calib check` shows how each column was read."
    ]
