import pytest

from calib.epanet.inp import read_model
from calib.errors import DataError

AWKWARD = (
    b"\xef\xbb\xbf[TITLE]\r\n[not a section\r\n"
    b"[pipes] ; first\r\n"
    b";ID a b 1 2 3\r\n"
    b" p1\tR\tA\t100\t8\t%s;old 100\r\n"
    b'"Main St 7" A B 50 6 %s CV\r\n'
    b"[PUMPS]\r\nP1 R A POWER 5 SPEED 100\r\n"
    b"[PIPES]\r\n"
    b"P1x A B 50 6 %s 0.5 Open\r\n"
    b"[END]\r\n[PIPES]\r\nghost A B 1 1 100\r\n\0\0\0"
)


def test_only_the_named_roughness_fields_change(write_model):
    model = read_model(write_model(AWKWARD % (b"100", b"1.0e2", b"120.00")))
    assert list(model.pipes) == ["p1", "Main St 7", "P1x"]
    edited = model.with_roughness({"Main St 7": 87.25, "p1": 131.123456789, "P1x": 120.0})
    assert edited == AWKWARD % (b"131.123", b"87.25", b"120.00")


@pytest.mark.parametrize("value", [0.0, -1.0, float("nan"), float("inf")])
def test_an_impossible_roughness_is_never_written(write_model, value):
    model = read_model(write_model("[PIPES]\n1 A B 1 1 100"))
    with pytest.raises(ValueError, match="no roughness"):
        model.with_roughness({"1": value})


def test_options_match_by_prefix_anywhere_and_the_last_wins(write_model):
    model = read_model(
        write_model(
            "[OPTIONS]\nUNITS GPM\n[PIPES]\n1 A B 100 200 0.5\n"
            "[options]\nunit cms\nheadloss d-w\nHEADERROR 0\nViscos 2\n"
        )
    )
    assert (model.formula, model.system, model.flow_unit) == ("D-W", "si", 1)
    assert model.pipes["1"][:3] == pytest.approx((100, 0.2, 0.0005))
    assert model.viscosity == pytest.approx(2 * 1.02193e-6, rel=1e-5)


@pytest.mark.parametrize(
    ("pipe_id", "encoding"),
    [
        ("Ø150", "cp1252"),
        ("Ø150", "utf-8"),
        ("Труба1", "cp1251"),
        ("主管", "gbk"),
        ("Łódź", "cp1250"),
    ],
)
def test_ids_are_read_in_the_code_page_that_matches(write_model, pipe_id, encoding):
    path = write_model(f"[PIPES]\n{pipe_id} A B 1 1 100 ;".encode(encoding) + b"\x81\xe9")
    assert list(read_model(path, [pipe_id]).pipes) == [pipe_id]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("pipe_id,c\n1,100\n", "no \\[PIPES\\] section"),
        ("[PIPES]\n1 A B 100 8 C\n", "line 2: field 6"),
        ("[PIPES]\n1 A B 100\n", "line 2: field 5"),
        ("[PIPES]\n1 A B 100 8,5 100\n", "line 2: field 5 .* diameter"),
        ("[PIPES]\n1 A B 1 8 100\n1 B C 1 8 100\n", "line 3: a second pipe is called 1"),
        ("[PIPES]\n1 A B 1 8 100\n[OPTIONS]\nUNITS GPH\n", "line 4: UNITS is GPH"),
        ("[PIPES]\n1 A B 1 8 100\n".encode("utf-16"), "UTF-16"),
    ],
)
def test_a_broken_model_is_refused_with_its_line(write_model, text, message):
    with pytest.raises(DataError, match=message):
        read_model(write_model(text))


def test_a_missing_model_is_named(tmp_path):
    with pytest.raises(DataError, match=r"Cannot read .*none\.inp"):
        read_model(tmp_path / "none.inp")


def test_a_pipe_with_no_roughness_has_the_engines_default_and_can_be_given_one(write_model):
    model = read_model(write_model("[PIPES]\n1 A B 9 8 ;x\n2 A B 9 8\n3 A B 9 8\n"))
    assert model.pipes["1"].roughness == 130
    assert model.with_roughness({"1": 90, "2": 130}, {"1": 2, "3": 4}) == (
        b"[PIPES]\n1 A B 9 8 90 2 ;x\n2 A B 9 8 130\n3 A B 9 8 130 4\n"
    )


def test_minor_losses_tags_and_the_map_are_read(write_model):
    model = read_model(
        write_model(
            "[PIPES]\n1 A B 9 8 100 2.5\n2 B C 9 8 100 CV\n[VALVES]\nV B A 8 TCV 0\n"
            '[TAGS]\nNODE 2 x\nLINK 1 "cast iron"\n[COORDINATES]\nA 0 0\nB 4 0\nC 1,5 2\n'
            "[VERTICES]\n1 1 1\n1 3 1\n"
        )
    )
    assert [(p.minor_k, p.tag) for p in model.pipes.values()] == [(2.5, "cast iron"), (0, "")]
    assert model.points() == {"A": (0, 0), "B": (4, 0)}
    assert {link: line.tolist() for link, line in model.lines().items()} == {
        "1": [[0, 0], [1, 1], [3, 1], [4, 0]],
        "V": [[4, 0], [0, 0]],
    }
