"""The pipe as it is: its bore, its cleanings, its lining, and checks of the result."""

import pytest

HEAD = "Pipe ID|Date|Length (ft)|Flow (gpm)|Head loss (ft)"


def readings(crew, c=100, name="A", date="2025-05-01", inches=8, more=()):
    return [[name, date, 1200, q, crew.feet(q, c, inches), *more] for q in (500, 800)]


@pytest.mark.parametrize(
    ("headers", "cells"),
    [
        ("Outside diameter (in)|DR", [8.625, 11]),
        ("OD (in)|Wall thickness (in)", [8.625, 0.784]),
        ("Size (in)|Inside diameter (in)", [8, 7.057]),
        ("DN (mm)|Material", [219.1, "PE100 SDR 11"]),
    ],
)
def test_polyethylene_is_calibrated_on_its_bore(crew, headers, cells):
    rows = readings(crew, 147, inches=7.057, more=cells)
    assert crew.c(f"{HEAD}|{headers}", *rows)["A"] == pytest.approx(147, abs=2)


@pytest.mark.parametrize("words", [("Pre-pigging", "Post-pigging"), ("avant", "après")])
def test_a_main_has_the_c_after_its_cleaning(crew, words):
    rows = [
        row
        for c, when in zip((60, 115), words, strict=True)
        for row in readings(crew, c, more=[8, when])
    ]
    result = crew.run(f"{HEAD}|Diameter (in)|Condition", *rows)
    assert result.tests["c"].tolist() == pytest.approx([60, 115], rel=0.02)
    assert result.pipes["c"].tolist() == pytest.approx([115], rel=0.04)


def test_a_low_c_that_a_cleaning_cured_is_no_suspect(crew):
    others = [row for n in range(12) for row in readings(crew, 88 + n % 5, f"P{n}")]
    rows = [*others, *readings(crew, 40), *readings(crew, 115, date="2025-08-01")]
    mains = [f"P{n}|CI|8|1950|" for n in range(12)]
    headers = "Pipe ID|Material|Diameter (in)|Year laid|Date cleaned"
    result = crew.run(HEAD, *rows, pipes=[headers, *mains, "A|CI|8|1950|2025-07-01"])
    assert "suspect" not in ";".join(result.tests["flags"])
    assert result.pipes.set_index("pipe_id")["c"]["A"] == pytest.approx(115, rel=0.04)


def test_an_abandoned_main_does_not_displace_the_one_in_service(crew):
    pipes = ["Pipe ID|Diameter (in)|Lifecycle status", "A|6|Retired", "A|8|In service", "B|6|ABD"]
    result = crew.run(HEAD, *readings(crew), pipes=pipes)
    assert result.tests["c"].tolist() == pytest.approx([100], abs=1)
    assert "B" not in result.next_tests["pipe_id"].tolist()


@pytest.mark.parametrize("word", ["Non", "Not recorded", "keine", "sin revestir", "N/A"])
def test_a_word_for_no_is_no_lining(crew, word):
    pipes = ["Pipe ID|Material|Diameter (in)|Lining", f"A|CI|8|{word}", "B|CI|8|Cement mortar"]
    cohorts = crew.run(HEAD, *readings(crew), pipes=pipes).pipes["cohort"]
    assert cohorts.tolist() == ["cast_iron", "cast_iron_lined"]


def test_hydraulic_grades_stand_for_pressures_and_elevations(crew):
    rows = [["A", 8, 1200, q, 812, 812 - crew.feet(q)] for q in (500, 800)]
    headers = "Pipe|Size (in)|Length (ft)|Flow (gpm)|HGL at gauge 1 (ft)|HGL at gauge 2 (ft)"
    assert crew.c(headers, *rows)["A"] == pytest.approx(100, abs=1)


def test_the_net_flow_is_the_mains(crew):
    rows = [["A", 8, 1200, q + 200, q, crew.feet(q)] for q in (500, 800)]
    headers = "Pipe|Size (in)|Length (ft)|Gross flow (gpm)|Net flow (gpm)|Loss (ft)"
    assert crew.c(headers, *rows)["A"] == pytest.approx(100, abs=1)


def test_the_sheets_own_c_is_checked(crew):
    result = crew.run(f"{HEAD}|Diameter (in)|Hazen-Williams C", *readings(crew, 60, more=[8, 120]))
    assert "120" in result.notes[0]
    assert result.tests["c"].tolist() == pytest.approx([60], abs=1)


def test_a_size_at_odds_with_the_inventory_is_warned_of(crew):
    rows = readings(crew, more=[8])
    result = crew.run(f"{HEAD}|Diameter (in)", *rows, pipes=["Pipe ID|Diameter (in)", "A|10"])
    assert "inventory" in result.notes[0]


def test_a_lone_test_far_from_the_handbook_is_warned_of(crew):
    rows = readings(crew, 50, more=[8, "PVC", 2022])
    result = crew.run(f"{HEAD}|Diameter (in)|Material|Install year", *rows)
    assert "suspect" in result.tests["flags"][0] or "handbook" in result.notes[0]
