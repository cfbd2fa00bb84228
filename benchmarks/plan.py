"""Do tests that are run as `calib plan` advises reach the precision that it promised?

All of it is simulated, with the default instruments: `python -m benchmarks.plan`.
"""

import numpy as np
import pandas as pd

import calib
from calib.sizing.plan import plan_test

PSI_PER_M = 1.42106
CASES = [
    {"diameter_mm": 200, "c": 100, "length_m": 300, "within_pct": 10},
    {"diameter_mm": 150, "c": 70, "length_m": 300, "within_pct": 7},
    {"diameter_mm": 300, "c": 140, "flow_lps": 120, "within_pct": 20},
    {"diameter_mm": 200, "c": 120, "length_m": 500, "within_pct": 15, "pitot": True},
]


def trial(case: dict, count: int, seed: int = 7) -> dict[str, float]:
    """Return the median half-width of C's interval, and the 95th percentile of its error, in %."""
    rng = np.random.default_rng(seed)
    plan = plan_test(**case)
    bias_pct = 5 if case.get("pitot") else 3
    flow = np.tile([0, plan.flow_lps / 1000], count)
    gradient = 10.66683 * (flow / case["c"]) ** 1.852 / (case["diameter_mm"] / 1000) ** 4.871
    error = rng.normal(0, bias_pct / 100, len(flow)) + rng.normal(0, 0.01, len(flow))
    readings = {
        "pipe_id": np.repeat(np.arange(count), 2),
        "diameter_mm": case["diameter_mm"],
        "length_m": plan.length_m,
        "flow_m3s": flow * (1 + error),
        "flow_sd_pct": bias_pct,
        "pressure_up_psi": rng.normal(90, 0.5, len(flow)),
        "pressure_down_psi": rng.normal(85 - gradient * plan.length_m * PSI_PER_M, 0.5),
    }
    tests = calib.calibrate(pd.DataFrame(readings)).tests
    return {
        "half_width_pct": (50 * (tests["c_high"] - tests["c_low"]) / tests["c"]).median(),
        "error_pct": (100 * (tests["c"] / case["c"] - 1)).abs().quantile(0.95),
    }


if __name__ == "__main__":
    print(pd.DataFrame([case | trial(case, 20_000) for case in CASES]).round(2).to_string())
