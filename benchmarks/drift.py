"""Among 200 re-tested mains, is the one that lost 30% of its C found, and are others named?

All of it is simulated, and the sheets state their instruments: `python -m benchmarks.drift`.
"""

import numpy as np
import pandas as pd

import calib
from calib.advice.drift import compare

PIPES = 200
PSI_PER_M = 1.42106
# name: (the meter's bias in %, the lowest and highest loss in m at the top flow, flows as shares)
CREWS = {
    "meter, static and four flows": (3, (8, 20), (0, 0.5, 0.7, 0.85, 1)),
    "pitot, static and one flow": (5, (8, 20), (0, 1)),
    "pitot, too little loss": (5, (1.5, 5), (0, 1)),
}


def season(c: np.ndarray, date: str, crew: str, rng: np.random.Generator) -> pd.DataFrame:
    """Return the readings of one test of each 200 mm main, all at 50 L/s."""
    bias_pct, losses, shares = CREWS[crew]
    flow = 0.05 * np.array(shares)
    gradient = 10.66683 * (flow / c[:, None]) ** 1.852 / 0.2**4.871
    length = rng.uniform(*losses, (len(c), 1)) / gradient[:, -1:]
    error = rng.normal(0, bias_pct / 100, (len(c), 1)) + rng.normal(0, 0.01, gradient.shape)
    columns = {
        "pipe_id": np.arange(len(c))[:, None],
        "length_m": length,
        "flow_m3s": flow * (1 + error),
        "pressure_up_psi": rng.normal(80, 0.5, gradient.shape),
        "pressure_down_psi": rng.normal(77 - gradient * length * PSI_PER_M, 0.5),
    }
    rows = {name: np.broadcast_to(v, gradient.shape).ravel() for name, v in columns.items()}
    return pd.DataFrame(rows).assign(
        date=date, diameter_mm=200, flow_sd_pct=bias_pct, pressure_sd_psi=0.5
    )


def trial(crew: str, utilities: int, seed: int = 6) -> pd.DataFrame:
    """Return, for each utility, whether its fallen main was found, and its false alarms."""
    rng = np.random.default_rng(seed)
    before = rng.uniform(80, 140, utilities * PIPES)
    after = before * np.where(np.arange(len(before)) % PIPES == 0, 0.7, 1)
    seasons = [season(before, "2022-06-01", crew, rng), season(after, "2025-06-01", crew, rng)]
    results = calib.calibrate(seasons).tests
    rows = []
    for _, tests in results.groupby(results["pipe_id"].astype(int) // PIPES):
        changes = compare(tests[tests["date"] < "2025"], tests, {}, {}).pipes
        fell = changes["pipe_id"].astype(int) % PIPES == 0
        named = changes["significant"]
        rows.append({"found": named[fell].all(), "false_alarms": named[~fell].sum()})
    return pd.DataFrame(rows)


if __name__ == "__main__":
    for crew in CREWS:
        outcome = trial(crew, utilities=300)
        alarms = outcome["false_alarms"]
        print(
            f"{crew}: found in {outcome['found'].mean():.1%} of {len(outcome)}; false alarms: "
            f"mean {alarms.mean():.2f}, more than 2 in {(alarms > 2).mean():.1%}"
        )
