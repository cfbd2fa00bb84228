"""Every form of loss as one form: heads in metres, each with its error, sorted by test."""

from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from calib.hydraulics import darcy, hazen_williams, minor, section, water

# What `Observations.reading` holds where the observation is not a row of its own.
STATIC_COLUMNS = -1
SURVEY = -2

_LEAST_VARIANCE = 1e-14  # m²: an instrument said to be perfect still needs a finite weight
_FROM_THE_ROW = (
    *("test", "velocity", "diameter", "viscosity", "length", "loss", "has_offset"),
    *("gauge_variance", "loss_scatter", "flow_scatter"),
)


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
    redundancy: np.ndarray  # how many such rows are worth one independent reading

    def __len__(self) -> int:
        return len(self.test)

    def take(self, which: np.ndarray) -> "Observations":
        if which.dtype == bool and which.all():
            return self
        return replace(self, **{f.name: getattr(self, f.name)[which] for f in fields(self)})

    @cached_property
    def starts(self) -> np.ndarray:
        """Where each test begins."""
        return np.flatnonzero(np.diff(self.test, prepend=-1))

    @cached_property
    def group(self) -> np.ndarray:
        """Each observation's position in a per-test array."""
        return np.repeat(np.arange(len(self.starts)), np.diff(self.starts, append=len(self)))

    @cached_property
    def most_redundancy(self) -> np.ndarray:
        return self.max(self.redundancy)

    @cached_property
    def loss_at_unit_c(self) -> np.ndarray:
        """The signed Hazen-Williams loss at C = 1, whose scale in a fit is C^-1.852."""
        run = self.length * np.sign(self.velocity)
        return run * hazen_williams.gradient(np.abs(self.velocity), self.diameter, 1.0)

    @cached_property
    def _membership(self) -> csr_array:
        """Tests by observations. Over so many short runs it sums faster than `reduceat`."""
        ends = np.append(self.starts, len(self))
        ones = (np.ones(len(self)), np.arange(len(self)), ends)
        return csr_array(ones, shape=(len(self.starts), len(self)))

    def sum(self, values: np.ndarray) -> np.ndarray:
        """Return each test's sum of `values`."""
        return self._membership @ values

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
        seconds=readings["time"].to_numpy("M8[us]").view("m8[us]") / np.timedelta64(1, "s"),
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
    test = heads["test"].to_numpy()
    has_offset = heads["has_offset"] & ~heads["duplicate"]

    def first_of_each(columns: list[str], among: pd.Series) -> np.ndarray:
        return np.flatnonzero(among)[~heads[columns][among].duplicated()]

    usable = np.flatnonzero(heads["loss"].notna() & ~heads["not_turbulent"] & ~heads["duplicate"])
    # A static pair copied down the rows of a test was read once.
    statics = first_of_each(
        ["test", "static_drop_pa"], has_offset & heads["static_drop_pa"].notna()
    )
    surveys = first_of_each(["test"], has_offset & tests["surveyed"].to_numpy()[test])

    row = np.concatenate([usable, statics, surveys])
    reading = np.r_[usable, np.full(len(statics), STATIC_COLUMNS), np.full(len(surveys), SURVEY)]
    seconds = np.where(reading >= 0, heads["seconds"].to_numpy()[row], np.nan)
    order = np.lexsort((seconds, test[row]))
    row, reading = row[order], reading[order]
    arrays = {name: heads[name].to_numpy()[row] for name in _FROM_THE_ROW}
    velocity, loss = arrays["velocity"], arrays["loss"]

    static = reading == STATIC_COLUMNS
    velocity[static] = heads["static_velocity"].to_numpy()[row[static]]
    loss[static] = heads["static_loss"].to_numpy()[row[static]]

    # Surveyed elevations are one more measurement of the offset: zero, give or take `offset_sd`.
    survey = reading == SURVEY
    velocity[survey] = loss[survey] = 0
    arrays["gauge_variance"][survey] = tests["offset_sd_m"].to_numpy()[test[row[survey]]] ** 2

    obs = Observations(
        **arrays,
        reading=reading,
        seconds=seconds[order],
        minor_loss=np.sign(velocity) * minor.loss(heads["minor_k"].to_numpy()[row], velocity),
        redundancy=np.ones(len(row)),
    )

    # A differential at zero flow only checks the instrument, so it is judged on the test's range.
    on_range = (velocity == 0) * obs.loss_scatter * obs.max(np.abs(obs.loss))[obs.group]
    return replace(
        obs, gauge_variance=np.maximum(obs.gauge_variance + on_range**2, _LEAST_VARIANCE)
    )
