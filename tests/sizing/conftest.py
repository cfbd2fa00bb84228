import pytest

from calib.store.format1 import FormulaCurve


@pytest.fixture
def curve():
    """Return a maker of curves that are known exactly, with pipes that spread by 5 in C."""

    def make(model, *terms):
        exact = tuple((0.0,) * len(terms) for _ in terms)
        ranges = {"diameter_range": (0.1, 1.0), "age_range": (0.0, 60.0)}
        return FormulaCurve("cast_iron", 1.0, 0.9, model, 30, terms, exact, spread=5.0, **ranges)

    return make
