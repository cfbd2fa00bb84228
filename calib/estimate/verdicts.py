"""What an engineer is told about a test: its grade, and why it has no result if it has none."""

import numpy as np
import pandas as pd

from calib.errors import DataError
from calib.vocabulary.flags import FLAGS

ASSUMED_C_SD = 0.05  # of a `c_measured` that comes without its `c_sd`, as a share

_GRADES = {"good": 0.075, "fair": 0.15}
REAL_C = (20, 200)
_TYPICAL_C = 110

# What each slip multiplies C by. C goes as Q · D^-2.63 · (L/h)^0.54.
_UNIT_SLIPS = {
    "diameters in inches under a header that says mm": 25.4**2.63,
    "diameters in mm under a header that says inches": 25.4**-2.63,
    "diameters in mm under a header that says cm": 10**-2.63,
    "diameters in inches under a header that says feet": 12**-2.63,
    "flows in gpm under a header that says L/s": 15.85,
    "flows in L/s under a header that says gpm": 1 / 15.85,
    "flows in m³/h under a header that says L/s": 3.6,
    "flows in L/min under a header that says L/s": 60,
    "flows in L/s under a header that says m³/s": 1000,
    "flows in m³/s under a header that says L/s": 1e-3,
    "flows in cfs under a header that says gpm": 1 / 448.8,
    "pressures in psi under a header that says kPa": 6.895**0.54,
    "pressures in bar under a header that says psi": 14.5**0.54,
    "pressures in bar under a header that says kPa": 100**0.54,
    "pressures in kPa under a header that says bar": 100**-0.54,
    "lengths in m under a header that says km": 1000**0.54,
    "lengths in km under a header that says m": 1000**-0.54,
}


def judge(tests: pd.DataFrame) -> pd.DataFrame:
    """Return the tests with their `grade`, `message` and `implausible_c`."""
    c = tests["c"]
    reach = np.maximum(tests["c_high"] - c, c - tests["c_low"]) / c
    within = [reach <= limit for limit in _GRADES.values()]
    tests = tests.assign(
        grade=_pick(within, list(_GRADES), "poor"),
        implausible_c=(tests["c_high"] < REAL_C[0]) | (tests["c_low"] > REAL_C[1]),
    )
    reasons = ["negative_loss", "no_usable_flow", "implausible_c", "not_isolated"]
    conditions = [*(tests[reason] for reason in reasons), c.isna()]
    messages = [FLAGS[reason] for reason in [*reasons, "low_head_loss"]]
    return tests.assign(message=_pick(conditions, messages, ""))


def _pick(conditions: list[pd.Series], texts: list[str], otherwise: str) -> pd.array:
    """Return the text of the first true condition in each row."""
    position = np.select(conditions, range(len(texts)), len(texts))
    return pd.array([*texts, otherwise], dtype="str").take(position)


def refuse_if_no_result(tests: pd.DataFrame) -> None:
    """Raise DataError if not one test says anything about its pipe."""
    if (tests["resistance"].notna() & ~tests["implausible_c"]).any():
        return
    reasons = [
        f"{test.file}, row {test.row}, pipe {test.pipe_id}: {test.message}"
        for test in tests.head(5).itertuples()
    ]
    raise DataError("\n".join(["No test is usable.", *_unit_warnings(tests), *reasons]))


def notes_on(tests: pd.DataFrame) -> list[str]:
    """Return what the summary must say about the tests as a whole."""
    notes = _unit_warnings(tests)
    if assumed := tests["sd_assumed"].sum():
        notes.append(
            f"c_measured has no c_sd in {assumed:,} of the rows. Its error is taken as "
            f"{ASSUMED_C_SD:.0%}."
        )
    return notes


def _unit_warnings(tests: pd.DataFrame) -> list[str]:
    """Name the likely slip of units in each file where most tests give a C that no main has."""
    if not tests["implausible_c"].any():
        return []
    warnings = []
    for file, in_file in tests.groupby("file", sort=False):
        if in_file["implausible_c"].mean() <= 0.5:
            continue
        c = in_file["c"].median()
        misfit = {slip: abs(np.log(c / by / _TYPICAL_C)) for slip, by in _UNIT_SLIPS.items()}
        likely = [slip for slip in sorted(misfit, key=misfit.__getitem__) if misfit[slip] < 1]
        such_as = f", such as {', or '.join(likely[:3])}" if likely else ""
        warnings.append(
            f"{file}: most tests give a C near {float(f'{c:.2g}'):,g}, which no real main has. "
            f"The likely cause is a wrong unit{such_as}. Check the unit in each header."
        )
    return warnings
