"""Truths are planted by hand in a line of pipes, whose drops follow from the laws alone."""

import math

import numpy as np
import pandas as pd
import pytest
from fluids import Swamee_Jain_1976

SPEED = 1 / (math.pi * 0.1**2)  # per m³/s, in 200 mm
LOSS_IN_1000_M = {
    "H-W": lambda q, c: 10.66683 * 1000 * (q / c) ** 1.852 / 0.2**4.871,
    "D-W": lambda q, e: (
        Swamee_Jain_1976(q * SPEED * 0.2 / 1.022e-6, e / 200) * 5000 * (q * SPEED) ** 2 / 19.629
    ),
    "C-M": lambda q, n: 10.2366 * 1000 * (n * q) ** 2 / 0.2**5.333,
}


class Line:
    """A reservoir feeds A, then B. A spur from A to C and D carries nothing."""

    groups = pd.DataFrame({"pipe_id": list("1234"), "group": ["near", "far", "spur", "spur"]})

    @staticmethod
    def loss(flow, roughness, formula="H-W"):
        return LOSS_IN_1000_M[formula](flow, roughness)

    @staticmethod
    def model(formula="H-W", start=130, demand=0, more=""):
        return f"""
[JUNCTIONS]
A 0 {demand}
B 0
C 0
D 0
[RESERVOIRS]
R 80
[PIPES]
1 R A 1000 200 {start}
2 A B 1000 200 {start}
3 A C 1000 200 {start}
4 C D 1000 200 {start * 1.1:g}
[OPTIONS]
UNITS LPS
HEADLOSS {formula}
{more}
"""

    def sheet(self, near=90, far=110, formula="H-W", repeats=3):
        rows = []
        for flow in np.linspace(0.035, 0.05, repeats):
            first, second = (self.loss(flow, each, formula) for each in (near, far))
            for node, drop in (("A", first), ("B", first + second)):
                rows.append(("B", node, flow * 1000, 80, 80 - drop))
        columns = ["flow_node", "gauge_node", "flow_lps", "static_m", "residual_m"]
        return pd.DataFrame(rows, columns=columns)


@pytest.fixture
def line():
    return Line()
