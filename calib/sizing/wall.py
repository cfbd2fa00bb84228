"""A pipe's wall: one friction law with its coefficient, typed or read from a cohort's curve."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

from calib.errors import SettingsError
from calib.hydraulics import Floats, darcy, equivalents, hazen_williams, manning, water
from calib.sizing.limits import check

if TYPE_CHECKING:
    from calib.cohorts.curve import Curve


@dataclass(frozen=True)
class Law:
    symbol: Literal["c", "e", "n"]
    value: float  # e in m

    def at(self, bore: float) -> "Law":
        return self

    def gradient(self, velocity: Floats, diameter: Floats, viscosity: Floats) -> Floats:
        if self.symbol == "c":
            return hazen_williams.gradient(velocity, diameter, self.value)
        if self.symbol == "n":
            return manning.gradient(velocity, diameter, self.value)
        return darcy.gradient(velocity, diameter, self.value, viscosity)


@dataclass(frozen=True)
class CohortWall:
    curve: "Curve"
    age: float
    conservative: bool = False

    def at(self, bore: float) -> Law:
        """Return the law in which the curve was fitted, which is the one to trust off its velocity.

        A curve of e holds at any velocity. A curve of C takes the tests' C as measured, at
        whatever velocity, so turning it into e would add a correction that the data never had.
        """
        prediction = self.curve.predict(bore, self.age)
        c = float(prediction.c_design if self.conservative else prediction.c)
        if not c > 0:
            raise SettingsError(
                "This cohort has no tests and no handbook value. Give --c, or another cohort."
            )
        if self.curve.model == "roughness_growth":
            viscosity = water.viscosity(water.DEFAULT_TEMPERATURE)
            same_loss = equivalents.of_c(c, self.curve.velocity, bore, viscosity)
            if not same_loss.smoother_than_smooth:
                return Law("e", float(same_loss.e))
        return Law("c", c)

    def warnings(self, bore: float, velocity: float) -> list[str]:
        found = []
        if self.curve.basis == "reference":
            found.append("This cohort has no usable tests: its C is a handbook value.")
        elif self.curve.predict(bore, self.age).extrapolated:
            found.append("The cohort's curve is extrapolated beyond the ages or sizes tested.")
        if (
            self.curve.model != "roughness_growth"
            and not 0.5 <= velocity / self.curve.velocity <= 2
        ):
            found.append(
                "The velocity is over twice or under half the run's design velocity. The cohort's "
                "C is used as it stands, but a real C moves by up to 6% for each doubling."
            )
        return found


Wall = Law | CohortWall


def choose_wall(
    c: float | None = None,
    e_mm: float | None = None,
    n: float | None = None,
    cohort: "Curve | None" = None,
    age_yr: float | None = None,
    conservative: bool = False,
) -> Wall | None:
    """Return the one wall that the arguments describe, or None if they describe none."""
    check(c=c, e_mm=e_mm, n=n, age_yr=age_yr)
    choices = {"C": c, "e": e_mm, "n": n, "a cohort": cohort}
    given = [name for name, value in choices.items() if value is not None]
    if len(given) > 1:
        raise SettingsError(f"Give one coefficient, not {' and '.join(given)}.")
    if cohort is not None:
        if age_yr is None:
            raise SettingsError("A cohort needs the pipe's age in years, such as --age 40.")
        return CohortWall(cohort, age_yr, conservative)
    if age_yr is not None or conservative:
        raise SettingsError("An age or a conservative value needs a cohort, given by --cohort.")
    if c is not None:
        return Law("c", c)
    if e_mm is not None:
        return Law("e", e_mm / 1000)
    return None if n is None else Law("n", n)
