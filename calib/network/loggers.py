"""Logger records, reduced to the states that inform, and the errors of their readings."""

from dataclasses import replace
from functools import partial
from itertools import combinations

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import depth_first_order

from calib.epanet.engine import Layout, State
from calib.network.gaussian import Part
from calib.network.scenes import Scene, Simulator, Slopes, Trial
from calib.validate.loggers import Records
from calib.vocabulary.units import DAY, METRE_OF_WATER

HOUR, WEEK = 3600, 7 * DAY
ZERO_SD = 0.3  # m: a logger's height and zero together
ZEROS = "heights and zeros"

_MOST_READINGS = 1200
_STATES = (24, 72)  # the fewest and the most
_MOST_STRETCHES = 8
SCATTER = 0.1  # m
_LINGERING = 0.05  # m: the model's own error at a logger
_LINGERS_FOR = 12 * HOUR
_MISFIT = 0.03  # the same, as a share of the friction on the way to it, and for good
_METER_SD = 0.03  # of a logged flow: this much at each reading, and as much again for good
_SOURCE_SD = 0.1  # m: a reservoir's head at an hour when it is not logged, and any source's datum
# The published model keeps its demands, so the fit leans on them more than they deserve. The
# intervals take the whole doubt. Both are shares of `demand_sd_pct`.
_TOTAL_IN_FIT, TOTAL_IN_DOUBT = 0.15, 0.5
_NEARLY = 0.05  # of a tank's range: this near to a limit, it may have been shut off
_MOST_PAIRED = 5
_DISTRICTS = 12  # whose demands are wrong together


def logger_scenes(records: Records, layout: Layout) -> tuple[list[Scene], pd.DataFrame]:
    """Return a scene for each hour that is worth solving, and a row for each reading in it."""
    sensors = records.sensors
    is_flow = (sensors["quantity"] == "flow").to_numpy()
    position = np.where(
        is_flow, *(sensors["element"].map(of) for of in (layout.links, layout.nodes))
    )
    sensors = sensors.assign(position=position.astype(int), is_flow=is_flow)
    gauge = sensors["element"].isin(list(layout.junctions)).to_numpy() & ~is_flow
    hourly, elapsed = _hourly(records)
    # A pressure, a tank's level and a head all become a height above the node.
    hourly = hourly / np.where(sensors["quantity"] == "pressure", METRE_OF_WATER, 1)
    for sensor in np.flatnonzero(sensors["quantity"] == "head"):
        hourly[sensor] -= layout.elevations[sensors["position"].iloc[sensor]]

    stretch = _informative(hourly.loc[:, gauge].dropna(how="all"), (gauge | is_flow).sum())
    read_order = [*np.flatnonzero(gauge), *np.flatnonzero(is_flow)]
    scenes, rows, count = [], [], 0
    for number, hour in enumerate(stretch.index):
        values = hourly.loc[hour].dropna()
        read = sensors.loc[[sensor for sensor in read_order if sensor in values.index]]
        seconds = float(round(elapsed[hour]))
        time = pd.NaT if records.start is None else records.start + pd.Timedelta(seconds=seconds)
        heights = values[~(gauge | is_flow)[values.index]].rename(sensors["element"])
        scenes.append(
            Scene(
                time=time,
                state=_logged_state(seconds, heights.groupby(level=0).mean(), layout),
                nodes=read.loc[~read["is_flow"], "position"].to_numpy(),
                links=read.loc[read["is_flow"], "position"].to_numpy(),
                rows=count + np.arange(len(read)),
            )
        )
        count += len(read)
        about = {"scene": number, "date": time, "elapsed": seconds, "fold": stretch[hour]}
        rows.append(read.assign(observed=values, sensor=read.index, **about))
    if not rows:
        return [], pd.DataFrame()
    table = pd.concat(rows, ignore_index=True)
    table = table.rename(columns={"name": "test_id", "element": "gauge_node"})
    typical = table["observed"].abs().groupby(table["sensor"]).transform("mean")
    return scenes, table.assign(
        kind=np.where(table["is_flow"], "flow", "logger"),
        sd=np.where(table["is_flow"], _METER_SD * typical + 1e-4, SCATTER),
        knee=np.inf,
    )


def _hourly(records: Records) -> tuple[pd.DataFrame, pd.Series]:
    """Return each sensor's mean in each of the model's hours, and the mean time of that hour."""
    readings = records.readings
    hour = (readings["elapsed_s"] // HOUR).astype("int64")
    means = readings["value"].groupby([hour, readings["sensor"]]).mean().unstack()
    return means.reindex(columns=records.sensors.index), readings["elapsed_s"].groupby(hour).mean()


def _informative(pressures: pd.DataFrame, sensors: int) -> pd.Series:
    """Return the stretch of time that each chosen hour is in.

    The last day is a stretch, so that a fresh fault shows, and earlier ones grow longer. From each
    come hours that span its range from night to peak.
    """
    if pressures.empty:
        return pd.Series(dtype=int)
    days_back = (pressures.index.max() - pressures.index) // 24
    ends = np.geomspace(1, days_back.max() + 1, _MOST_STRETCHES)
    ends = np.maximum(ends, np.arange(1, _MOST_STRETCHES + 1))
    stretch = pd.Series(np.searchsorted(ends, days_back, side="right"), pressures.index)
    each = int(np.clip(_MOST_READINGS / sensors, *_STATES)) // stretch.nunique()
    load = (pressures.median() - pressures).mean(axis=1)
    read = pressures.count(axis=1)
    chosen = []
    for _, hours in load.groupby(stretch):
        hours = hours[read[hours.index] >= read[hours.index].median()].sort_values(kind="stable")
        # The very ends of a long stretch are bursts and flushing, which no model has.
        places = np.linspace(0.01, 0.99, each) * (len(hours) - 1)
        chosen += list(hours.index[np.unique(places.round().astype(int))])
    stretch = stretch[sorted(chosen)]
    if stretch.nunique() == 1:  # one day can still be held out by quarters
        return pd.Series(np.arange(len(stretch)) * 4 // len(stretch), stretch.index)
    return stretch


def _logged_state(elapsed: float, heights: pd.Series, layout: Layout) -> State:
    levels = {node: height for node, height in heights.items() if node in layout.tanks}
    heads = {
        node: height + layout.elevations[layout.nodes[node]]
        for node, height in heights.items()
        if node not in levels
    }
    return State(elapsed=elapsed, tank_levels=(*levels.items(),), source_heads=(*heads.items(),))


def as_they_stood(
    logged: list[Scene], observed: np.ndarray, simulator: Simulator, trial: Trial
) -> list[Scene]:
    """Complete each scene's state from the model's own run, and from what its readings show."""
    if not logged:
        return []
    simulator.set(trial, logged[-1])
    # After a week the model is in its routine, and running it for a year would tell no more.
    times = [scene.state.elapsed or 0 for scene in logged]
    times = [time if 0 <= time < 2 * WEEK else WEEK + time % WEEK for time in times]
    scenes = []
    for scene, own in zip(logged, simulator.engine.states_at(times), strict=True):
        levels = dict(own.tank_levels) | dict(scene.state.tank_levels)
        state = replace(
            own,
            elapsed=scene.state.elapsed,
            tank_levels=tuple(levels.items()),
            source_heads=scene.state.source_heads,
        )
        scenes.append(replace(scene, state=state))
    scenes = [_likeliest(scene, observed, simulator, trial) for scene in scenes]
    return [_with_logged_inflow(scene, observed, simulator, trial) for scene in scenes]


def _likeliest(scene: Scene, observed: np.ndarray, simulator: Simulator, trial: Trial) -> Scene:
    """Switch the pumps, and shut off the tanks, that the readings clearly show to have stood so.

    The model's pumps drift out of step with the real ones, and no level shows a tank just full.
    """
    layout, read = simulator.engine.layout, observed[scene.rows]
    switches = [partial(_switched, pump) for pump in sorted(layout.pumps & layout.controlled)]
    switches += [partial(_at_level, *pair) for pair in limits_reached(scene, layout)]

    def misfit(state: State) -> float:
        miss = simulator.values(trial, [replace(scene, state=state)], len(observed))[scene.rows]
        miss -= read
        flows = slice(len(scene.nodes), None)
        miss[flows] /= 0.1 * np.abs(read[flows]) + 1e-3
        return float(np.nan_to_num(miss @ miss, nan=np.inf))

    # Two tanks may fill together, and then neither alone explains the readings.
    state, least = scene.state, misfit(scene.state) if switches else 0
    while switches:
        others = [switch(state) for switch in switches]
        pairs = combinations(switches if len(switches) <= _MOST_PAIRED else [], 2)
        others += [first(second(state)) for first, second in pairs]
        misfits = list(map(misfit, others))
        if min(misfits) >= least / 2:
            break
        state, least = others[int(np.argmin(misfits))], min(misfits)
    return replace(scene, state=state)


def limits_reached(scene: Scene, layout: Layout) -> list[tuple[str, float]]:
    """Return each tank that stands at or near its top or its floor, with that level."""
    return [
        (tank, limit)
        for tank, level in scene.state.tank_levels
        for limit in layout.tanks[tank]
        if abs(level - limit) < _NEARLY * np.ptp(layout.tanks[tank])
    ]


def _switched(pump: str, state: State) -> State:
    speeds = dict(state.settings)
    return replace(state, settings=tuple((speeds | {pump: float(not speeds[pump])}).items()))


def _at_level(tank: str, level: float, state: State) -> State:
    return replace(state, tank_levels=tuple((dict(state.tank_levels) | {tank: level}).items()))


def _with_logged_inflow(
    scene: Scene, observed: np.ndarray, simulator: Simulator, trial: Trial
) -> Scene:
    """Scale the demands to the logged flows, if those carry most of them."""
    flows = slice(len(scene.nodes), None)
    for view in simulator.views(trial, [scene] if len(scene.links) else []):
        slope = simulator.slopes(trial, view).demand[flows].sum(axis=1)
        if np.abs(slope).sum() > np.abs(view.during.demand.sum()) / 2:
            change = slope @ (observed[scene.rows] - view.values)[flows] / (slope @ slope)
            return replace(scene, demand=float(np.clip(1 + change, 0.2, 5)))
    return scene


def districts(layout: Layout, demand: np.ndarray) -> np.ndarray:
    """Return nodes by districts, as 0 and 1. Each is a run of neighbours, of about equal demand."""
    count = len(layout.nodes)
    graph = coo_array((np.ones(len(layout.ends)), tuple(layout.ends.T)), shape=(count, count))
    order = depth_first_order(graph.tocsr(), 0, directed=False, return_predecessors=False)
    share = np.cumsum(np.abs(demand[order])) / (np.abs(demand).sum() + 1e-12)
    district = np.zeros(count, int)
    district[order] = np.minimum(share * _DISTRICTS, _DISTRICTS - 1)
    return np.eye(_DISTRICTS, dtype=np.float32)[district]


def record_errors(
    rows: pd.DataFrame,
    slopes: Slopes,
    layout: Layout,
    share: np.ndarray,
    source_sd: np.ndarray,
    demand_sd: float,
) -> dict[str, Part]:
    """Return the sources of error.

    `share` is each node's of the demand. `source_sd` is shaped like `slopes.source`.
    """
    mine, is_flow = (rows["kind"] != "hydrant").to_numpy(), (rows["kind"] == "flow").to_numpy()
    if not mine.any():
        return {}
    gauge = mine & ~is_flow
    sensor, scene, elapsed = (rows[name].to_numpy(float) for name in ("sensor", "scene", "elapsed"))
    same_sensor, same_hour = np.equal.outer(sensor, sensor), np.equal.outer(scene, scene)
    lasting = np.nan_to_num(np.exp(-np.abs(np.subtract.outer(elapsed, elapsed)) / _LINGERS_FOR))

    def together(sizes: np.ndarray) -> np.ndarray:
        sizes = sizes.reshape(len(rows), -1) * mine[:, np.newaxis].astype(float)
        return sizes @ sizes.T

    # Demands are out by `demand_sd` at a node, and by half that in a district or at one hour.
    total = slopes.demand.sum(axis=1)
    moved = slopes.demand - np.outer(total, share)
    placing = demand_sd**2 * (together(moved) + together(moved @ districts(layout, share)) / 4)
    # What is common to all hours is counted as lasting, lest the hours' errors grow to hide it.
    weight = mine * total**2 / max(mine @ total**2, 1e-30)
    passing = (same_hour + lasting) / 2
    mean = passing @ weight
    passing += weight @ mean - mean - mean[:, np.newaxis]
    sd, friction = rows["sd"].to_numpy(), slopes.log_c.sum(axis=1) / 1.852
    sources = together(slopes.source * source_sd)
    return {
        "scatter": Part(np.diag(gauge * sd**2), 2.0, least=-2.5),
        "flow meters": Part(np.diag(is_flow * sd**2) + together(is_flow * sd) * same_sensor, 1.0),
        ZEROS: Part(together(gauge * ZERO_SD) * same_sensor, doubt=0.7),
        "lingering": Part(together(gauge * _LINGERING) * same_sensor * lasting, 2.0, least=-1),
        "misfit of a loss": Part(together(_MISFIT * friction) * same_sensor, doubt=0.7),
        "total demand": Part(together(total * demand_sd * _TOTAL_IN_FIT)),
        "placing of demands": Part(placing, doubt=0.7),
        "hourly total": Part(together(total * demand_sd / 2) * passing, doubt=2.0),
        "hourly placing": Part(placing * passing, doubt=2.0),
        "sources": Part(sources * (same_hour + lasting) / 2, doubt=2.0),
        "sources' datum": Part(together(slopes.source * _SOURCE_SD)),
    }


def source_doubts(logged: list[Scene], simulator: Simulator, rows: int) -> np.ndarray:
    """Return, for each reading, the standard deviation of each source's head at its hour."""
    tanks = simulator.engine.layout.tanks
    usual = [np.ptp(tanks[node]) / 4 if node in tanks else _SOURCE_SD for node in simulator.sources]
    doubts = np.zeros((rows, len(usual)))
    for scene in logged:
        known = dict(scene.state.tank_levels + scene.state.source_heads)
        doubts[scene.rows] = np.where([node in known for node in simulator.sources], 0, usual)
    return doubts
