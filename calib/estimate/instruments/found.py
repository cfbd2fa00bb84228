"""What was learnt of the instruments: put into the readings, and into words."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from calib.estimate.instruments.rounding import Step
from calib.estimate.instruments.sample import Kind, kinds
from calib.vocabulary.phrases import printable
from calib.vocabulary.units import METRE_OF_WATER, PSI, UnitSystem, from_si

_NO_SOUND_GAUGE = 3 * PSI / METRE_OF_WATER
_MUCH_DOUBT = 1.3
_MOST_NAMED = 8


@dataclass(frozen=True)
class Instrument:
    """Errors are of one reading of one instrument, in metres of water."""

    kind: Kind
    tests: int  # in the sample
    step: Step
    assumed: float
    likeliest: float
    used: float  # allows for the doubt about `likeliest`
    factor: float = 1.0  # on the errors that are a share of the loss
    mixed: bool = False

    @property
    def changed(self) -> bool:
        return self.used != self.assumed or self.factor != 1

    @property
    def is_alarming(self) -> bool:
        contradicted = self.kind == Kind.STATED_GAUGES and self.used > self.assumed
        return contradicted or (self.changed and self.likeliest > _NO_SOUND_GAUGE)


@dataclass(frozen=True)
class Instruments:
    each: dict[tuple[str, Kind], Instrument] = field(default_factory=dict)  # by gauge_id and kind
    named: bool = True  # False where the ids were too many to tell apart

    @property
    def gauge_error(self) -> float | None:
        """The error, in metres of water, of the pair of gauges that was used most."""
        gauges = [each for each in self.each.values() if each.kind != Kind.DIFFERENTIAL]
        return max(gauges, key=lambda each: each.tests).used if gauges else None

    def applied(self, tests: pd.DataFrame, readings: pd.DataFrame) -> pd.DataFrame:
        """Return the readings with the errors that were learnt."""
        changed = {key: each for key, each in self.each.items() if each.changed}
        if not changed:
            return readings
        kind, test = kinds(tests, readings), readings["test"].to_numpy()
        name, names = pd.factorize(tests["gauge_id"] if self.named else np.full(len(tests), ""))
        error, factor = np.full(len(tests), np.nan), np.ones(len(tests))
        for (gauge_id, its_kind), each in changed.items():
            own = (kind == its_kind) & np.asarray(names == gauge_id)[name]
            error[own] = np.nan if each.used == each.assumed else each.used
            factor[own] = each.factor
        differential = kind == Kind.DIFFERENTIAL
        pascals = np.where(differential, np.nan, error * METRE_OF_WATER)[test]
        # Only the default gives way to a smaller error. A stated one may allow for more than shows.
        least = readings["pressure_sd_pa"].mask((kind == Kind.GAUGES)[test] & (pascals > 0), 0)
        return readings.assign(
            pressure_sd_pa=np.fmax(least, pascals),
            head_loss_sd_m=np.fmax(
                readings["head_loss_sd_m"], np.where(differential, error, np.nan)[test]
            ),
            flow_scatter_pct=readings["flow_scatter_pct"] * factor[test],
            head_loss_scatter_pct=readings["head_loss_scatter_pct"] * factor[test],
        )

    def notes(self, units: UnitSystem) -> list[str]:
        """Return what was found, but for what `warnings` says."""
        notes = self._sentences(units, alarming=False)
        if not self.named:
            notes.append("gauge_id names too many gauges to judge each, so all were judged as one.")
        return notes

    def warnings(self, units: UnitSystem) -> list[str]:
        return self._sentences(units, alarming=True)

    def _sentences(self, units: UnitSystem, alarming: bool) -> list[str]:
        sentences = [
            _sentence(self._subject(name, kind), each, units)
            for (name, kind), each in self.each.items()
            if each.is_alarming == alarming
            and (each.changed or (kind == Kind.GAUGES and each.tests > 1))
        ]
        if len(sentences) > _MOST_NAMED:
            sentences[_MOST_NAMED:] = [f"{len(sentences) - _MOST_NAMED} more gauges were judged."]
        return sentences

    def _subject(self, name: str, kind: Kind) -> str:
        what = "loss readings" if kind == Kind.DIFFERENTIAL else "gauges"
        if name:
            return f"The {what} with gauge_id {printable(name)}"
        if any(other for other, _ in self.each):
            return f"The {what} with no gauge_id"
        if kind == Kind.GAUGES and ("", Kind.STATED_GAUGES) in self.each:
            return "The gauges with no pressure_sd"
        return f"Your {what}"


def as_pressure(metres: float, units: UnitSystem) -> str:
    """Return a head as a gauge shows it.

    >>> as_pressure(1.05, "us"), as_pressure(1.05, "si")
    ('1.5 psi', '10 kPa')
    """
    return _two_figures(metres, "psi" if units == "us" else "kPa")


def _two_figures(metres: float, unit: str) -> str:
    value = from_si(metres * METRE_OF_WATER, "pressure", unit.lower())
    return f"{float(f'{value:.2g}'):g} {unit}"


def _sentence(subject: str, found: Instrument, units: UnitSystem) -> str:
    def shown(metres: float) -> str:
        if found.kind == Kind.DIFFERENTIAL:
            return _two_figures(metres, "ft" if units == "us" else "m")
        return as_pressure(metres, units)

    assumed = f"the error of {shown(found.assumed)} "
    assumed += "stated" if found.kind == Kind.STATED_GAUGES else "that calib assumes"
    if found.used == found.assumed:
        text = f"{subject} show nothing against {assumed}."
    elif found.mixed:
        text = (
            f"{subject} seem to be of two kinds. The coarser scatter by about "
            f"{shown(found.likeliest)}, and every test is allowed {shown(found.used)}. Name each "
            "pair under gauge_id, so that the finer ones count for more."
        )
    elif found.used > _MUCH_DOUBT * found.likeliest or found.likeliest == found.assumed:
        text = (
            f"{subject} may scatter by about {shown(found.likeliest)}, but these tests cannot "
            f"show it closely, so the intervals allow for {shown(found.used)}, not {assumed}. "
            "Three or more flows in each test would settle it."
        )
    else:
        text = (
            f"{subject} scatter by about {shown(found.likeliest)}, and the intervals follow that, "
            f"not {assumed}."
        )
    if found.used > found.assumed and found.step.error > found.likeliest / 2:
        text += f" They were read to the nearest {found.step.text}."
    if found.factor > 1:
        what = "The part of the error that grows with the loss"
        text += f" {what}, such as the flow's scatter, is {found.factor:g} times what was assumed."
    if found.changed and found.likeliest > _NO_SOUND_GAUGE:
        text += " No sound gauge is that poor: check the units, and that the flow had settled."
    return text
