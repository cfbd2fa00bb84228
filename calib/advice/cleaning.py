"""The mains whose added roughness costs the most head and power: the ones to clean first."""

import numpy as np
import pandas as pd

from calib.epanet.engine import State
from calib.hydraulics.hazen_williams import FLOW_EXPONENT
from calib.network.run import Fitted
from calib.vocabulary.units import DAY, METRE_OF_WATER

_LISTED = 15
_TIMES_OF_DAY = 6


def costly_mains(fitted: Fitted, pipes: pd.DataFrame) -> pd.DataFrame:
    """Return means over a day of the model's demands, with every valve open."""
    engine, walls = fitted.simulator.engine, fitted.simulator.walls
    ids = list(engine.model.pipes)
    lost = pipes.set_index("pipe_id")["capacity_lost_pct"].reindex(ids).to_numpy() / 100
    added = 1 - (1 - np.clip(np.nan_to_num(lost), 0, 1)) ** FLOW_EXPONENT  # of the friction
    engine.set_roughness(walls.roughness(fitted.posterior.log_c))
    engine.set_restrictions({})
    day = [engine.solve(State(DAY * i / _TIMES_OF_DAY)) for i in range(_TIMES_OF_DAY)]
    solved = [each for each in day if each]
    flow = np.abs([each.flow[engine.layout.pipe_links] for each in solved]).reshape(-1, len(ids))
    head = added * np.abs([each.friction for each in solved]).reshape(-1, len(ids))
    means = {
        "flow_lps": 1000 * flow,
        "extra_head_loss_m": head,
        "extra_power_kw": METRE_OF_WATER * head * flow / 1000,
    }
    table = pd.DataFrame({name: pd.DataFrame(values).mean() for name, values in means.items()})
    table.insert(0, "pipe_id", ids)
    costly = table[table["extra_power_kw"] > 0].nlargest(_LISTED, "extra_power_kw")
    return costly.reset_index(drop=True)
