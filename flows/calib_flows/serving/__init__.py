"""Prefect's server, and the schedule."""
