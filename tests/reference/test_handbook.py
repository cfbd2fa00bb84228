import numpy as np
import pytest

from calib.reference import fittings, handbook


def test_concrete_line_takes_feet():
    inches = np.array([16, 48, 54, 108])
    expected = [142.0, 147.4, 148.4, 157.5]
    assert handbook.typical_c("concrete", inches * 0.0254, 0) == pytest.approx(expected, abs=0.05)


def test_sources_that_disagree_make_a_range():
    assert handbook.c_range("steel", 10.0) == (100, 150)


def test_cast_iron_of_unknown_age_spans_the_whole_table():
    assert handbook.c_range("cast_iron", np.nan) == (64, 130)


def test_unknown_material_has_no_value():
    assert np.isnan(handbook.typical_c("wood_stave", 0.3, 10.0))


@pytest.mark.parametrize(
    ("typed", "advice"),
    [
        ("gate_valv", "Did you mean gate_valve"),
        ("strainer", "give its K"),
        ("exit:-1", "whole number"),
    ],
)
def test_bad_fittings_get_advice(typed, advice):
    with pytest.raises(ValueError, match=advice):
        fittings.total_k(typed)
