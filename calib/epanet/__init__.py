"""Coefficients into EPANET models, and coefficients out of hydrant tests on them."""
