"""Checks of one sensor's readings, in order of time. Each returns a mask of those to leave out."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from calib.vocabulary.units import DAY

# What loggers and SCADA write for "no reading": rows of nines, and the ends of their integers.
_SENTINELS = np.array(
    [
        *(10.0**digits - part for digits in range(2, 10) for part in (1, 0.1, 0.01)),
        *(2.0**bits - part for bits in (15, 16, 31, 32) for part in (0, 1)),
        *(6999, 7999, 8888, 3276.7, 3276.8, 6553.5, 327.67, 327.68, 655.35),
    ]
)
_STUCK_READINGS, _STUCK_SECONDS = 6, 2 * 3600
_BY_CHANCE = 1e-6
_DRY, _LIVE = 1.0, 5.0  # m of water


def sentinels(typed: np.ndarray) -> np.ndarray:
    """Find codes such as -9999. One that lies among the sensor's other readings is a reading."""
    size = np.abs(typed)
    found = size >= 99
    found[found] = np.isin(np.round(size[found], 2), np.round(_SENTINELS, 2))
    others = typed[~found & ~np.isnan(typed)]
    if not (found.any() and len(others)):
        return found & (size >= 999)
    low, high = np.quantile(others, [0.001, 0.999])
    margin = 0.5 * (high - low) + 0.02 * size
    return found & ((typed < low - margin) | (typed > high + margin))


def dry(metres: np.ndarray) -> np.ndarray:
    """Find a pressure logger that reads the air: unplugged, shut off, or still in the van."""
    near_zero = np.abs(metres) < _DRY
    return near_zero & (np.quantile(metres, 0.99) > _LIVE or np.median(np.abs(metres)) < _DRY / 4)


def stuck(times: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Find one value repeated for longer than this sensor's resolution and habits explain."""
    starts = np.flatnonzero(np.diff(values, prepend=np.nan) != 0)
    lengths = np.diff(starts, append=len(values))
    lasted = times[starts + lengths - 1] - times[starts]
    # What happens on a third of the days is a habit: a quiet night, or a pump that rests.
    rare = max(4, len(np.unique(times // DAY)) // 3)
    usual = np.sort(lengths)[:-rare]
    habit = usual[-1] if len(usual) else 1
    repeats = max(1 - len(usual) / usual.sum(), 0.02) if len(usual) else 0.02
    is_stuck = (
        (lengths >= max(_STUCK_READINGS, 2 * habit))
        & (lasted >= _STUCK_SECONDS)
        & ((lengths - 1) * np.log(repeats) < np.log(_BY_CHANCE))
    )
    return np.repeat(is_stuck, lengths)


def stuck_level(times: np.ndarray, metres: np.ndarray) -> np.ndarray:
    """Find a flat level that begins or ends in a leap. A tank may rest, but it cannot leap."""
    flat = stuck(times, metres)
    steps, rates = np.abs(np.diff(metres)), np.abs(np.diff(metres) / np.diff(times))
    if not (flat.any() and steps.any()):
        return np.zeros(len(metres), dtype=bool)
    leaps = np.flatnonzero((steps > 0.3) & (rates > 4 * np.quantile(rates[steps > 0], 0.9)))
    run = np.concatenate([[0], np.cumsum(steps > 0)])
    return flat & np.isin(run, run[np.concatenate([leaps, leaps + 1])])


def spikes(times: np.ndarray, values: np.ndarray, least: float) -> np.ndarray:
    """Find one or two readings far from those around them. A step is none, nor a daily peak."""
    if len(values) < 12:
        return np.zeros(len(values), dtype=bool)
    around = np.median(sliding_window_view(np.pad(values, 2, mode="reflect"), 5), axis=1)
    off = values - around
    found = np.abs(off) > max(least, 6 * np.quantile(np.abs(off), 0.9))
    at = np.flatnonzero(found)
    echoes = np.zeros(len(at))
    for days in (-2, -1, 1, 2):
        other = np.minimum(np.searchsorted(times, times[at] + days * DAY - 60), len(times) - 1)
        same_time = np.abs(times[other] - times[at] - days * DAY) <= 60
        echoes += same_time & (off[other] / off[at] > 0.4)
    found[at[echoes >= 2]] = False
    return found


def flow_spikes(times: np.ndarray, flows: np.ndarray) -> np.ndarray:
    """Find spikes beyond what the link carries at other times: a pump may run for one reading."""
    if not flows.any():
        return np.zeros(len(flows), dtype=bool)
    low, high = np.quantile(flows[flows != 0], [0.05, 0.95])
    size = max(abs(low), abs(high))
    least = 0 if np.mean(flows == 0) > 0.05 else low
    beyond = (flows < min(low, least) - 0.25 * size) | (flows > max(high, least) + 0.25 * size)
    return beyond & spikes(times, flows, 0.5 * size)
