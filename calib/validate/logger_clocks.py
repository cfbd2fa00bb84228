"""Every logger's stamps, on the one clock that demands follow: the wall clock of the town.

Times here are seconds since 1970 on some clock. A stamp is `written`, with its `offset` from UTC,
which is NaN where the file states none.
"""

import datetime as dt
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from calib.settings import Settings
from calib.vocabulary.phrases import some_of
from calib.vocabulary.units import DAY

HOUR = 3600
# The month and the first day of each week in which some country changes its clocks.
_FORWARD, _BACK = [(3, 8), (3, 25), (9, 24), (10, 1)], [(10, 25), (11, 1), (4, 1)]
_SET_ZONE = 'Set timezone in calib.toml, as in timezone = "Europe/London".'


class Stamps(NamedTuple):
    written: np.ndarray
    offset: np.ndarray

    @property
    def naive(self) -> np.ndarray:
        return self.written[np.isnan(self.offset) & ~np.isnan(self.written)]


class Change(NamedTuple):
    """The hour from `start` is skipped (`shift` is positive) or shown twice."""

    start: float
    shift: float
    logged: bool = False  # seen in stamps that state no offset


class WallClock:
    """The town's clock: by the settings' time zone, else as the records themselves show it."""

    def __init__(self, stamps: Mapping[str, Stamps], settings: Settings) -> None:
        self.warnings: list[str] = []
        self.zone = settings.timezone
        self.start = dt.datetime.fromisoformat(settings.model_start or "0001-01-01")
        self.instants, self.offsets = self._known_offsets(stamps)
        known = {change.start: change for change in self._known_changes()}
        for each in stamps.values():
            logged = _logged_changes(each.naive)
            known |= {c.start: c for c in logged if not self.zone or c.start in known}
        self.changes = sorted(known.values())
        if not self.zone:
            self._warn_of_doubts(stamps)

    def read(self, name: str, stamps: Stamps) -> np.ndarray:
        """Return what the wall clock showed at each stamp."""
        wall = stamps.written.copy()
        stated = ~np.isnan(stamps.offset) & ~np.isnan(wall)
        if stated.any() and len(self.instants):
            own = stamps.offset[stated].astype(float)
            instants = wall[stated] - own
            latest = np.maximum(np.searchsorted(self.instants, instants, side="right") - 1, 0)
            unseen = (instants < self.instants[0]) | (instants > self.instants[-1])
            wall[stated] = instants + np.where(unseen & (own != 0), own, self.offsets[latest])
        for change in self._missed(stamps.naive):
            later = stamps.written >= change.start + max(-change.shift, 0)
            wall[~stated & later] += change.shift
            self.warnings.append(
                f"The clock of {name} ran on unchanged when the others were put "
                f"{'forward' if change.shift > 0 else 'back'} on {shown(change.start)[:10]}. It "
                "was taken to be right before that, and its later readings were moved by the hour."
            )
        return wall

    def model_start(self) -> float:
        """Return the settings' model_start on this clock."""
        offset = self.start.utcoffset()
        written = (self.start.replace(tzinfo=None) - dt.datetime(1970, 1, 1)).total_seconds()
        seconds = np.nan if offset is None else offset.total_seconds()
        return float(self.read("", Stamps(np.array([written]), np.array([seconds])))[0])

    def _known_offsets(self, stamps: Mapping[str, Stamps]) -> tuple[np.ndarray, np.ndarray]:
        """Return instants in UTC, in order, and the town's offset from each one on."""
        if self.zone:
            days = np.concatenate([np.unique(each.written // DAY) for each in stamps.values()])
            days = np.append(days[~np.isnan(days)], self.start.toordinal() - 719_163)
            days = np.unique(days[days > -50_000, None] + np.arange(-2, 3))
            instants = (days[:, None] * DAY + np.arange(0, DAY, HOUR / 2)).ravel()
            utc = pd.to_datetime(instants.astype("int64"), unit="s", utc=True)
            local = utc.tz_convert(self.zone).tz_localize(None)
            return instants, (local - utc.tz_localize(None)).total_seconds().to_numpy()

        def merit(each: Stamps) -> tuple[int, int]:
            offsets = each.offset[~np.isnan(each.offset)]
            return (len(np.unique(offsets)), len(offsets)) if offsets.any() else (0, 0)

        best = max(stamps.values(), key=merit)
        if merit(best)[0]:
            instants = best.written - best.offset
            order = np.argsort(instants)[: np.count_nonzero(~np.isnan(instants))]
            return instants[order], best.offset[order].astype(float)
        if offset := self.start.utcoffset():
            return np.array([self.start.timestamp()]), np.array([offset.total_seconds()])
        return np.zeros(0), np.zeros(0)

    def _known_changes(self) -> list[Change]:
        changes = []
        for after in np.flatnonzero(np.diff(self.offsets)) + 1:
            if self.instants[after] - self.instants[after - 1] <= HOUR:
                old, new = self.offsets[after - 1 : after + 1]
                start = self.instants[after] + min(old, new)
                changes.append(Change(start - start % HOUR, new - old))
        return changes

    def _missed(self, naive: np.ndarray) -> list[Change]:
        """Return the changes of the clock that a logger with these stamps did not make."""
        missed: list[Change] = []
        for change in self.changes:
            inside = naive[(naive >= change.start) & (naive < change.start + abs(change.shift))]
            is_once = len(inside) > 0 and len(np.unique(inside)) == len(inside)
            # Many exports keep one of the two readings of a repeated hour, so that proves little.
            ran_on = len(inside) > 0 if change.shift > 0 else is_once and change.logged
            if ran_on or (missed and naive.max() > change.start):
                missed.append(change)
        return missed

    def _warn_of_doubts(self, stamps: Mapping[str, Stamps]) -> None:
        stated = {name: each for name, each in stamps.items() if not np.isnan(each.offset).all()}
        in_utc = [name for name, each in stated.items() if not np.nanmax(np.abs(each.offset))]
        if in_utc and not len(self.instants):
            self.warnings.append(
                f"The times of {some_of(in_utc)} are in UTC, and were taken as local times, which "
                f"the demands follow. {_SET_ZONE}"
            )
        elif stated and len(np.unique(self.offsets)) == 1:
            offsets = np.unique(np.concatenate([np.unique(e.offset) for e in stated.values()]))
            days = np.concatenate([np.unique(each.written // DAY) for each in stated.values()])
            is_mixed = len(set(offsets[~np.isnan(offsets)]) - {0}) > 1
            if is_mixed or (np.nanmax(days) - np.nanmin(days) > 120) or self.changes:
                self.warnings.append(
                    f"Local time was taken to be UTC{self.offsets[0] / HOUR:+g} throughout, which "
                    f"is an hour out if summer time began or ended. {_SET_ZONE}"
                )


def _logged_changes(naive: np.ndarray) -> list[Change]:
    """Find the changes of the clock in stamps that state no offset. They fall on Sunday nights."""
    times, counts = np.unique(naive, return_counts=True)
    if len(times) < 4:
        return []
    steps = np.diff(times)
    step = np.median(steps)
    before_gap = times[:-1][np.isclose(steps, HOUR + step, atol=1)] if step <= HOUR else times[:0]
    skipped = (before_gap + step) // HOUR * HOUR
    skipped = skipped[skipped > before_gap]
    hours = np.unique(times[counts > 1] // HOUR * HOUR)
    repeated = hours[~np.isin(hours - HOUR, hours) & ~np.isin(hours + HOUR, hours)]
    return [
        Change(start, shift, logged=True)
        for starts, shift in ((skipped, HOUR), (repeated, -HOUR))
        for start in starts[_may_change(starts, shift)].tolist()
    ]


def _may_change(starts: np.ndarray, shift: int) -> np.ndarray:
    """Tell the hours at which Europe, North America, Australia and New Zealand change."""
    when = pd.to_datetime(starts.astype("int64"), unit="s")
    month, day = when.month.to_numpy(), when.day.to_numpy()
    weeks = _FORWARD if shift > 0 else _BACK
    in_week = np.any([(month == m) & (day >= d) & (day < d + 7) for m, d in weeks], axis=0)
    return in_week & (when.day_of_week == 6) & (when.hour >= 1) & (when.hour <= 3)


def shown(wall: float) -> str:
    return f"{pd.Timestamp(round(wall), unit='s'):%Y-%m-%d %H:%M}"
