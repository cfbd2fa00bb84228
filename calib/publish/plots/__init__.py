"""The figures of a run. Each is drawn once, then both saved and embedded in the report."""
