"""Every form of loss as one form: heads in metres, each with its error, sorted by test."""

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
import pandas as pd

from calib.hydraulics import darcy, minor, section, water

# What `Observations.reading` holds where the observation is not a row of its own.
STATIC_COLUMNS = -1
SURVEY = -2

_LEAST_VARIANCE = 1e-14  # m²: an instrument said to be perfect still needs a finite weight


@dataclass(frozen=True)
class Observations:
    """One array element per measurement. A test's elements lie together, in order of time."""

    test: np.ndarray  # position in the table of tests
    reading: np.ndarray  # position in the table of readings, or one of the codes above
    seconds: np.ndarray  # NaN without a time of day
    velocity: np.ndarray  # signed
    diameter: np.ndarray  # hydraulic
    viscosity: np.ndarray
    length: np.ndarray  # 1 where only a gradient is known
    loss: np.ndarray  # as measured, with the offset still in it
    minor_loss: np.ndarray
    has_offset: np.ndarray
    gauge_variance: np.ndarray  # m²
    loss_scatter: np.ndarray  # share of the loss
    flow_scatter: np.ndarray  # share of the flow
    redundancy: np.ndarray  # how many logged rows are worth one independent reading

    def __len__(self) -> int:
        return len(self.test)

    def take(self, which: np.ndarray | slice) -> "Observations":
        return replace(self, **{f.name: getattr(self, f.name)[which] for f in fields(self)})

    def blocks(self, size: int) -> Iterator["Observations"]:
        """Yield runs of whole tests, of about `size` observations each."""
        cuts = np.unique(self.starts[self.group[::size]])
        for start, stop in pairwise([0, *cuts[1:], len(self)]):
            yield self.take(slice(start, stop))

    @cached_property
    def starts(self) -> np.ndarray:
        """Where each test begins."""
        return np.flatnonzero(np.diff(self.test, prepend=-1))

    @cached_property
    def group(self) -> np.ndarray:
        """Each observation's position in a per-test array."""
        return np.cumsum(np.diff(self.test, prepend=-1) != 0) - 1

    def sum(self, values: np.ndarray) -> np.ndarray:
        """Return each test's sum of `values`."""
        return np.add.reduceat(values, self.starts, dtype=float)

    def max(self, values: np.ndarray) -> np.ndarray:
        return np.maximum.reduceat(values, self.starts)

    def median(self, values: np.ndarray) -> np.ndarray:
        return pd.Series(values).groupby(self.group).median().to_numpy()


def in_heads(tests: pd.DataFrame, readings: pd.DataFrame) -> pd.DataFrame:
    """Return the readings with their velocity, Reynolds number and loss in metres."""
    test = readings["test"].to_numpy()
    bore, length = tests["diameter_m"].to_numpy()[test], tests["length_m"].to_numpy()[test]
    depth, temperature = readings["depth_m"].to_numpy(), readings["temperature_c"].to_numpy()
    area, diameter = section.area(bore, depth), section.hydraulic_diameter(bore, depth)
    velocity, viscosity = readings["flow_m3s"] / area, water.viscosity(temperature)
    per_pascal = water.head(1.0, temperature)

    has_length = ~np.isnan(length)
    length = np.where(has_length, length, 1.0)
    two_gauges = readings["gauge_drop_pa"].notna()
    fall = readings["fall_m"].fillna(0)
    loss = (
        (readings["gauge_drop_pa"] * per_pascal + fall)
        .fillna(readings["pressure_drop_pa"] * per_pascal)
        .fillna(readings["head_loss_m"])
        .fillna(readings["gradient_m_m"] * length)
    )
    gauge_variance = np.where(
        two_gauges,
        2 * (readings["pressure_sd_pa"] * per_pascal) ** 2,
        has_length * readings["head_loss_sd_m"] ** 2,
    )
    minor_k = tests["minor_k"].fillna(0).to_numpy()[test] * has_length
    reynolds = darcy.reynolds_number(velocity, diameter, viscosity)
    static = readings["flow_m3s"] == readings["background_flow_m3s"]
    return readings.assign(
        seconds=(readings["time"] - pd.Timestamp(0)).dt.total_seconds(),
        velocity=velocity,
        static_velocity=readings["background_flow_m3s"] / area,
        diameter=diameter,
        viscosity=viscosity,
        reynolds=reynolds,
        length=length,
        has_length=has_length,
        loss=loss,
        static_loss=readings["static_drop_pa"] * per_pascal + fall,
        minor_k=minor_k,
        has_offset=two_gauges,
        gauge_variance=gauge_variance,
        loss_scatter=~two_gauges * readings["head_loss_scatter_pct"] / 100,
        flow_scatter=readings["flow_scatter_pct"] / 100,
        # A trickle of background flow does not stop a static reading from fixing the offset.
        not_turbulent=(reynolds < darcy.TURBULENT_ABOVE) & (velocity != 0) & ~(static & two_gauges),
        reverse_flow=velocity < 0,
        part_full=depth < bore,
    )


def observe(tests: pd.DataFrame, heads: pd.DataFrame) -> Observations:
    """Return what the fits use: the usable rows, the static columns, and the survey."""
    copied = ["test", "diameter", "viscosity", "length", "minor_k", "has_offset"]
    measured = ["seconds", "velocity", "loss", "gauge_variance", "loss_scatter", "flow_scatter"]
    rows = heads[copied + measured].assign(reading=np.arange(len(heads)))
    has_offset = heads["has_offset"] & ~heads["duplicate"]

    usable = heads["loss"].notna() & ~heads["not_turbulent"] & ~heads["duplicate"]

    # A static pair copied down the rows of a test was read once.
    static = heads.loc[has_offset & heads["static_drop_pa"].notna()]
    static = static.drop_duplicates(["test", "static_drop_pa"])
    statics = rows.loc[static.index].assign(
        reading=STATIC_COLUMNS,
        seconds=np.nan,
        velocity=static["static_velocity"],
        loss=static["static_loss"],
    )

    # Surveyed elevations are one more measurement of the offset: zero, give or take `offset_sd`.
    surveyed = rows.loc[has_offset & tests["surveyed"].to_numpy()[heads["test"]]]
    surveyed = surveyed.drop_duplicates("test")
    offset_sd = tests["offset_sd_m"].to_numpy()[surveyed["test"]]
    surveys = surveyed.assign(
        reading=SURVEY, seconds=np.nan, velocity=0.0, loss=0.0, gauge_variance=offset_sd**2
    )

    stacked = pd.concat([rows.loc[usable], statics, surveys])
    order = np.lexsort((stacked["seconds"], stacked["test"]))
    arrays = {name: stacked[name].to_numpy()[order] for name in stacked}
    velocity = arrays["velocity"]
    arrays["minor_loss"] = np.sign(velocity) * minor.loss(arrays.pop("minor_k"), velocity)
    obs = Observations(**arrays, redundancy=np.ones(len(order)))

    # A differential at zero flow only checks the instrument, so it is judged on the test's range.
    on_range = (velocity == 0) * obs.loss_scatter * obs.max(np.abs(obs.loss))[obs.group]
    return replace(
        obs, gauge_variance=np.maximum(obs.gauge_variance + on_range**2, _LEAST_VARIANCE)
    )
