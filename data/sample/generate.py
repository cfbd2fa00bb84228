"""Simulate the sample utility: `python data/sample/generate.py [FOLDER]`.

Nothing here uses calib. Colebrook-White comes from `fluids` and water from `iapws`, so the planted
truth is independent of the code that has to recover it. Units are US, as in the files.
"""

import csv
import math
import random
import sys
from dataclasses import dataclass
from datetime import date, timedelta
from functools import cache
from pathlib import Path

from fluids.friction import Clamond
from iapws import IAPWS97

SEED = 1909
AS_OF = date(2025, 10, 16)
FOOT = 0.3048
GRAVITY = 9.80665 / FOOT
GPM_PER_CFS = 60 * 1728 / 231
DESIGN_VELOCITY = 1 / FOOT
VALVE_K = 50

# calib's default instruments, as standard deviations.
GAUGE_PSI, OFFSET_FT = 0.5, 0.5 / FOOT
METER_BIAS, PITOT_BIAS, FLOW_SCATTER = 0.03, 0.05, 0.01
DIFFERENTIAL_SCATTER, DIFFERENTIAL_FT = 0.02, 0.001 / FOOT

# cohort: (material as typed, years laid, sizes in inches, mains, tested, tested again)
COHORTS = {
    "cast_iron": ("Cast Iron", (1912, 1972), (6, 6, 8, 8, 10, 12), 110, 32, 7),
    "cast_iron_lined": ("Cast Iron", (1915, 1955), (6, 8, 8, 10, 12), 30, 10, 1),
    "ductile_iron": ("Ductile Iron", (1968, 2017), (6, 8, 8, 12), 80, 18, 3),
    "pvc": ("PVC", (1984, 2017), (6, 8, 8, 10), 60, 12, 1),
    "concrete": ("Concrete", (1958, 2005), (24, 30, 36, 48, 60, 72, 84), 24, 18, 3),
    "asbestos_cement": ("Asbestos Cement", (1952, 1970), (6, 8), 8, 0, 0),
}
STREETS = ("Oak", "Elm", "Mill", "Church", "Depot", "River", "Ridge", "Canal", "Union", "Quarry")
TEST_COLUMNS = [
    *("date", "test_id", "pipe_id", "length_ft", "temperature_f"),
    *("pitot_psi", "pitot_2_psi", "outlet_diameter_in", "outlet_coefficient", "flow_gpm"),
    *("pressure_up_psi", "pressure_down_psi", "elevation_up_ft", "elevation_down_ft"),
    *("head_loss_ft", "fittings"),
]

Row = dict[str, object]


@dataclass(frozen=True)
class Main:
    cohort: str
    diameter: int
    length: int
    laid: int
    lined: int | None
    quirk: float  # how far this main lies from its cohort's curve, in standard deviations

    def age(self, day: date) -> float:
        return (day - date(self.lined or self.laid, 7, 1)).days / 365.25

    def velocity(self, gpm: float) -> float:
        return gpm / GPM_PER_CFS / (math.pi / 4 * (self.diameter / 12) ** 2)

    def c(self, gpm: float, day: date, fahrenheit: float) -> float:
        """Return the true C at this flow: the planted laws are here."""
        age, bore = self.age(day), self.diameter / 12
        if self.cohort == "cast_iron":
            e_mm = (0.25 + 0.06 * age) * math.exp(0.2 * self.quirk)
            velocity = self.velocity(gpm)
            f = Clamond(velocity * bore / water(fahrenheit)[1], e_mm / 304.8 / bore)
            slope = f * velocity**2 / (2 * GRAVITY * bore)
            return (hazen_williams(gpm, self.diameter, 1) / slope) ** (1 / 1.852)
        curve, spread = {
            "cast_iron_lined": (128 - 0.3 * age, 4),
            "ductile_iron": (141 - 0.4 * age, 3.5),
            "pvc": (146, 2.5),
            "concrete": (139.3 + 2.02 * bore, 2),
            "asbestos_cement": (132, 4),
        }[self.cohort]
        return curve + spread * self.quirk


@cache
def water(fahrenheit: float) -> tuple[float, float]:
    """Return the psi per foot of head, and the kinematic viscosity in ft²/s."""
    state = IAPWS97(T=(fahrenheit + 459.67) / 1.8, P=0.101325)
    return state.rho * 9.80665 * FOOT / 6894.757, state.nu / FOOT**2


def hazen_williams(gpm: float, inches: float, c: float) -> float:
    return 10.4621 * (gpm / c) ** 1.852 / inches**4.871


def lay_mains(rng: random.Random) -> dict[str, Main]:
    mains = []
    for cohort, (_, years, sizes, count, _, _) in COHORTS.items():
        for _ in range(count):
            length = rng.randint(5000, 14000) if cohort == "concrete" else rng.randint(1000, 2800)
            lined = rng.randint(1982, 2016) if cohort == "cast_iron_lined" else None
            laid = rng.randint(*years)
            mains.append(Main(cohort, rng.choice(sizes), length, laid, lined, rng.gauss()))
    mains.sort(key=lambda main: main.laid)
    return {f"WM-{number:04}": main for number, main in enumerate(mains, start=101)}


def schedule(mains: dict[str, Main], rng: random.Random) -> list[tuple[date, str]]:
    """Return the day and main of every test. Crews work weekdays from April to October."""

    def day_in(year: int) -> date:
        day = date(year, 4, 7) + timedelta(days=rng.randrange(185))
        return day - timedelta(days=max(day.weekday() - 4, 0))

    visits = []
    for cohort, (*_, tested, again) in COHORTS.items():
        chosen = rng.sample([name for name in mains if mains[name].cohort == cohort], tested)
        for name in chosen[:again]:
            visits += [(day_in(rng.randint(2019, 2021)), name), (day_in(2025), name)]
        visits += [(day_in(rng.randint(2019, 2025)), name) for name in chosen[again:]]
    visits.sort()
    return [*visits[:-1], (AS_OF, visits[-1][1])]


def pitot_reading(target_gpm: float) -> tuple[Row, float]:
    """Return the cells of a pitot reading near `target_gpm`, and the flow that they indicate."""
    inches, coefficient = (1.75, 0.97) if 0 < target_gpm < 550 else (2.5, 0.9)
    outlets = 2 if target_gpm > 1150 else 1
    gpm_per_root_psi = outlets * 29.84 * coefficient * inches**2
    psi = round((target_gpm / gpm_per_root_psi) ** 2)
    cells: Row = {"pitot_psi": psi, "outlet_diameter_in": inches, "outlet_coefficient": coefficient}
    if outlets == 2:
        cells["pitot_2_psi"] = psi
    return cells, gpm_per_root_psi * math.sqrt(psi)


def run_test(main: Main, day: date, valve_k: float, rng: random.Random) -> tuple[list[Row], float]:
    """Return a test's readings, and the wall's true C at its highest flow."""
    trunk = main.cohort == "concrete"
    pitot = not trunk and rng.random() < 0.55
    shares = (0, *rng.choice([(1,), (0.7, 1)])) if pitot else (0, 0.5, 0.7, 0.85, 1)
    length = round(main.length * rng.uniform(0.8, 0.98) / 5) * 5
    fahrenheit = round(62 - abs(day.month - 8) * 3.5 + rng.uniform(-2, 2))
    valves = 0 if trunk else rng.randint(0, 2)
    top_velocity = rng.uniform(3.5, 5) if trunk else rng.uniform(5, 7)
    if main.cohort == "cast_iron":
        top_velocity *= 0.75
    bias = rng.gauss(0, PITOT_BIAS if pitot else METER_BIAS)
    static, elevation, fall = rng.uniform(68, 92), rng.uniform(480, 620), rng.uniform(-18, 18)
    survey_error = rng.gauss(0, OFFSET_FT)
    psi_per_ft = water(fahrenheit)[0]

    rows = []
    for share in shares[1:] if trunk else shares:
        indicated: float = round(share * top_velocity / main.velocity(1) / 5) * 5
        row: Row = {"flow_gpm": indicated}
        if pitot:
            row, indicated = pitot_reading(indicated)
        gpm = indicated / (1 + bias + rng.gauss(0, FLOW_SCATTER))
        loss = (0.2 * valves + valve_k) * main.velocity(gpm) ** 2 / (2 * GRAVITY)
        if gpm:
            c = main.c(gpm, day, fahrenheit)
            loss += length * hazen_williams(gpm, main.diameter, c)
        if trunk:
            noise = math.hypot(DIFFERENTIAL_SCATTER * loss, DIFFERENTIAL_FT)
            row["head_loss_ft"] = round(rng.gauss(loss, noise), 2)
        else:
            up = static - 9 * share**2
            row["pressure_up_psi"] = round(rng.gauss(up, GAUGE_PSI), 1)
            down = up + (fall - loss) * psi_per_ft
            row["pressure_down_psi"] = round(rng.gauss(down, GAUGE_PSI), 1)
        if not trunk and not pitot:
            row["elevation_up_ft"] = round(elevation, 1)
            row["elevation_down_ft"] = round(elevation - fall + survey_error, 1)
        fittings = f"gate_valve:{valves}" if valves else ""
        rows.append(row | {"length_ft": length, "temperature_f": fahrenheit, "fittings": fittings})
    return rows, c


def plant_mistakes(tests: list[tuple[list[Row], Row]], rng: random.Random) -> None:
    """Spoil one row in each of a few five-reading tests, and note it in the truth."""
    metered = [test for test in tests if len(test[0]) == 5 and not test[1]["planted"]]
    mistakes = [
        ("gauge misread by 10 psi", 2, "pressure_down_psi", lambda psi: round(psi - 10, 1)),
        ("gauge misread by 10 psi", 1, "pressure_up_psi", lambda psi: round(psi + 10, 1)),
        ("gauge misread by 10 psi", 0, "pressure_up_psi", lambda psi: round(psi - 10, 1)),
        ("rejected: words for a flow", 3, "flow_gpm", lambda _: "meter stuck"),
        ("rejected: a pressure not written down", 2, "pressure_down_psi", lambda _: ""),
        ("rejected: a mistyped pipe id", 1, "pipe_id", lambda name: name.replace("-0", "-O")),
        ("rejected: dated before the pipe was laid", 3, "date", lambda day: "19" + day[2:]),
    ]
    young = [test for test in metered if test[1]["cohort"] in ("pvc", "ductile_iron")]
    victims = rng.sample([test for test in metered if test is not young[0]], len(mistakes) - 1)
    for (rows, truth), mistake in zip([*victims, young[0]], mistakes, strict=True):
        truth["planted"], position, column, spoil = mistake
        rows[position][column] = spoil(rows[position][column])


def field_tests(mains: dict[str, Main], rng: random.Random) -> tuple[list[Row], list[Row]]:
    visits = schedule(mains, rng)
    names = [name for _, name in visits]
    throttled = next(
        visit
        for visit in reversed(visits)
        if mains[visit[1]].cohort == "ductile_iron" and names.count(visit[1]) == 2
    )
    tests = []
    for position, (day, name) in enumerate(visits):
        number = 1 + sum(earlier.year == day.year for earlier, _ in visits[:position])
        label: Row = {"date": str(day), "test_id": f"T{day:%y}-{number:02}", "pipe_id": name}
        valve_k = VALVE_K if (day, name) == throttled else 0
        rows, c = run_test(mains[name], day, valve_k, rng)
        planted = f"valve left part shut: K = {VALVE_K}" if valve_k else ""
        truth = label | {"cohort": mains[name].cohort, "c": round(c, 2), "planted": planted}
        tests.append(([label | row for row in rows], truth))
    plant_mistakes(tests, rng)
    return [row for rows, _ in tests for row in rows], [truth for _, truth in tests]


def inventory(mains: dict[str, Main], rng: random.Random) -> list[Row]:
    rows: list[Row] = [
        {
            "pipe_id": name,
            "street": f"{rng.choice(STREETS)} {rng.choice(('St', 'Ave', 'Rd'))}",
            "zone": rng.choice(("High", "Low")),
            "material": COHORTS[main.cohort][0],
            "diameter_in": main.diameter,
            "length_ft": main.length,
            "install_year": main.laid,
            "lined_year": main.lined or "",
        }
        for name, main in mains.items()
    ]
    size_never_entered = rows[-1] | {"pipe_id": "WM-0900", "diameter_in": 0, "length_ft": 140}
    return [*rows, size_never_entered]


def pipe_truth(name: str, main: Main) -> Row:
    c = main.c(DESIGN_VELOCITY / main.velocity(1), AS_OF, 59)
    return {"pipe_id": name, "cohort": main.cohort, "c": round(c, 2)}


def write(path: Path, rows: list[Row], columns: list[str] | None = None) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.DictWriter(file, columns or list(rows[0]), lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)


def generate(folder: Path) -> None:
    rng = random.Random(SEED)
    mains = lay_mains(rng)
    readings, truth = field_tests(mains, rng)
    write(folder / "tests.csv", readings, TEST_COLUMNS)
    write(folder / "pipes.csv", inventory(mains, rng))
    write(folder / "truth-tests.csv", truth)
    write(folder / "truth-pipes.csv", [pipe_truth(name, main) for name, main in mains.items()])


if __name__ == "__main__":
    generate(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent)
