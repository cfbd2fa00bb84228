"""Flags mark what is unusual. They travel as boolean columns and are joined into text last."""

import numpy as np
import pandas as pd

FLAGS = {
    # Readings
    "outlier": "A blunder: the reading is far from the others of its test, and is left out.",
    "not_turbulent": "The Reynolds number is under 4000, where the laws do not hold. Unused.",
    "unsteady": "The flow was changing fast when the row was logged. Unused.",
    "reverse_flow": "The water ran from the downstream gauge to the upstream one.",
    "duplicate": "The same timestamped row is in an earlier file. It counts once.",
    "unusual_value": "A value is possible but far from ordinary practice. Check it and its unit.",
    "pumper_outlet": "An outlet of 4 in or more needs a further factor in its coefficient.",
    # Tests
    "low_head_loss": "The loss is small beside the gauges' error. Use more flow or a longer reach.",
    "negative_loss": "The head rises along the flow, so there is no result. Gauges swapped?",
    "no_usable_flow": "No turbulent, steady reading with flow is left, so there is no result.",
    "excess_scatter": "The readings scatter more than the instruments explain. Interval widened.",
    "offset_disagrees": "The static pressures do not match the elevations, which were set aside.",
    "odd_exponent": "Loss does not rise with flow as any law has it. A take-off, or a bad gauge?",
    "smoother_than_smooth": "Less loss than a smooth wall gives, so e is 0. Check bore and meter.",
    "small_diameter": "Under 50 mm, where Hazen-Williams and Manning were not meant to be used.",
    "minor_loss_dominant": "Fittings lose more than the wall does, so the result leans on their K.",
    "length_from_inventory": "The test gives no gauge spacing, so the pipe's length was used.",
    "mixed_sizes": "The reach covers pipes of other sizes, taken to have the same C.",
    "lined_that_year": "Tested in the year of its lining, and taken to be after it. Give the date.",
    "unused_column": "Its table has an unread column that may change the answer. Map or ignore it.",
    "size_disagrees": "The test's diameter is another size than the inventory's. Check both.",
    "own_c_disagrees": "The C that the sheet works out is not the one that its readings give.",
    "bore_unknown": "The size may be an outside diameter, which lowers C. Give the SDR or bore.",
    "after_cleaning": "Made after the main's last cleaning. It speaks for the main, not the curve.",
    "not_isolated": "Not all of the flow passed between the gauges. Kept out of the cohorts.",
    "part_full": "The pipe ran part full.",
    "c_measured": "The result of an earlier test, taken as given.",
    "implausible_c": "No real main has this C. Check the units. Kept out of the cohorts.",
    # Through a model
    "negative_pressure": "The test takes a node of the model below zero.",
    "not_solved": "The engine finds no balance in this state. Left out.",
    "switching": "A valve or a pump switches as roughness changes, so the test counts for less.",
    # Cohorts, design values and pipes
    "suspect": "Far from its cohort, so left out of the curve. A part-shut valve? A wrong size?",
    "extrapolated": "Beyond the ages or sizes tested. The interval is wider.",
    "unknown_age": "There is no date to count the age from.",
    "restricted": "A suspected shut or throttled valve is on it; see restrictions.csv.",
    "cleaned_not_retested": "Its C may lie anywhere from its cohort's to that of a new main.",
    "few_pipes": "Under five pipes were tested, so the spread between pipes is mostly assumed.",
    "no_reference": "The cohort has no tests and no handbook value, so there is no result.",
    "abandoned": "The inventory says that the main is out of service.",
    "not_yet_laid": "Laid after the as-of date. Shown as new.",
}


def join_flags(frame: pd.DataFrame) -> pd.Series:
    """Return, for each row, the names of its true flag columns joined by `;`.

    >>> join_flags(pd.DataFrame({"outlier": [True, False], "unsteady": [True, False]})).tolist()
    ['outlier;unsteady', '']
    """
    names = [name for name in FLAGS if name in frame and frame[name].dtype == bool]
    bits = np.zeros(len(frame), dtype=np.int64)
    for position, name in enumerate(names):
        bits[frame[name].to_numpy()] |= 1 << position
    codes, combinations = pd.factorize(bits)
    texts = [";".join(n for i, n in enumerate(names) if on >> i & 1) for on in combinations]
    return pd.Series(pd.array(texts, dtype="str").take(codes), index=frame.index)
