"""Design calculations on calibrated coefficients."""
