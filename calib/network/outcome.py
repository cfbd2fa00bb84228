"""What a calibration through a model leaves, beyond its tables."""

from dataclasses import dataclass, field

import pandas as pd

from calib.epanet.inp import Model


@dataclass(frozen=True)
class Outcome:
    model: Model
    findings: list[str]  # what entered the fit, and the error on held-out tests and time
    attention: list[str]  # tests that were left out, and doubts about the fit
    informed_share: float  # of the network's length, that the evidence says anything about
    # pipe_id, flow_lps, extra_head_loss_m, extra_power_kw: what ageing costs most, first
    costly: pd.DataFrame
    roughness: dict[str, float] = field(default_factory=dict)  # as fitted, by pipe
    added_k: dict[str, float] = field(default_factory=dict)  # of the restrictions in place, by link
    # For `calib network`: group, pipes, length_m, before, value, low, high, informed.
    # A roughness is C, n, or e in m, as the model's formula has it.
    groups: pd.DataFrame | None = None
