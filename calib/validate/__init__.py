"""Schemas and cross-column rules, which sort rows into accepted and rejected."""
