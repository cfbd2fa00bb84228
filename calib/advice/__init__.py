"""What to do with a calibration: what changed, and what to test next."""
