"""Each layout is read with the planted C, as a text file and as a workbook."""

import pytest

from calib.errors import DataError

FLOWS = (600, 900, 1150)
HEAD = "Main|Size (in)|Length (ft)"


def form_above(crew):
    yield from ("C-factor test", "Main:|Elm St||Date:|2025-06-16")
    yield from ("Size:|8|in|Distance between gauges (ft):|1200", "", "Run|Flow, gpm|Loss, ft")
    yield from ([n, q, crew.feet(q)] for n, q in enumerate(FLOWS, 1))


def form_below(crew):
    yield "Discharge (gpm)|Friction loss (ft)"
    yield from ([q, crew.feet(q)] for q in FLOWS)
    yield from ("", "Pipe No.|Elm St", "Diameter (in)|8", "Length (ft)|1200")


def facts_in_one_line(crew):
    yield from ("Pipe: Elm St; Diameter: 8 in; Length: 1,200 ft", "Q (gpm)|hf (ft)")
    yield from ([q, crew.feet(q)] for q in FLOWS)


def labels_over_values(crew):
    yield from (HEAD, "Elm St|8|1200", "", "Flow (gpm)|Head loss (ft)")
    yield from ([q, crew.feet(q)] for q in FLOWS)


def facts_beside(crew):
    facts = [["Diameter (in)", 8], ["Length (ft)", 1200], ["Material", "CI"]]
    yield "Flow (gpm)|Head loss (ft)||Pipe ID:|Elm St"
    yield from ([q, crew.feet(q), "", *fact] for q, fact in zip(FLOWS, facts, strict=True))


def form_with_no_table(crew):
    yield from ("Pipe ID|Elm St", "Diameter (in)|8", "Length (ft)|1200", "Flow (gpm)|900")
    yield from ("Static upstream (psi)|70", "Static downstream (psi)|72")
    yield from ("Residual upstream (psi)|65", ["Residual downstream (psi)", 67 - crew.psi(900)])


def transposed(crew):
    yield from ("Pipe ID|Elm St", "Diameter (in)|8", "Length (ft)|1200", "|Run 1|Run 2|Run 3")
    yield from (["Flow (gpm)", *FLOWS], ["Head loss (ft)", *map(crew.feet, FLOWS)])


def captions_over_gauges(crew):
    yield "||||Upstream hydrant||Downstream hydrant|"
    yield f"{HEAD}|Flow (gpm)|Static (psi)|Flowing (psi)|Static (psi)|Flowing (psi)"
    yield ["Elm St", 8, 1200, 900, 70, 65, 72, 67 - crew.psi(900)]


def three_header_rows(crew):
    yield from ("||||Pressure|", "Main|Size|Length|Flow|Upstream|Downstream", "|in|ft|gpm|psi|psi")
    yield from (["Elm St", 8, 1200, q, 70, 72 - crew.psi(q)] for q in (0, *FLOWS))


def numbered_pairs(crew):
    yield f"{HEAD}|Flow 1 (gpm)|Loss 1 (ft)|Flow 2 (gpm)|Loss 2 (ft)|Flow 3 (gpm)|Loss 3 (ft)"
    yield ["Elm St", 8, 1200, 600, crew.feet(600), 900, crew.feet(900), "", ""]


def repeated_pairs(crew):
    yield f"{HEAD}|Flow (gpm)|Head loss (ft)|Flow (gpm)|Head loss (ft)"
    yield ["Elm St", 8, 1200, 600, crew.feet(600), 900, crew.feet(900)]


def runs_under_captions(crew):
    yield "|||Static|||Trial 1|||Trial 2||"
    yield f"{HEAD}|" + "|".join(["Flow (gpm)|P1 (psi)|P2 (psi)"] * 3)
    yield ["Elm St", 8, 1200, *(cell for q in (0, 600, 900) for cell in (q, 70, 72 - crew.psi(q)))]


def runs_of_pitots(crew):
    yield f"{HEAD}|Outlet (in)|Cd|Pitot 1 (psi)|Loss 1 (ft)|Pitot 2 (psi)|Loss 2 (ft)"
    yield ["Elm St", 8, 1200, 2.5, 0.9, 16, crew.feet(crew.gpm(16)), 30, crew.feet(crew.gpm(30))]


def runs_and_their_mean(crew):
    yield (
        f"{HEAD}|Test 1 flow (gpm)|Test 1 loss (ft)|Test 2 flow (gpm)|Test 2 loss (ft)|"
        "Average flow (gpm)|Average loss (ft)"
    )
    losses = crew.feet(600), crew.feet(900)
    yield ["Elm St", 8, 1200, 600, losses[0], 900, losses[1], 750, sum(losses) / 2]


def ditto_marks(crew):
    yield from (f"{HEAD}|Flow (gpm)|Loss (ft)", ["Elm St", 8, 1200, 600, crew.feet(600)])
    yield from (['"', '"', '"', q, crew.feet(q)] for q in FLOWS[1:])


def second_row_of_units(crew):
    yield from ("Main|Size|Length|Flow|Head loss", "|in|ft|gpm|ft")
    yield from (["Oak St", 8, 1200, 600, crew.feet(600, 80)], "|mm|m|L/s|m")
    yield from (["Elm St", 203.2, 365.8, q * 0.06309, crew.feet(q) * 0.3048] for q in FLOWS)


def stacked_forms(crew):
    for name, size, c in (("Oak St", 6, 80), ("Elm St", 8, 100)):
        yield from (f"Pipe:|{name}", f"Diameter:|{size} in", "Length:|1200 ft")
        yield "Flow (gpm)|Head loss (ft)"
        yield from ([q, crew.feet(q, c, size)] for q in (400, 600))
        yield from (["Average", 500, 30], "")


def header_on_each_page(crew):
    for page, q in enumerate(FLOWS, 1):
        yield from (f"Page {page} of 3", f"{HEAD}|Flow (gpm)|Loss (ft)")
        yield ["Elm St", 8, 1200, q, crew.feet(q)]


def results_below(crew):
    yield f"{HEAD}|Flow (gpm)|Loss (ft)"
    yield from (["Elm St", 8, 1200, q, crew.feet(q)] for q in FLOWS)
    yield from ("", "Summary", "Main|C factor", "Elm St|140", "Oak St|140")


def pitots_by_side(crew):
    yield f"{HEAD}|Nozzle (in)|Coeff|Left pitot (psi)|Right pitot (psi)|Loss (ft)"
    for left, right in ((6, 5), (12, 11)):
        flow = crew.gpm(left) + crew.gpm(right)
        yield ["Elm St", 8, 1200, 2.5, 0.9, left, right, crew.feet(flow)]


def steamer_first(crew):
    yield (
        f"{HEAD}|Steamer pitot (psi)|Steamer dia (in)|Steamer coeff|Hose pitot (psi)|"
        "Hose dia (in)|Hose coeff|Loss (ft)"
    )
    flow = crew.gpm(5, 4.5, 0.75) + crew.gpm(7)
    yield ["Elm St", 8, 1200, 5, 4.5, 0.75, 7, 2.5, 0.9, crew.feet(flow)]


def ports_flowing(crew):
    yield f"{HEAD}|# ports flowed|Port size (in)|Port coefficient|Pitot (psi)|Loss (ft)"
    yield from (["Elm St", 8, 1200, n, 2.5, 0.9, 9, crew.feet(n * crew.gpm(9))] for n in (1, 2))


def two_hydrants_metered(crew):
    yield f"{HEAD}|Hydrant A flow (gpm)|Hydrant B flow (gpm)|Loss (ft)"
    yield from (["Elm St", 8, 1200, q, q + 20, crew.feet(2 * q + 20)] for q in (300, 500))


def own_workings(crew):
    yield (
        f"{HEAD}|Outlet (in)|Cd|Pitot (psi)|Calc. flow (gpm)|Velocity (fps)|P1 (psi)|P2 (psi)|"
        "Difference (psi)|Friction head (ft)|C"
    )
    for pitot in (0, 16, 30):
        q = crew.gpm(pitot)
        loss = crew.psi(q)
        worked = [round(loss - 2, 1), round(loss * 2.31, 1), 100 if q else ""]
        yield [
            "Elm St",
            8,
            1200,
            2.5,
            0.9,
            pitot,
            round(q),
            round(q / 156.7, 2),
            70,
            72 - loss,
            *worked,
        ]


def french_form(crew):
    yield from ("Conduite :|Elm St", "Diamètre :|203.2 mm", "Longueur :|365.8 m", "")
    yield "Essai|Débit (m3/h)|Perte de charge (mCE)"
    yield from (["", q * 0.22712, crew.feet(q) * 0.3048] for q in FLOWS)
    yield ["Moyenne", 200, 90]


def german_outlets(crew):
    flow = "Anzahl Auslässe|Durchfluss je Auslass (l/s)"
    yield f"Strang|Nennweite (mm)|Länge (m)|{flow}|Druckverlust (bar)"
    yield from (["Elm St", 203.2, 365.8, 2, q * 0.031545, crew.psi(q) * 0.06895] for q in FLOWS)


def spanish_runs(crew):
    yield "|||Ensayo 1||Ensayo 2|"
    yield "Tubería|Diámetro (mm)|Longitud (m)|" + "|".join(
        ["Caudal (l/s)|Pérdida de carga (m)"] * 2
    )
    runs = [cell for q in FLOWS[:2] for cell in (q * 0.06309, crew.feet(q) * 0.3048)]
    yield ["Elm St", 203.2, 365.8, *runs]


def loss_in_psi_in_cells(crew):
    yield "Main|Size|Length|Flow|Head loss"
    yield from (["Elm St", '8"', "1,200'", f"{q} GPM", f"{crew.psi(q)} psi"] for q in FLOWS)


LAYOUTS = [
    *(form_above, form_below, facts_in_one_line, labels_over_values, facts_beside),
    *(form_with_no_table, transposed, captions_over_gauges, three_header_rows, numbered_pairs),
    *(repeated_pairs, runs_under_captions, runs_of_pitots, runs_and_their_mean, ditto_marks),
    *(second_row_of_units, stacked_forms, header_on_each_page, results_below, pitots_by_side),
    *(steamer_first, ports_flowing, two_hydrants_metered, own_workings, french_form),
    *(german_outlets, spanish_runs, loss_in_psi_in_cells),
]


@pytest.mark.parametrize("saved_as", ["csv", "xlsx"])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_planted_c_is_found(crew, layout, saved_as):
    result = crew.run(getattr(crew, saved_as)(*layout(crew)))
    tests = result.tests.set_index("pipe_id")
    assert tests.loc[["Elm St"], "c"].tolist() == pytest.approx([100], abs=2)
    assert tests["c"].drop("Elm St").tolist() in ([], [pytest.approx(80, abs=2)])
    assert "unused_column" not in tests.loc["Elm St", "flags"], result.notes
    assert set(result.rejected["rule"]) <= {"summary_row", "text_row", "other_table"}


def test_rows_keep_the_numbers_that_the_spreadsheet_shows(crew):
    assert crew.run(*stacked_forms(crew)).readings["row"].tolist() == [5, 6, 13, 14]
    assert crew.run(*numbered_pairs(crew)).readings["row"].tolist() == [2, 2]


def test_cells_merged_downwards_hold_for_their_rows(crew):
    def merge(sheet):
        for column in "ABC":
            sheet.merge_cells(f"{column}2:{column}4")

    rows = [["Elm St", 8, 1200, q, crew.feet(q)] for q in FLOWS]
    others = [[name, 8, 1200, 600, crew.feet(600, 80)] for name in "ABC"]
    result = crew.run(crew.xlsx(f"{HEAD}|Flow (gpm)|Loss (ft)", *rows, *others, change=merge))
    assert result.tests["readings"].tolist() == [3, 1, 1, 1]


def test_one_forgotten_id_is_not_taken_from_the_row_above(crew):
    rows = [[name, 8, 1200, 600, crew.feet(600, 90)] for name in ("A", "B", "C", "D", "", "F")]
    result = crew.run(f"{HEAD}|Flow (gpm)|Loss (ft)", *rows)
    assert result.rejected["row"].tolist() == [6]


def test_a_row_with_another_size_is_not_of_the_pipe_above(crew):
    rows = [["A", 8, 1200], ["", "", ""], ["B", 8, 1200], ["", "", ""], ["B", 8, 1200], ["", 6, ""]]
    result = crew.run(f"{HEAD}|Flow (gpm)|Loss (ft)", *([*row, 600, 15] for row in rows))
    assert result.rejected["row"].unique().tolist() == [7]


@pytest.mark.parametrize(
    ("headers", "cells", "said"),
    [
        ("Pitot reading 1 (psi)|Pitot reading 2 (psi)", [9, 9], '= "pitot_2_psi"'),
        ("Pitot (psi)|Pumper pitot (psi)", [9, 5], "Pumper size"),
        ("No. of outlets|Outlet flow (gpm)", [2, 490], "Flow per outlet"),
        ("Flow 1 (gpm)|Flow 2 (gpm)", [500, 490], r"\[columns\]"),
    ],
)
def test_what_could_be_read_in_two_ways_is_refused(crew, headers, cells, said):
    with pytest.raises(DataError, match=said):
        crew.run(f"{HEAD}|Outlet (in)|Cd|Loss (ft)|{headers}", ["A", 8, 1200, 2.5, 0.9, 30, *cells])


def test_a_block_under_unknown_headers_is_not_read_in_the_units_above(crew):
    first = [f"{HEAD}|Flow (gpm)|Loss (ft)", ["A", 8, 1200, 600, 15], ""]
    with pytest.raises(DataError, match="from row 4"):
        crew.run(
            *first, "Tubo|Diametro (mm)|Lunghezza (m)|Portata (l/s)|Perdita (m)", "B|200|300|40|5"
        )


@pytest.mark.parametrize("caption", ["Values", "Measured", "Readings"])
def test_an_idle_caption_leaves_each_of_our_own_columns_in_use(crew, caption):
    found = crew.c(
        f"Main|||{caption}||||",
        "pipe_id|diameter_in|length_ft|flow_gpm|pressure_up_psi|pressure_down_psi|head_loss_ft"
        "|pitot_2_psi",
        ["A", 8, 1200, 0, 70, 70, "", ""],
        ["A", 8, 1200, 900, 70, 70 - crew.psi(900), "", ""],
        ["B", 8, 1200, 900, "", "", crew.feet(900, c=80), ""],
    )
    assert found == pytest.approx({"A": 100, "B": 80}, rel=0.02)
